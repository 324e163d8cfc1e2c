"""One month in the life of simulated loans. The same rule writes the tape and runs its loans on."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from benchmarks.payments.lenders import Lender

Array = NDArray[np.float64]
DEFAULT_AFTER = 3
OPEN, SETTLED, WRITTEN_OFF = range(3)
NO_TERM = 10_000


@dataclass
class Loans:
    number: NDArray[np.int64]
    principal: Array  # a revolving account's limit
    rate: Array  # a month
    term: NDArray[np.int64]
    frailty: Array
    usual_use: Array  # of the limit
    in_hardship: NDArray[np.bool_]
    age: NDArray[np.int64]
    paid: NDArray[np.int64]  # instalments

    @property
    def behind(self) -> NDArray[np.int64]:
        """The age of the oldest unpaid instalment, which goes on growing after maturity."""
        return self.age - self.paid

    def take(self, chosen: NDArray) -> "Loans":
        return Loans(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def joined(self, others: "Loans") -> "Loans":
        return Loans(*(np.append(getattr(self, f.name), getattr(others, f.name)) for f in fields(self)))


def new_loans(lender: Lender, first: int, count: int, rng: np.random.Generator) -> Loans:
    priced, unseen = rng.standard_normal((2, count))
    term = np.maximum(np.round(lender.term * rng.choice([1, 1, 1, 0.75, 0.5], count)), 6).astype(np.int64)
    size = rng.standard_normal(count)
    return Loans(
        number=first + np.arange(count),
        principal=np.round(np.exp(9.2 + 0.5 * size), -1),
        rate=np.round(np.clip(0.09 + 0.02 * priced, 0.02, 0.2), 4) / 12,
        term=np.full(count, NO_TERM) if lender.repayment == "revolving" else term,
        frailty=lender.frailty * (priced + unseen) / np.sqrt(2) + lender.size_effect * size,
        usual_use=rng.uniform(0.1, 0.9, count),
        in_hardship=np.zeros(count, bool),
        age=np.zeros(count, np.int64),
        paid=np.zeros(count, np.int64),
    )


def owed(lender: Lender, loans: Loans) -> Array:
    """The balance after the instalments paid, with interest for the months missed."""
    if lender.repayment == "revolving":
        undrawn = (1 - loans.usual_use) * (1 - lender.ccf) ** (np.minimum(loans.behind, 3) / 3)
        return loans.principal * (1 - undrawn)
    growth, left = 1 + loans.rate, loans.term - loans.paid
    share = {
        "annuity": lambda: (1 - growth**-left) / (1 - growth**-loans.term),
        "interest_only": lambda: left > 0,
        "straight_line": lambda: left / loans.term,
    }[lender.repayment]()
    return loans.principal * share * growth**loans.behind


def instalment(lender: Lender, loans: Loans) -> Array:
    if lender.repayment == "annuity":
        return loans.principal * loans.rate / (1 - (1 + loans.rate) ** -loans.term)
    if lender.repayment == "straight_line":
        return loans.principal * (1 + loans.rate * np.maximum(loans.term - loans.age, 1)) / loans.term
    return loans.principal * (loans.rate if lender.repayment == "interest_only" else 0.03 * loans.usual_use)


def step(
    lender: Lender, loans: Loans, miss: float, climate: float, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Age the loans by a month, in place, and say how each ends it.

    `miss` is the log-odds that an average borrower who is up to date misses a payment.
    """
    behind, (spell, payment, leaving) = loans.behind, rng.random((3, len(loans.age)))
    loans.age = loans.age + 1
    loans.in_hardship = spell < np.where(loans.in_hardship, 0.9, 0.012)
    ripeness = loans.age / lender.worst_age
    strain = loans.frailty + lender.hardship * loans.in_hardship + climate
    strain += lender.hump * ripeness * np.exp(1 - ripeness)
    again = logit(lender.roll) + 0.3 * strain + 0.4 * (np.minimum(behind, 5) - 1)
    misses = expit(np.where(behind > 0, again, miss + strain))
    paid_how = (payment - misses) / (1 - misses)
    payments = np.select([paid_how < 0, paid_how < 0.3, paid_how < 0.45], [0, 1, 2], NO_TERM)
    due = np.minimum(loans.age, loans.term)

    monthly_defaults = lender.default_rate / 12
    typical = np.exp(lender.frailty**2 / 8 + lender.hump / 4)
    bankrupt = leaving < lender.bankrupt_share * monthly_defaults * np.exp(strain / 2) / typical
    loans.paid = np.minimum(loans.paid + payments, due)
    repaid = (loans.paid == loans.term) | (
        leaving > 1 - np.where((behind > 0) | (payments == 0), 0.004, lender.prepayment)
    )
    written_off = ~repaid & (bankrupt | (loans.behind >= lender.charge_off))
    return np.select([written_off, repaid], [WRITTEN_OFF, SETTLED], OPEN)
