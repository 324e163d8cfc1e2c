"""Simulated loan-months in the performing state, with the inputs of the study's logit.

They are as hard to fit as a real book: rare outcomes, counts that are mostly zero, smooth monthly
series, and default that is impossible unless a loan is two payments behind.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

MONTHS = 192
OUTCOMES = ("P", "D", "S", "W")
LAGS = (0, 1, 2, 3, 4, 5, 6, 9, 12)
SERIES = (
    *("policy_rate", "inflation", "gdp_growth", "income_growth", "employment_growth", "debt_to_income"),
    *("default_share", "delinquency_avg", "credit_leverage", "delinquency_2_share", "cure_share"),
)
LOAN_TERMS = (
    *(
        "delinquency",
        "delinquency_sd_6",
        "ns(delinquency_changes, 5)",
        "ns(rolls_24, 5)",
        "arrears_direction",
    ),
    *("state_spell_number", "payment_method", "ns(balance_to_principal, 3)", "ns(margin, 3)"),
    "ns(prepaid_share, 4)",
)
STUDY_TERMS = (
    *LOAN_TERMS,
    *("delinquency_avg", "default_share", "ns(credit_leverage, 3)", "employment_growth", "inflation_lag2"),
    *("ns(policy_rate, 3)", "delinquency_2_share"),
)


def lagged(name: str, lag: int) -> str:
    return f"{name}_lag{lag}" if lag else name


@cache
def monthly_series() -> pd.DataFrame:
    noise = np.random.default_rng(0).normal(size=(len(SERIES) + 1, MONTHS + max(LAGS)))
    smooth = gaussian_filter1d(noise, 6, axis=1) + 0.03 * noise
    values = (smooth[1:] + smooth[0]) / smooth.std()
    return pd.DataFrame(
        {
            lagged(name, lag): 0.05 + 0.01 * series[max(LAGS) - lag :][:MONTHS]
            for name, series in zip(SERIES, values, strict=True)
            for lag in LAGS
        }
    )


def performing_rows(rows: int, seed: int) -> pd.DataFrame:
    """Loan-level inputs, `month` (a row of `monthly_series()`) and `next_state`."""
    random = np.random.default_rng(seed)
    loans = -(-rows // MONTHS)
    series = (monthly_series() - 0.05) / 0.01
    stress = (0.15 * series["inflation_lag2"] - 0.1 * series["employment_growth"]).to_numpy()
    frailty, margin, paid, method, prepaid, changes, spell = np.zeros((7, loans))
    behind = np.zeros((25, loans), np.int8)  # this month first
    new = np.ones(loans, bool)
    months = []
    for month in range(MONTHS):
        count = new.sum()
        frailty[new], paid[new] = random.normal(size=count), random.beta(1, 4, count)
        margin[new] = 0.004 * frailty[new] + 0.008 * random.standard_t(5, count)
        method[new] = random.choice(4, count, p=[0.7, 0.2, 0.0995, 0.0005])
        prepaid[new] = (random.random(count) < 0.2) * random.beta(0.5, 4, count)
        changes[new], spell[new], behind[:, new] = 0, 1, 0
        now = behind[0].copy()
        roll = np.array([0.012, 0.2, 0.33])[now] * np.exp(np.where(now, 0.2, 0.9) * frailty + stress[month])
        rolls = random.random(loans) < roll
        settles = random.random(loans) < 0.004 * np.exp(
            4 * paid**2 + prepaid - 0.1 * series["policy_rate"][month]
        )
        written_off = random.random(loans) < 0.00003 * 6.0**now
        outcome = np.select([written_off, settles, rolls & (now == 2)], [3, 2, 1], 0)
        months.append(
            {
                "month": np.full(loans, month),
                "delinquency": now,
                "delinquency_sd_6": behind[:6].std(axis=0, ddof=1),
                "delinquency_changes": changes.copy(),
                "rolls_24": (behind[1:-1] > behind[2:]).sum(axis=0),
                "arrears_direction": np.sign(now - behind[3]) + 1,
                "state_spell_number": spell.copy(),
                "payment_method": method.astype(np.int8),
                "balance_to_principal": 1 - paid,
                "margin": margin.copy(),
                "prepaid_share": prepaid.copy(),
                "next_state": outcome,
            }
        )
        behind = np.roll(behind, 1, axis=0)
        behind[0] = np.where(rolls, (now + 1) % 3, now * (random.random(loans) < 0.55))
        changes += behind[0] != now
        spell += outcome == 1
        paid += 0.004 * (1 - paid)
        new = (outcome > 1) | ((outcome == 1) & (random.random(loans) < 0.5))

    frame = pd.DataFrame({name: np.concatenate([part[name] for part in months])[:rows] for name in months[0]})
    levels = {
        "delinquency": ["0", "1", "2"],
        "arrears_direction": ["decreasing", "milling", "increasing"],
        "payment_method": ["debit order", "statement", "salary", "suspense"],
        "next_state": list(OUTCOMES),
    }
    return frame.assign(**{name: pd.Categorical.from_codes(frame[name], levels[name]) for name in levels})


def with_series(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The frame with the monthly series among `columns` joined on."""
    series, month = monthly_series(), frame["month"].to_numpy()
    joined = pd.DataFrame(
        {name: series[name].to_numpy()[month] for name in columns if name in series}, frame.index
    )
    return pd.concat([frame, joined], axis=1)
