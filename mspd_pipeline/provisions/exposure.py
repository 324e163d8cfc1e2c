"""What a performing loan would owe if it defaulted in each future month, and that amount's value today."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.forecast.model.features import Array, feature
from mspd_pipeline.provisions.features import known_or
from mspd_pipeline.provisions.repayment import (
    ANNUITY,
    REPAYMENT_FEATURES,
    REVOLVING,
    Repayment,
    judge_repayment,
)
from mspd_pipeline.settings.tables import Settings

EXPOSURE_FEATURES = (
    *("balance", "interest_rate", "effective_rate", "payments_behind", "term", "age"),
    *("months_left", "months_seen"),
    *REPAYMENT_FEATURES,
)
_LEAST_RATE = 1e-6  # below which an annuity is a straight line
Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Exposure:
    """A frame's loans. The methods take positions in that frame, and return arrays shaped (loans, months)."""

    repayment: Repayment
    amount: Array  # today's balance, with what a revolving account will draw on its way to default
    behind: Array
    # Monthly forces of interest, log(1 + rate): of the contract, and to discount at.
    accrual: Array
    discounting: Array
    missed: tuple[float, float]  # payments behind at a default, and at a write-off straight from performing
    growth_in_default: float  # a monthly force, of balances on their way to write-off

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        settings: Settings,
        missed_before_write_off: float = 0.0,
        growth_in_default: float = 0.0,
    ) -> "Exposure":
        contract, effective = feature(frame, "interest_rate"), feature(frame, "effective_rate")
        discount = known_or(known_or(effective, contract), settings.ecl.discount_rate or 0.0) / 12
        rate = known_or(contract / 12, discount)
        repayment = judge_repayment(frame, rate, settings.forecast.horizon_months)
        revolves, drawn = repayment.kind == REVOLVING, np.maximum(feature(frame, "balance"), 0)
        undrawn = revolves * np.fmax(feature(frame, "limit") - drawn, 0)
        return cls(
            repayment,
            amount=drawn + (settings.ecl.ccf or 0.0) * undrawn,
            behind=known_or(feature(frame, "payments_behind"), 0),
            accrual=np.where(revolves, 0, np.log1p(rate)),
            discounting=np.log1p(discount),
            # Even a sudden write-off comes before that month's payment about half of the time.
            missed=(settings.states.default_after, max(missed_before_write_off, 0.5)),
            growth_in_default=growth_in_default,
        )

    def discounted(self, loans: Positions, months: int, missed: float) -> Array:
        """Today's value of what a loan owes if it fails in each month, `missed` payments behind.

        A loan g behind that fails in month m has paid k = m - missed + g more instalments, and never its
        last. It owes its scheduled balance after those, with interest for the other m - k months.
        """
        month, (level, slope, offset) = np.arange(1.0, months + 1), self._schedule[:, loans, None]
        paid = month + (self.behind[loans, None] - missed)
        np.clip(paid, 0, self.repayment.instalments[loans, None] - 1, out=paid)
        value = np.exp(paid * -self.accrual[loans, None])
        value *= level - slope * paid if slope.any() else level
        value -= offset
        if (spread := self.accrual[loans, None] - self.discounting[loans, None]).any():
            value *= np.exp(spread * month)
        return value

    @cached_property
    def _schedule(self) -> Array:
        """With v the contract's discount, the balance after k payments times v^k is (a - b k) v^k - c."""
        to_pay, repaid = self.repayment.instalments, self.amount * (1 - self.repayment.balloon)
        annuity = (self.repayment.kind == ANNUITY) & (self.accrual > _LEAST_RATE) & np.isfinite(to_pay)
        offset = np.zeros(len(to_pay))
        offset[annuity] = repaid[annuity] / np.expm1(self.accrual[annuity] * to_pay[annuity])
        return np.array([self.amount + offset, np.where(annuity, 0, np.nan_to_num(repaid) / to_pay), offset])

    def kept_in_default(self, loans: Positions, months: int) -> Array:
        """Today's value of a unit of a defaulted balance that is written off in each month: at most 1."""
        net = np.maximum(self.discounting[loans, None] - self.growth_in_default, 0)
        return np.exp(-net * np.arange(1, months + 1))


def discounted_losses(exposure: Exposure, loans: Positions, months: int, lgd: Array, stage: Array) -> Array:
    """Shaped (2, loans, months): the ECL for a unit of probability of default, and of direct write-off.

    `lgd` and `stage` are those of the whole frame. Only the months that a loan's stage covers count.
    """
    covered = np.arange(months) < np.select([stage[loans] == 1, stage[loans] == 2], [12, months], 0)[:, None]
    owed = np.array([exposure.discounted(loans, months, missed) for missed in exposure.missed])
    return np.nan_to_num(owed * (lgd[loans, None] * covered))
