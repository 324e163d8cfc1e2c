"""LGD from the cure and write-off models, for a write-off that loses the whole balance.

A defaulted loan is written off, settles, or cures and may then fail again. With a month's discount v,
LGD = Σ v^m (w_m + c_m × what a cured loan goes on to lose). It is linear in `ecl.write_off_loss`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft

from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.forecast.model.features import Array, feature
from mspd_pipeline.forecast.model.roll_rates import CROSSING, WRITE_OFF
from mspd_pipeline.provisions.exposure import Exposure, Positions
from mspd_pipeline.provisions.features import months_left
from mspd_pipeline.provisions.records import just_cured
from mspd_pipeline.provisions.relapses import with_relapses
from mspd_pipeline.settings.tables import MAX_HORIZON

FEWEST_WRITE_OFFS = 3  # from which the model of cures and write-offs gives an LGD
LATEST_DEFAULT = 72
# The months of default whose LGD is worked out. Those between are interpolated, and the last is held.
_DEFAULT_MONTHS = (0, 6, 18, 36, LATEST_DEFAULT)
_WORKOUT_MONTHS = 240
_LOANS_AT_ONCE = 1000
_CONVOLVED_AT_ONCE = 64  # so that their transforms stay in the processor's cache
_MOST_REPEATED = 0.95


class Failure(NamedTuple):
    """One way for some loans to cause a loss, month by month."""

    event: str
    loans: Positions
    chance: Array  # (scenarios, loans, months)
    owed: Array  # (loans, months), discounted
    is_write_off: bool  # or else a default, whose LGD is that of a fresh one

    def expected(self, fresh_lgd: Array | None = None, months: int | None = None) -> Array:
        """Shaped (scenarios, loans): discounted exposure over the first months, or with an LGD the loss."""
        chance, owed = self.chance[..., :months], self.owed[:, :months]
        if fresh_lgd is None or self.is_write_off:
            return np.einsum("slm,lm->sl", chance, owed)
        return np.einsum("slm,lm,sm->sl", chance, owed, fresh_lgd[:, : owed.shape[1]])

    def lgd(self, fresh_lgd: Array) -> Array:
        by_month = fresh_lgd[:, None, : self.owed.shape[1]]
        return np.ones_like(by_month) if self.is_write_off else by_month


def failures(loans: Positions, marginal: Array, exposure: Exposure, prefix: str = "") -> Iterator[Failure]:
    """Of performing loans, from their exits shaped (scenarios, exits, loans, months)."""
    for event, exit, missed in zip(
        ("default", "write_off"), (CROSSING, WRITE_OFF), exposure.missed, strict=True
    ):
        if marginal[:, exit].any():
            owed = exposure.discounted(loans, marginal.shape[-1], missed)
            yield Failure(prefix + event, loans, marginal[:, exit], owed, exit == WRITE_OFF)


def workouts(
    forecaster: Forecaster, frame: pd.DataFrame, exposure: Exposure, relapses: pd.DataFrame
) -> Iterator[Failure]:
    """Of defaulted loans. `relapses` are from `relapse_chances`."""
    count, balance = len(forecaster.paths), np.maximum(feature(frame, "balance"), 0)
    if "D" not in forecaster.models:  # nothing shows how defaults end, so each is a write-off
        yield Failure(
            "write_off", np.arange(len(frame)), np.ones((count, len(frame), 1)), balance[:, None], True
        )
        return
    patient = replace(forecaster, stand_in_horizon=_WORKOUT_MONTHS)
    cured, left = just_cured(frame, forecaster.models["D"].form.probation), months_left(frame)
    last_failure = np.fmin(left + exposure.missed[0], MAX_HORIZON)
    by_life, spans = np.argsort(last_failure, kind="stable"), np.maximum(last_failure, 1).astype(int)
    for start in range(0, len(frame), _LOANS_AT_ONCE):
        loans = by_life[start : start + _LOANS_AT_ONCE]
        exits = _exits(patient, "D", frame.iloc[loans], _WORKOUT_MONTHS)
        owed = balance[loans, None] * exposure.kept_in_default(loans, exits.shape[-1])
        yield Failure("write_off", loans, exits[:, WRITE_OFF], owed, True)
        # A loan that has reached maturity repays when it cures.
        cures = exits[:, CROSSING] * ~(np.arange(1, exits.shape[-1] + 1) >= left[loans, None])
        later = _exits(forecaster, "P", cured.iloc[loans], spans[loans[-1]])
        for first in range(0, len(loans), _CONVOLVED_AT_ONCE):
            some = slice(first, first + _CONVOLVED_AT_ONCE)
            fails = with_relapses(later[:, :, some], relapses)
            again = _after(cures[:, some], fails, spans[loans[some][-1]])
            again *= np.arange(1, again.shape[-1] + 1) <= last_failure[loans[some], None]
            yield from failures(loans[some], again, exposure, "cure_then_")


def fresh_default_lgd(
    forecaster: Forecaster, defaults: pd.DataFrame, exposure: Exposure, relapses: pd.DataFrame
) -> Array:
    """Shaped (scenarios, months): these loans' LGD, by balance, were they to default in each month."""
    count, balance = len(forecaster.paths), np.nansum(np.maximum(feature(defaults, "balance"), 0))
    if not balance:
        return np.ones((count, MAX_HORIZON))
    found = []
    for months in _DEFAULT_MONTHS:
        repeated, lost = np.zeros((2, count))
        then = replace(forecaster, month=forecaster.month + months)
        for failure in workouts(then, defaults, exposure, relapses):
            share = np.nansum(failure.expected(), axis=1) / balance
            lost, repeated = (lost + share, repeated) if failure.is_write_off else (lost, repeated + share)
        # LGD = lost + repeated × LGD
        found.append(np.minimum(lost / (1 - np.minimum(repeated, _MOST_REPEATED)), 1))
    ahead = np.arange(1, MAX_HORIZON + 1)
    return np.array([np.interp(ahead, _DEFAULT_MONTHS, by_month) for by_month in np.transpose(found)])


