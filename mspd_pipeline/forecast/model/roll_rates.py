"""Roll rates: a monthly Markov chain between classes of arrears, within one state.

It is the simplest forecast, and the landmark logit is fitted as a departure from it. The months around
maturity have matrices of their own, because a loan that is up to date then leaves and the others stay.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.forecast.model.features import Array, Ints, feature, months_left

# The exits, in order. The first is default from P, and cure from D.
CROSSING, SETTLEMENT, WRITE_OFF = range(3)
PHASES = 5  # by the months left when a month starts: 2 or more, 1, 0, -1, and -2 or fewer
_DEEPEST = 30  # payments behind
_SETTLES_IN = 60  # months, after which the mix of arrears no longer changes
# What stands in for a thin class of arrears: the chances of rolling on, staying and catching up.
_ROLLS, _STAYS, _CATCHES_UP, _SLIPS, _PREPAYS = 0.35, 0.25, 0.39, 0.01, 0.01
_PRIOR_MONTHS = 4.0  # the weight of what stands in, in loan-months
_LEAST_ODDS, _MOST_ODDS = np.exp([-30.0, 12.0])


@dataclass(frozen=True)
class ArrearsClasses:
    """The payments behind. From D, each month of probation then has such classes of its own."""

    state: str
    default_after: int
    probation: int

    @property
    def count(self) -> int:
        return self.default_after if self.state == "P" else _DEEPEST + 1 + self.serving.size

    @property
    def serving(self) -> Ints:
        """The classes of probation, shaped (months served, payments behind)."""
        return _DEEPEST + 1 + np.arange(self.probation * self.default_after).reshape(-1, self.default_after)

    def of(self, frame: pd.DataFrame) -> Ints:
        behind = np.nan_to_num(feature(frame, "payments_behind")).astype(np.int64)
        shallow = np.minimum(behind, self.default_after - 1)
        if self.state == "P":
            return shallow
        served = np.nan_to_num(feature(frame, "months_since_breach")).astype(np.int64)
        served = np.minimum(served, self.probation)
        serving = _DEEPEST + 1 + (served - 1) * self.default_after + shallow
        return np.where(served > 0, serving, np.minimum(behind, _DEEPEST))

    def count_moves(self, start: Ints, end: Ints, exits: NDArray[np.int8], left: Ints) -> Array:
        """Shaped (phases, classes, classes + exits). `exits` counts from 1, and is 0 for staying."""
        shape = (PHASES, self.count, self.count + 3)
        cells = (_phase(left), start, np.where(exits > 0, self.count + exits - 1, end))
        counts = np.bincount(np.ravel_multi_index(cells, shape), minlength=int(np.prod(shape)))
        return counts.reshape(shape).astype(float)


@dataclass(frozen=True, eq=False)
class RollRates:
    classes: ArrearsClasses
    moves: Array  # as from `count_moves`

    @property
    def missed_before_write_off(self) -> float:
        """The mean instalments missed by a loan written off from P. One that was up to date missed none."""
        written_off, behind = (
            self.moves[:, :, self.classes.count + WRITE_OFF].sum(axis=0),
            np.arange(self.classes.count),
        )
        return float(written_off @ (behind + (behind > 0)) / max(written_off.sum(), 1))

    @cached_property
    def matrices(self) -> Array:
        """Shaped like `moves`, each row summing to 1."""
        size = self.classes.count
        prior = self._performing_prior() if self.classes.state == "P" else self._defaulted_prior()
        running = _blend(self.moves[0], prior + 1e-9 * np.eye(size, size + 3))
        # At maturity, to be up to date is to have repaid.
        up_to_date = [0] if self.classes.state == "P" else [*self.classes.serving[:, 0], size + CROSSING]
        matured = running.copy()
        matured[:, size + SETTLEMENT] += matured[:, up_to_date].sum(axis=1)
        matured[:, up_to_date] *= 1e-9
        return np.stack([running, *(_blend(moves, matured) for moves in self.moves[1:])])

    def _performing_prior(self) -> Array:
        size = self.classes.count
        prior, behind = np.zeros((size, size + 3)), np.arange(size)
        prior[:, size + SETTLEMENT] = _PREPAYS
        prior[behind, behind + 1] = np.where(behind > 0, _ROLLS, _SLIPS)
        prior[behind, behind] = np.where(behind > 0, _STAYS, 1 - _SLIPS - _PREPAYS)
        prior[1:, 0] = _CATCHES_UP
        # A lender may write a loan off in the very month that it would default.
        defaulted, written_off = self.moves[:, -1, [size + CROSSING, size + WRITE_OFF]].sum(axis=0)
        prior[-1, size + WRITE_OFF] = prior[-1, size] * written_off / (defaulted + written_off + 1)
        prior[-1, size] -= prior[-1, size + WRITE_OFF]
        return prior

    def _defaulted_prior(self) -> Array:
        """A class leaves its group as the group does. Otherwise it moves on a payment, or a month served.

        The groups are arrears, and probation at each number of payments behind.
        """
        size, serving = self.classes.count, self.classes.serving
        prior, arrears = np.zeros((size, size + 3)), np.arange(_DEEPEST + 1)

        def leave(rows: Ints, own: Ints) -> tuple[Array, float]:
            pooled = self.moves[:, rows].sum(axis=(0, 1))
            leaving = pooled / (pooled.sum() + 1)
            leaving[own] = 0
            prior[rows] = leaving
            return pooled, 1 - leaving.sum()

        _, stays = leave(arrears, arrears)
        prior[arrears, np.minimum(arrears + 1, _DEEPEST)] = stays
        for behind, rows in enumerate(serving.T):
            pooled, stays = leave(rows, np.append(serving, size + CROSSING))
            next_behind = pooled[serving].sum(axis=0) + np.eye(len(serving.T))[behind]
            prior[rows[:-1, None], serving[1:]] = stays * next_behind / next_behind.sum()
            prior[rows[-1:], size + CROSSING] = stays
        return prior

    def log_odds(self, start: Ints, left: Ints, h: Ints) -> Array:
        """Each exit against staying, `h` months on, of a loan that has stayed so far. Exits come first."""
        running = h < left - 1
        row = np.where(running, -1, np.clip(left, -2, _SETTLES_IN + 1) + 2)
        step = np.minimum(np.where(running, h, h - np.maximum(left - 1, 0)), _SETTLES_IN)
        return self._table[:, step, row, start]

    def for_loans(self, frame: pd.DataFrame, h: Ints) -> Array:
        return self.log_odds(self.classes.of(frame), months_left(frame), h)

    @cached_property
    def _table(self) -> Array:
        """By exit, months into the run, months left at the landmark (the last being far off) and class."""
        size = self.classes.count

        def month(mix: Array, matrix: Array) -> tuple[Array, Array]:
            after = mix @ matrix
            stays = after[..., :size].sum(axis=-1, keepdims=True)
            return after[..., :size] / stays, after[..., size:] / stays

        running = [np.eye(size)]
        for _ in range(_SETTLES_IN):
            running.append(month(running[-1], self.matrices[0])[0])
        left = np.arange(-2, _SETTLES_IN + 2)
        mix, table = np.stack([*(running[k] for k in np.maximum(left - 1, 0)), running[0]]), []
        for step in range(_SETTLES_IN + 1):
            mix, odds = month(mix, self.matrices[[*_phase(np.minimum(left, 1) - step), 0]])
            # Where a loan cannot stay, its exits are scaled down together, so that they keep their shares.
            table.append(odds / np.maximum(odds.max(axis=-1, keepdims=True) / _MOST_ODDS, 1))
        return np.log(np.maximum(np.moveaxis(np.stack(table), -1, 0), _LEAST_ODDS))

    def to_json(self) -> dict[str, Any]:
        cells = np.argwhere(self.moves)
        return {"classes": vars(self.classes), "moves": [[*map(int, c), self.moves[*c]] for c in cells]}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "RollRates":
        classes = ArrearsClasses(**stored["classes"])
        moves = np.zeros((PHASES, classes.count, classes.count + 3))
        for *cell, count in stored["moves"]:
            moves[*cell] = count
        return cls(classes, moves)


def _phase(left: Ints) -> Ints:
    return 2 - np.clip(left, -2, 2)


def _blend(counts: Array, prior: Array) -> Array:
    rows = counts + _PRIOR_MONTHS * prior
    return rows / rows.sum(axis=1, keepdims=True)
