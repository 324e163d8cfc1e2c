"""The costly half of an allowance: each loan's chances and expected losses under each scenario.

It depends on neither the scenarios' weights, the LGD settings nor the rules for staging.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.forecaster import defaults_of
from mspd_pipeline.forecast.model.features import Array, feature
from mspd_pipeline.forecast.model.roll_rates import CROSSING, WRITE_OFF
from mspd_pipeline.portfolio.loan_frames import STATE
from mspd_pipeline.provisions.basis import Basis
from mspd_pipeline.provisions.exposure import Exposure, Positions
from mspd_pipeline.provisions.features import Flags
from mspd_pipeline.provisions.lgd import Failure, failures, workouts
from mspd_pipeline.provisions.repayment import Repayment
from mspd_pipeline.settings.tables import MAX_HORIZON

OnDefaults = Callable[[Positions, Array], None]


@dataclass(frozen=True)
class Risk:
    # (12 months and lifetime, scenarios, exits, loans). From P, the first exit includes direct write-offs.
    chances: Array
    exposed: Array  # (stages, scenarios, loans): the expected discounted exposure that each stage covers
    lost: Array  # likewise, times the models' LGD for a write-off loss of 1
    horizon: np.ndarray
    life: np.ndarray  # the months over which a lifetime PD is annualised
    repayment: Repayment


def assess(
    basis: Basis,
    frame: pd.DataFrame,
    year_only: Flags | None = None,
    on_defaults: OnDefaults | None = None,
) -> Risk:
    """The lifetime figures of the loans in `year_only` stop at 12 months.

    `on_defaults` is shown each block of performing loans, and their PDs shaped (scenarios, loans, months).
    """
    forecaster, exposure, count = basis.forecaster, basis.exposure(frame), len(basis.scenarios)
    performing, balance = frame[STATE].to_numpy() == 0, np.maximum(feature(frame, "balance"), 0)
    short = np.zeros(len(frame), bool) if year_only is None else year_only
    chances = np.full((2, count, 3, len(frame)), np.nan)
    exposed, lost = np.full((2, 3, count, len(frame)), np.nan)
    exposed[2], lost[2] = balance, balance * basis.fresh_lgd[:, :1]
    for group, months in ((performing & short, 12), (performing & ~short, MAX_HORIZON)):
        places = np.flatnonzero(group)
        for block, marginal in forecaster.blocks("P", frame.iloc[places], months):
            loans, exits = places[block], marginal[:-1]
            chances[..., loans] = _totals(exits)
            found = list(failures(loans, exits, exposure))
            nothing = 0 * balance[loans]  # or unknown, like the balance
            exposed[:2, :, loans] = nothing + _expected(found, None)
            if basis.models_lgd:
                lost[:2, :, loans] = nothing + _expected(found, basis.fresh_lgd)
            if on_defaults:
                on_defaults(loans, defaults_of(marginal))
    chances[:, :, CROSSING, performing] += chances[:, :, WRITE_OFF, performing]

    places = np.flatnonzero(~performing)
    defaulted = frame.iloc[places]
    for block, marginal in forecaster.blocks("D", defaulted):
        chances[..., places[block]] = _totals(marginal[:-1])
    exposed[:, :, places] = balance[places]
    if basis.models_lgd:
        lost[:, :, places] = _lost_in_default(basis, defaulted, basis.exposure(defaulted))

    horizon = np.where(performing, forecaster.horizons("P", frame), forecaster.horizons("D", frame))
    # Rounding must not let a sum pass 1, or a lifetime's fall short of its first year's.
    return Risk(
        np.minimum(np.maximum.accumulate(chances), 1.0),
        exposed,
        lost,
        horizon,
        forecaster.months_to_maturity(frame),
        exposure.repayment,
    )


def _totals(by_month: Array) -> Array:
    return np.array([by_month[..., :12].sum(axis=-1), by_month.sum(axis=-1)])


def _expected(found: Iterable[Failure], fresh_lgd: Array | None) -> Array | int:
    return sum(np.array([failure.expected(fresh_lgd, months) for months in (12, None)]) for failure in found)


def _lost_in_default(basis: Basis, frame: pd.DataFrame, exposure: Exposure) -> Array:
    lost = np.zeros((len(basis.scenarios), len(frame)))
    for failure in workouts(basis.workout_forecaster, frame, exposure, basis.approved.relapses):
        lost[:, failure.loans] += failure.expected(basis.fresh_lgd)
    return lost
