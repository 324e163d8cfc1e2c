"""What a performing loan would owe if it defaulted in each future month, and that amount's value today."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.provisions.features import Array, feature, known_or
from mspd_pipeline.provisions.repayment import (
    ANNUITY,
    REPAYMENT_FEATURES,
    REVOLVING,
    TINY_RATE,
    Repayment,
    judge_repayment,
)
from mspd_pipeline.settings.tables import Settings

EXPOSURE_FEATURES = (
    *("balance", "interest_rate", "effective_rate", "payments_behind", "term", "age"),
    *("months_left", "months_seen"),
    *REPAYMENT_FEATURES,
)
Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Exposure:
    """A frame's loans. The methods take positions in that frame, and return arrays shaped (loans, months)."""

    repayment: Repayment
    amount: Array  # today's balance, with what a revolving account will draw on its way to default
    behind: Array
    # Monthly forces of interest, log(1 + rate): on missed payments, in the schedule, and to discount at.
    accrual: Array
    amortisation: Array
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
        force = np.log1p(rate)
        return cls(
            repayment,
            amount=drawn + (settings.ecl.ccf or 0.0) * undrawn,
            behind=known_or(feature(frame, "payments_behind"), 0),
            accrual=np.where(revolves, 0, force),
            amortisation=np.maximum(force * (repayment.kind == ANNUITY), TINY_RATE),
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
        month, to_pay = np.arange(1.0, months + 1), self.repayment.instalments[loans, None]
        paid = np.clip(month + (self.behind[loans, None] - missed), 0, to_pay - 1)
        accrual, balloon = self.accrual[loans, None], self.repayment.balloon[loans, None]
        value = np.exp((accrual - self.discounting[loans, None]) * month - accrual * paid)
        if (balloon < 1).any():
            force = self.amortisation[loans, None]
            value *= balloon + np.expm1(force * (paid - to_pay)) * ((1 - balloon) / np.expm1(-force * to_pay))
        value *= self.amount[loans, None]
        return value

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
