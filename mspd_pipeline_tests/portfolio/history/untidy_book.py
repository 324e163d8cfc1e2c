"""A simulated tape with every irregularity that a loan's history can have."""

import numpy as np
import pandas as pd

from mspd_pipeline.domain.months import month_label, month_number

START, MONTHS = month_number("2020-01"), 32


def untidy_book(seed, loans=120, reversals=True):
    rng = np.random.default_rng(seed)
    return pd.DataFrame([row for loan in range(loans) for row in _rows(rng, loan, reversals)]).astype(
        {"payments_in_arrears": "Int64", "days_past_due": "Int64", "closure": str}
    )


def _rows(rng, loan, reversals):
    first, behind, balance = max(0, int(rng.integers(-15, MONTHS))), 0, 1000.0
    restless, gappy, blanks, by_amount = rng.random(4) < (0.5, 0.2, 0.3, 0.3)
    for month in range(first, MONTHS):
        if rng.random() < 0.15 * restless + 0.4 * (behind > 0):
            behind = max(0, behind + int(rng.choice([-3, -1, 1, 1, 2])))
        balance += rng.choice([-20, -20, 0, 10])
        ending = (
            rng.choice(["settled", "written_off", "sold", "zero", "vanish"]) if rng.random() < 0.015 else None
        )
        if ending == "vanish":
            return
        if gappy and not ending and rng.random() < 0.25 + 0.6 * (loan % 2 and 8 < month < 20):
            continue
        blank = blanks and rng.random() < 0.5
        behind *= ending != "zero"
        row = {
            "loan_id": f"L{loan}",
            "month": month_label(START + month),
            "origination_month": month_label(START + first - loan % 3),
            "payments_in_arrears": None if blank or by_amount else behind,
            "days_past_due": None if blank or by_amount else 30 * (behind + (rng.random() < 0.05)) + 5,
            "arrears": None if blank else 25.0 * behind,
            "instalment": 0.0 if behind > 2 else 25.0,
            "balance": 0.0 if ending == "zero" else balance,
            "closure": None if ending == "zero" else ending,
            "forborne": bool(rng.random() < 0.03),
            "region": rng.choice(["north", "south"]),
        }
        yield row
        if ending and not (reversals and rng.random() < 0.4):
            for later in range(month + 1, min(MONTHS, month + int(rng.integers(1, 5)))):
                yield row | {"month": month_label(START + later)}
            return
