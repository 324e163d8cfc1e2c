"""Two simulated books that share no mechanism with the demo, to show that a method is not fitted to it.

Both cover January 2010 to December 2021, and have `unemployment` as their only macro series.
"""

import numpy as np
import pandas as pd

MONTHS = 144
TERM = 60
BURN_IN = 60
MONTH_ENDS = pd.date_range("2005-01-31", periods=BURN_IN + MONTHS, freq="ME")


def write_instalment_loans(folder, loans, seed=1):
    """Five-year loans whose days past due follow a hidden autoregressive distress, with strong seasoning."""
    rng = np.random.default_rng(seed)
    unemployment = _unemployment(rng, cycle_months=44)
    start = rng.integers(BURN_IN - 36, BURN_IN + MONTHS, loans)
    principal = np.round(rng.lognormal(9.3, 0.5, loans), -1)
    rate = np.round(rng.uniform(0.08, 0.2, loans), 4)
    instalment = np.round(principal * rate / 12 / (1 - (1 + rate / 12) ** -TERM), 2)
    distress = rng.standard_normal(loans)
    days = np.zeros(loans, int)
    is_open = np.ones(loans, bool)

    rows = []
    for month in range(BURN_IN + MONTHS):
        age = month - start
        distress = 0.9 * distress + np.sqrt(1 - 0.9**2) * rng.standard_normal(loans)
        seasoning = 0.75 * (age.clip(0) / 12) * np.exp(1 - age.clip(0) / 12)
        strain = distress + seasoning + 11 * (unemployment[month] - 0.07) + 3 * (rate - 0.14)
        strain += 0.3 * rng.standard_normal(loans)
        repaid = np.where(strain < 1.3, rng.integers(20, 91, loans), 0)
        days = np.where(age > 0, np.where(strain > 2.45, days + 30, (days - repaid).clip(0)), 0)
        # A loan may close only once the panel has begun, so that every loan is in it.
        may_close = is_open & (age > 0) & (month >= BURN_IN)
        written_off = may_close & (days >= 180) & ((rng.random(loans) < 0.25) | (age == TERM))
        prepaid = (days == 0) & (rng.random(loans) < 0.004 + 0.0003 * age)
        settled = may_close & ~written_off & (prepaid | (age == TERM))
        if month >= BURN_IN:
            i = np.flatnonzero(is_open & (age >= 0))
            paid = (age[i] - days[i] // 30).clip(0)
            owed = instalment[i] * (1 - (1 + rate[i] / 12) ** (paid - TERM)) / (rate[i] / 12)
            row = {
                "loan_id": i,
                "month": MONTH_ENDS[month],
                "days_past_due": days[i],
                "closure": np.select([settled[i], written_off[i]], ["settled", "written_off"], ""),
                "origination_month": MONTH_ENDS[start[i]],
                "term": TERM,
                "principal": principal[i],
                "balance": np.where(settled[i], 0.0, owed.round(2)),
                "instalment": instalment[i],
                "interest_rate": rate[i],
            }
            rows.append(pd.DataFrame(row))
        is_open &= ~(settled | written_off)
    return _write(folder, rows, unemployment)


def write_revolving_accounts(folder, loans, seed=1):
    """Accounts with no term or balance: movers and stayers, jumps into default, and random censoring."""
    rng = np.random.default_rng(seed)
    unemployment = _unemployment(rng, cycle_months=70)
    start = rng.integers(BURN_IN - 40, BURN_IN + MONTHS, loans)
    is_mover = rng.random(loans) < 0.3
    behind = np.zeros(loans, int)
    flagged = np.zeros(loans, bool)
    is_open = np.ones(loans, bool)

    rows = []
    for month in range(BURN_IN + MONTHS):
        running = month > start
        cycle = np.exp(3 * (unemployment[month] - 0.07))
        slip = cycle * np.where(behind == 0, np.where(is_mover, 0.07, 0.001), np.where(behind < 3, 0.33, 0.7))
        clear = np.where(behind < 3, 0.5, 0.12)
        luck = rng.random(loans)
        behind = running * np.select([luck < slip, luck > 1 - clear], [behind + 1, 0], behind)
        flagged = running & (rng.random(loans) < np.where(flagged, 0.88, 0.0015 * cycle))
        may_close = is_open & running & (month >= BURN_IN)
        luck = rng.random(loans)
        written_off = may_close & (luck < np.where(behind >= 6, 0.3, 0.08 * flagged))
        settled = may_close & (luck > 0.992)
        if month >= BURN_IN:
            i = np.flatnonzero(is_open & (month >= start))
            row = {
                "loan_id": i,
                "month": MONTH_ENDS[month],
                "payments_in_arrears": behind[i],
                "default_flag": flagged[i].astype(int),
                "closure": np.select([settled[i], written_off[i]], ["settled", "written_off"], ""),
            }
            rows.append(pd.DataFrame(row))
        vanished = may_close & (rng.random(loans) < 0.004)
        is_open &= ~(settled | written_off | vanished)
    return _write(folder, rows, unemployment)


def _unemployment(rng, cycle_months):
    month = np.arange(BURN_IN + MONTHS)
    cycles = 0.018 * np.sin(2 * np.pi * month / cycle_months + rng.uniform(0, 2 * np.pi))
    return (0.07 + cycles + 0.006 * np.sin(month / 17) + rng.normal(0, 0.001, len(month))).round(4)


def _write(folder, rows, unemployment):
    folder.mkdir(parents=True, exist_ok=True)
    panel = pd.concat(rows, ignore_index=True)
    panel["loan_id"] = "A" + panel["loan_id"].astype(str)
    panel["closure"] = panel["closure"].mask(panel["closure"] == "")
    for name in panel.select_dtypes("datetime"):
        panel[name] = panel[name].astype("date32[pyarrow]")
    panel.to_parquet(folder / "panel.parquet", index=False)
    macro = pd.DataFrame({"month": MONTH_ENDS.strftime("%Y-%m"), "unemployment": unemployment})
    macro.to_csv(folder / "macro.csv", index=False)
    return folder / "panel.parquet", folder / "macro.csv"