def growth_in_default(write_offs: pd.DataFrame) -> float:
    """The monthly force at which balances grew from default to write-off: 0 where no interest accrues.

    A fall is not counted, because it may be a write-off in parts.
    """
    known = write_offs[(write_offs["first_balance"] > 0) & (write_offs["last_balance"] > 0)]
    if not (months := known["months"] @ known["first_balance"]):
        return 0.0
    growth = np.log(known["last_balance"] / known["first_balance"]) @ known["first_balance"]
    return max(float(growth / months), 0.0)


def _exits(forecaster: Forecaster, state: str, frame: pd.DataFrame, at_most: int) -> Array:
    months = min(forecaster.horizons(state, frame).max(), at_most)
    exits = np.zeros((len(forecaster.paths), 3, len(frame), months))
    for loans, marginal in forecaster.blocks(state, frame, at_most):
        exits[:, :, loans, : marginal.shape[-1]] = marginal[:-1]
    return exits


def _after(cures: Array, exits: Array, at_most: int) -> Array:
    """The chances of curing and then failing, by the month of the failure: a convolution."""
    cures, exits = cures[..., :at_most], exits[..., :at_most]
    months = cures.shape[-1] + exits.shape[-1]
    size, both = fft.next_fast_len(months, real=True), np.zeros((*exits.shape[:-1], min(months, at_most)))
    cured = fft.rfft(cures, size)
    for exit in (exit for exit in (CROSSING, WRITE_OFF) if exits[:, exit].any()):
        failed = fft.irfft(cured * fft.rfft(exits[:, exit], size), size)
        # The first failure can come in the second month.
        np.maximum(failed[..., : both.shape[-1] - 1], 0, out=both[:, exit, :, 1:])
    return both
