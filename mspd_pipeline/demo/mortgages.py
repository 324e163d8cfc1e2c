"""Simulated 20-year variable-rate mortgages: who borrows, and how they pay from month to month."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.demo.economy import LAST_MONTH
from mspd_pipeline.domain.months import month_number

TERM = 240
FIRST_MONTH = month_number("2007-01")
FIRST_LENDING = FIRST_MONTH - TERM  # so that the first month holds loans of every age
PRIME_SPREAD = 0.035
PAYMENT_METHODS = ("debit_order", "payroll", "statement")
CLOSURES = ("settled", "written_off")
OPEN, SETTLED, WRITTEN_OFF = -1, 0, 1

# By payments in arrears: 0, 1, 2, 3 to 5, and 6 or more.
_BAND = np.minimum([0, 1, 2, 3, 3, 3, *range(6, TERM + 2)], 4)
_MISS_ODDS = np.array([0.0106, 0.066, 0.30, 0.30, 0.75])[_BAND]
_RISK_POWER = np.array([1.0, 0.35, 0.25, 0.2, 0.15], dtype=np.float32)[_BAND]
_PAY_ONE_EXTRA = np.array([0.0, 0.0, 0.16, 0.15, 0.05])[_BAND]
_PAY_ALL = np.array([0.0, 0.25, 0.12, 0.13, 0.027])[_BAND]
_SALE = np.array([1.0, 1.3, 1.8, 2.5, 2.8])[_BAND]
_WRITE_OFF = 0.00005 + 0.05 * np.clip((np.arange(TERM + 2) - 6) / 10, 0, 1)

# By age: trouble peaks in the third year, and few people sell or refinance a new loan.
_AGE = np.arange(TERM + 1)
_SEASONING = 0.35 * np.exp(-(((_AGE - 30) / 36) ** 2)) - 0.7 * np.exp(-_AGE / 8) - 0.0012 * _AGE
_EARLY_SETTLEMENT = 0.0072 * (1 - 0.75 * np.exp(-_AGE / 24))


@dataclass(frozen=True)
class Loans:
    """What is fixed when each loan is granted, oldest loan first."""

    origination: NDArray[np.int64]
    principal: NDArray[np.float64]
    margin: NDArray[np.float64]
    payment_method: NDArray[np.int64]
    credit_score: NDArray[np.float64]
    origination_pd: NDArray[np.float64]
    risk: NDArray[np.float64]  # on the log-odds of missing a payment; the lender sees only part of it
    saving: NDArray[np.float64]  # the share of an instalment paid ahead in a good month


class MonthEnd(NamedTuple):
    """The loans on the book at one month-end."""

    month: int
    loan: NDArray[np.int64]
    behind: NDArray[np.int64]
    closure: NDArray[np.int8]
    balance: NDArray[np.float64]
    instalment: NDArray[np.float64]
    interest_rate: NDArray[np.float64]
    prepaid: NDArray[np.float64]


def grant_loans(count: int, rng: np.random.Generator) -> Loans:
    origination = np.sort(rng.integers(FIRST_LENDING, LAST_MONTH + 1, count))
    quality, hidden, size, pricing = rng.standard_normal((4, count))
    method = rng.choice(len(PAYMENT_METHODS), count, p=[0.68, 0.12, 0.2])
    seen_risk = -0.55 * quality + np.array([0.0, -0.45, 0.5])[method]
    prices = 1.055 ** ((origination - FIRST_MONTH) / 12)
    saves = rng.random(count) < 0.35 + 0.1 * np.tanh(quality - hidden)
    return Loans(
        origination=origination,
        principal=np.round(450_000 * prices * np.exp(0.55 * size + 0.08 * quality), -2),
        margin=np.round(-0.006 + 0.006 * seen_risk + 0.002 * hidden + 0.006 * pricing, 4),
        payment_method=method,
        credit_score=np.clip(np.round(660 + 55 * quality), 350, 900),
        origination_pd=np.round(1 / (1 + np.exp(4.17 - 1.25 * seen_risk)), 5),
        risk=seen_risk + 0.7 * hidden,
        saving=saves * rng.exponential(0.1, count),
    )


def month_ends(
    loans: Loans, policy_rate: pd.Series, stress: pd.Series, rng: np.random.Generator
) -> Iterator[MonthEnd]:
    """Run the loans from the first one granted. Before the macro series begin, times are normal."""
    months = range(FIRST_LENDING, LAST_MONTH + 1)
    prime = policy_rate.reindex(months).bfill().to_numpy() + PRIME_SPREAD
    hardship = stress.reindex(months, fill_value=0.0).to_numpy()
    granted = np.searchsorted(loans.origination, [*months, LAST_MONTH + 1])

    loan = behind = np.empty(0, dtype=np.int64)
    scheduled = prepaid = strain = instalment = rate = np.empty(0)
    for step, month in enumerate(months):
        age = month - loans.origination[loan]
        scheduled = np.maximum(scheduled * (1 + rate / 12) - instalment, 0.0)
        risk = loans.risk[loan] + _SEASONING[age] + strain + hardship[step - 1]
        behind, missed, drawn = _pay(behind, risk, prepaid >= instalment, rng)
        strain = 0.94 * strain + 0.3 * missed * (1.5 - strain)  # a missed payment makes the next likelier
        prepaid = np.minimum(prepaid + instalment * (loans.saving[loan] * (behind == 0) - drawn), scheduled)
        closure = _close(behind, age, hardship[step - 1], rng)

        new = np.arange(granted[step], granted[step + 1])
        loan, scheduled = np.append(loan, new), np.append(scheduled, loans.principal[new])
        behind, age, prepaid, strain = (
            np.append(old, np.zeros(len(new), old.dtype)) for old in (behind, age, prepaid, strain)
        )
        closure = np.append(closure, np.full(len(new), OPEN, np.int8))
        rate = prime[step] + loans.margin[loan]
        instalment = _annuity(scheduled, rate / 12, TERM - age, instalment)
        if month >= FIRST_MONTH:
            owed = closure != SETTLED
            balance = (scheduled - prepaid + behind * instalment) * owed
            yield MonthEnd(month, loan, behind * owed, closure, balance, instalment, rate, prepaid * owed)

        stays = closure == OPEN
        loan, behind, scheduled, prepaid, strain, instalment, rate = (
            values[stays] for values in (loan, behind, scheduled, prepaid, strain, instalment, rate)
        )


def _pay(
    behind: NDArray[np.int64],
    risk: NDArray[np.float64],
    has_savings: NDArray[np.bool_],
    rng: np.random.Generator,
) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.bool_]]:
    """The payments now in arrears, who missed one, and who paid it out of money paid ahead."""
    pressure = np.exp(risk.astype(np.float32) * _RISK_POWER[behind])
    odds = _MISS_ODDS[behind] * pressure
    chance = odds / (1 + odds)
    luck = rng.random(len(behind))
    short = luck < chance
    drawn = has_savings & (luck < 0.4 * chance)
    missed = short & ~drawn
    after = behind + missed

    late = np.flatnonzero((behind > 0) & ~short)
    effort = rng.random(len(late)) * np.exp(0.25 * risk[late])
    after[late] -= effort < _PAY_ALL[behind[late]] + _PAY_ONE_EXTRA[behind[late]]
    after[late[effort < _PAY_ALL[behind[late]]]] = 0
    return after, missed, drawn


def _close(
    behind: NDArray[np.int64], age: NDArray[np.int64], stress: float, rng: np.random.Generator
) -> NDArray[np.int8]:
    """Homes sell more slowly in bad times, and more often when the owner is behind."""
    luck = rng.random(len(behind))
    closure = np.full(len(behind), OPEN, np.int8)
    closure[luck < _EARLY_SETTLEMENT[age] * _SALE[behind] * np.exp(-0.3 * stress)] = SETTLED
    closure[luck > 1 - _WRITE_OFF[behind]] = WRITTEN_OFF
    matured = age == TERM
    closure[matured] = np.where(behind[matured] >= 9, WRITTEN_OFF, SETTLED)
    return closure


def _annuity(
    balance: NDArray[np.float64],
    rate: NDArray[np.float64],
    left: NDArray[np.int64],
    last: NDArray[np.float64],
) -> NDArray[np.float64]:
    """The instalment that clears the balance in the months left; at maturity, the last one."""
    due = np.round(balance * rate / -np.expm1(-np.maximum(left, 1) * np.log1p(rate)), 2)
    matured = np.flatnonzero(left == 0)
    due[matured] = last[matured]
    return due
