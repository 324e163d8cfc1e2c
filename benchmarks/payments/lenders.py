"""What can differ from one simulated lender to the next, and lenders drawn at random."""

from dataclasses import dataclass

import numpy as np

REPAYMENTS = ("annuity", "interest_only", "straight_line", "revolving")


@dataclass(frozen=True)
class Lender:
    seed: int = 0
    loans: int = 5000  # about how many appear on the tape
    months: int = 60  # of the tape
    term: int = 60
    seasoning: int = 0  # months of lending before the tape starts
    growth: float = 0.0  # of new lending, a year
    lends_for: float = 1.0  # the share of the tape's months with new lending; below 1 the book runs off
    repayment: str = "annuity"
    charge_off: int = 9  # payments behind at which a loan is written off
    default_rate: float = 0.04  # roughly, in 12 months
    bankrupt_share: float = 0.0  # of defaults, written off straight from performing
    cycle: float = 0.0  # log-odds of missing a payment, for a deviation of unemployment
    drift: float = 0.0  # the change in those log-odds over the tape, which no series explains
    prepayment: float = 0.008  # a month
    frailty: float = 0.7  # the deviation of borrowers' own log-odds, of which the rate prices half
    size_effect: float = 0.0  # extra log-odds for a deviation of the log of a loan's size
    hump: float = 0.4  # extra log-odds at the worst age
    worst_age: int = 18
    hardship: float = 1.5  # extra log-odds in an unseen spell of hardship
    roll: float = 0.35  # the chance that an average borrower in arrears misses another payment
    ccf: float = 0.5  # the share of an undrawn limit that is drawn on the way to default


def random_lender(seed: int) -> Lender:
    """Three in four are large enough for about 1,000 defaults or more, within two million rows."""
    rng = np.random.default_rng([seed, 1])

    def spread(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    months, term = round(spread(24, 200)), int(rng.choice([6, 12, 24, 36, 60, 84, 120, 240, 360, 480]))
    repayment, default_rate = str(rng.choice(REPAYMENTS, p=[0.4, 0.2, 0.2, 0.2])), spread(0.003, 0.25)
    seasoning, shape = int(rng.choice([0, 0, 60, 120])), int(rng.integers(3))
    defaults = spread(40, 700) if seed % 4 == 3 else spread(1300, 3500)
    rows = min(2e6, 12 * defaults / default_rate)
    life = min(120 if repayment == "revolving" else term, 1 / (0.008 + default_rate / 12))
    return Lender(
        seed=seed,
        loans=round(rows / (months * life / (months + life))),
        months=months,
        term=term,
        seasoning=seasoning,
        growth=(0.0, rng.uniform(0.1, 0.4), 0.0)[shape],
        lends_for=max(rng.uniform(0.3, 0.8), 1 - 0.4 * min(term, 120) / months) if shape == 2 else 1.0,
        repayment=repayment,
        charge_off=int(rng.choice([3, 4, 6, 9, 12, 24])),
        default_rate=default_rate,
        bankrupt_share=float(rng.choice([0, 0, 0.1, 0.3])),
        cycle=float(rng.choice([0, 1]) * rng.uniform(0.1, 0.25)),
        prepayment=spread(0.003, 0.02),
        frailty=rng.uniform(0, 1),
        hump=rng.uniform(0, 0.6),
        worst_age=int(rng.integers(8, 37)),
        hardship=float(rng.choice([0, 1, 1]) * rng.uniform(1, 2.5)),
        roll=rng.uniform(0.25, 0.5),
        size_effect=float(rng.choice([0, 1]) * rng.uniform(-0.4, 0.4)),
    )
