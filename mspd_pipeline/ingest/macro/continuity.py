"""Whether new values of a series can continue its history: their unit, their scale, and the join."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.macro.record import describe_range

Points = Mapping[int, float]  # by month, in order

_RECENT_MONTHS = 120
# A rate's history counts as spanning at least this, and a smaller step is never called a jump.
_TWO_POINTS = 0.02
_SMALL_MOVE = 0.05  # of anything that is not a rate, as a share of its size
_OTHER_SCALE = 10
_OTHER_BASE = 1.5
_STEADY = 4  # values, after which a leap stands out
_LOWEST_INDEX = 30  # a series that stays above this is no rate, even in percent


def rescaled(points: Points, factor: float) -> dict[int, float]:
    # Rounding makes 7.1% the very number that 0.071 is.
    return {month: round(value * factor, 14) for month, value in points.items()}


@dataclass(frozen=True)
class Past:
    """The last ten years of a series."""

    values: pd.Series  # by month
    is_rate: bool  # known to be in fractions

    @classmethod
    def of(cls, values: pd.Series, is_rate: bool) -> "Past":
        return cls(values[values.index > values.index[-1] - _RECENT_MONTHS], is_rate)

    @property
    def last(self) -> float:
        return float(self.values.iloc[-1])

    @property
    def size(self) -> float:
        return float(self.values.abs().max())

    @property
    def range(self) -> str:
        return describe_range(list(self.values), self.is_rate)

    def gap(self, points: Points) -> float:
        return abs(points[min(points)] - self.last)

    def jumps_to(self, points: Points) -> bool:
        """Whether the first step is over twice the largest that the history took in as many months."""
        least = _TWO_POINTS if self.is_rate else _SMALL_MOVE * self.size
        return self.gap(points) > max(least, 2 * self._largest_move(min(points) - self.values.index[-1]))

    def _largest_move(self, months: int) -> float:
        earlier = np.interp(self.values.index - months, self.values.index, self.values.to_numpy())
        return float(np.abs(self.values.to_numpy() - earlier).max())

    def _outside(self, points: Points) -> float:
        """How far the furthest value lies beyond the history's range, in widths of that range."""
        low, high = self.values.min(), self.values.max()
        beyond = max(0, low - min(points.values()), max(points.values()) - high)
        return float(beyond / max(high - low, _TWO_POINTS))

    def suggests_percent(self, points: Points, steady: bool) -> bool:
        """Values that leap far outside the history, and a hundredth of which is inside it.

        A `steady` series, such as a policy rate, need not go as far as growth, which can collapse.
        """
        leap = np.abs(np.diff([self.last, *points.values()])).max()
        far = self._outside(points) > (0.5 if steady else 2) and leap > 2 * _TWO_POINTS
        return far and self._outside(rescaled(points, 0.01)) <= 0.25

    def is_nearer_in_percent(self, points: Points) -> bool:
        furthest = max(points.values(), key=abs)
        return abs(furthest / 100 - self.last) < abs(furthest - self.last)

    def joins_only_times(self, factor: float, points: Points) -> bool:
        return self.jumps_to(points) and not self.jumps_to(rescaled(points, factor))

    def is_dwarfed_by(self, points: Points) -> bool:
        size = max(self.size, 0.05) if self.is_rate else self.size
        return 0 < _OTHER_SCALE * size < max(map(abs, points.values()))

    def dwarfs(self, points: Points) -> bool:
        """Growth or fractions, after a history of levels or of percent."""
        low = self.values.min()
        return bool(low >= 1 and max(points.values()) < low / 5)

    def is_rebased_in(self, points: Points, is_level: bool) -> bool:
        if not (is_level or self.values.min() > _LOWEST_INDEX) or not self.jumps_to(points):
            return False
        return not 1 / _OTHER_BASE < points[min(points)] / self.last < _OTHER_BASE


def break_in(points: Points, is_level: bool, since: int = 0) -> str | None:
    """The first value that cannot belong with those before it: a stand-in, or one in another unit."""
    months, values = list(points), np.array(list(points.values()))
    nines = np.array([bool(re.fullmatch(r"[-0.]*9\.?9[9.]*", f"{value:.10g}")) for value in values])
    others = values[~nines & (values != 0)]
    if len(others) < _STEADY:
        return None
    with np.errstate(all="ignore"):
        steps = np.abs(np.log10(values[1:] / values[:-1]))
    for at in np.flatnonzero(np.array(months) >= since):
        value, before = values[at], values[max(at - _STEADY, 0) : at]
        said = f"is {value:g} in {month_label(months[at])}"
        if nines[at] and (abs(value) > 5 * np.abs(others).max() or (value <= -99 and others.min() > 0)):
            return f'{said}, which seems to mean "not known". If so, leave it blank'
        if len(before) < _STEADY or not 0 < before.max() < 1.25 * before.min():
            continue
        if value == 0 and others.min() > 2:
            return f'{said}, after {before[-1]:g}. If that means "not known", leave it blank'
        if abs(abs(steps[at - 1] - 2.5) - 0.5) < 0.05:
            return f"{said}, after {before[-1]:g}. Give every month in one unit"
        if is_level and steps[at - 1] > np.log10(_OTHER_BASE) and (steps > np.log10(1.1)).sum() == 1:
            return f"{said}, after {before[-1]:g}. Give every month on one base"
    return None


def unlike_a_policy_rate(points: Points) -> bool:
    """Whether, read as fractions, a policy rate does what none has: as it would if it were in low percent.

    That is to fall below -3%, or to swing threefold about a high level by half a point in a typical month.
    """
    months, rates = np.array(list(points)), np.array(list(points.values()))
    if rates.min() < -0.03:
        return True
    restless = len(rates) > 3 and np.median(np.abs(np.diff(rates)) / np.diff(months)) > 0.005
    return bool(restless and np.median(rates) > 0.07 and rates.max() > 3 * rates.min())
