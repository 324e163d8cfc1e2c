"""A simulated lender's tape and economy, and what truly lies ahead of its live loans."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.payments.behaviour import (
    DEFAULT_AFTER,
    OPEN,
    WRITTEN_OFF,
    Array,
    Loans,
    instalment,
    new_loans,
    owed,
    step,
)
from benchmarks.payments.lenders import Lender
from mspd_pipeline.domain.months import month_label, month_number

LAST_MONTH = month_number("2024-12")
PAST, AHEAD = 400, 600  # months of the economy, on each side of the last
REVOLVING_LIFE = 120
_RESPONSE_MONTHS = 2


@dataclass(frozen=True)
class Book:
    lender: Lender
    panel: pd.DataFrame
    unemployment: Array  # from PAST months before the last
    climate: Array  # likewise: the log-odds that the economy and the drift add
    miss: float
    live: Loans  # at the last month

    def write(self, folder: Path) -> list[str]:
        """The files, as arguments of `mspd run`. The one scenario is the economy's true path."""
        folder.mkdir(parents=True, exist_ok=True)
        self.panel.to_parquet(folder / "panel.parquet", index=False)
        if not self.lender.cycle:
            return [str(folder / "panel.parquet")]
        months = [month_label(LAST_MONTH + k) for k in range(-PAST, AHEAD + 1)]
        economy = pd.DataFrame({"month": months, "unemployment": self.unemployment})
        economy.iloc[PAST - self.lender.months - 36 : PAST + 1].to_csv(folder / "macro.csv", index=False)
        economy.iloc[PAST + 1 :].assign(scenario="true", weight=1).to_csv(folder / "path.csv", index=False)
        names = ("panel.parquet", "macro.csv", "path.csv")
        panel, macro, path = (str(folder / name) for name in names)
        return [panel, "--macro", macro, "--scenarios", path]

    def truth(self, paths: int = 200_000) -> pd.DataFrame:
        """By loan id: the chance of a first default or write-off, and its discounted exposure.

        Each is a mean over futures of the loan, within 12 months and ever. Loans in arrears get more.
        """
        loans, rng = self.live, np.random.default_rng([self.lender.seed, 3])
        loans = loans.take(loans.behind < DEFAULT_AFTER)
        alike = np.bincount(loans.behind)[loans.behind]
        rarity = min(4, max(1, 0.03 / self.lender.default_rate))
        life = REVOLVING_LIFE if self.lender.repayment == "revolving" else AHEAD
        table = {}
        for name, months, count in (("12m", 12, paths * rarity), ("lifetime", life, paths / 4)):
            futures = np.ceil(np.where(loans.behind > 0, paths / 10, count) / alike).astype(int)
            owner = np.repeat(np.arange(len(alike)), futures)
            outcomes = first_defaults(
                self.lender, loans.take(owner), self.miss, self.climate[PAST + 1 :], months, rng
            )
            for measure, values in zip(("pd", "exposure"), outcomes, strict=True):
                table[f"{measure}_{name}"] = np.bincount(owner, values, len(alike)) / futures
        return pd.DataFrame(table, pd.Index(_ids(loans.number), name="loan_id"))


def first_defaults(
    lender: Lender, loans: Loans, miss: float, climate: Array, months: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each loan, 1 if it defaults or is written off in time, and what it then owes, discounted."""
    place = np.arange(len(loans.age))
    defaulted, exposure = np.zeros((2, len(place)))
    for month in range(months):
        fate = step(lender, loans, miss, climate[month], rng)
        fails = (fate == WRITTEN_OFF) | ((fate == OPEN) & (loans.behind >= DEFAULT_AFTER))
        failed = loans.take(fails)
        defaulted[place[fails]] = 1
        exposure[place[fails]] = owed(lender, failed) / (1 + failed.rate) ** (month + 1)
        goes_on = (fate == OPEN) & ~fails
        loans, place = loans.take(goes_on), place[goes_on]
        if not len(place):
            break
    return defaulted, exposure


def simulate(lender: Lender) -> Book:
    rng = np.random.default_rng([lender.seed, 2])
    cycle = lfilter([1], [1, -1.86, 0.87], rng.standard_normal(200 + PAST + 1 + AHEAD))[200:]
    unemployment = np.round(np.clip(0.07 + 0.015 * cycle / cycle.std(), 0.02, 0.2), 4)
    felt = np.roll((unemployment - 0.07) / 0.015, _RESPONSE_MONTHS)
    gone_by = np.clip(np.arange(-PAST, AHEAD + 1) / lender.months, -1, 0)
    climate, miss = lender.cycle * felt + lender.drift * (gone_by + 0.5), _miss_for(lender)

    months = np.arange(1 - lender.months - lender.seasoning, 1)
    volume = np.exp(lender.growth * np.maximum(months, -120) / 12)
    volume *= months <= (lender.lends_for - 1) * lender.months
    before_tape = np.maximum(1 - lender.months - months, 0)
    kept = (before_tape < lender.term) | (lender.repayment == "revolving")
    reach = kept * np.exp(-(lender.prepayment + lender.default_rate / 12) * before_tape)
    counts = rng.poisson(lender.loans * volume / (volume @ reach))

    loans, rows = new_loans(lender, 0, 0, rng), []
    for month, first, count in zip(months, np.cumsum(counts) - counts, counts, strict=True):
        fate = step(lender, loans, miss, climate[PAST + month], rng)
        loans, fate = (
            loans.joined(new_loans(lender, first, count, rng)),
            np.append(fate, np.zeros(count, int)),
        )
        if month > -lender.months:
            rows.append(_rows(lender, loans, fate, LAST_MONTH + month))
        loans = loans.take(fate == OPEN)
    panel = pd.concat(rows, ignore_index=True)
    panel["loan_id"] = _ids(panel["loan_id"].to_numpy())
    for name in ("month", "origination_month"):
        panel[name] = (panel[name].to_numpy() - 1970 * 12).astype("datetime64[M]").astype("datetime64[s]")
    panel["closure"] = pd.Categorical.from_codes(panel["closure"] - 1, ["settled", "written_off"]).astype(str)
    return Book(lender, panel, unemployment, climate, miss, loans)


def _miss_for(lender: Lender) -> float:
    """The log-odds of a first missed payment that gives about the lender's default rate."""
    wanted, miss = lender.default_rate * (1 - lender.bankrupt_share), np.log(lender.default_rate / 3)
    lasting = Lender(**vars(lender) | {"term": 480, "bankrupt_share": 0.0})
    for _ in range(3):
        rng = np.random.default_rng(0)
        loans = new_loans(lasting, 0, 10_000, rng)
        found = first_defaults(lasting, loans, miss, np.zeros(26), 26, rng)[0].mean()
        miss += np.log(wanted / (1 - np.sqrt(1 - max(found, 1e-4))))
    return float(miss)


def _rows(lender: Lender, loans: Loans, fate: np.ndarray, month: int) -> pd.DataFrame:
    size = {"principal": loans.principal, "term": loans.term}
    return pd.DataFrame(
        {
            "loan_id": loans.number,
            "month": month,
            "payments_in_arrears": np.where((fate == OPEN) | (fate == WRITTEN_OFF), loans.behind, 0),
            "closure": fate,
            "origination_month": month - loans.age,
            **({"limit": loans.principal} if lender.repayment == "revolving" else size),
            "balance": np.where(fate == OPEN, owed(lender, loans), 0).round(2),
            "instalment": instalment(lender, loans).round(2),
            "interest_rate": (12 * loans.rate).round(4),
        }
    )


def _ids(numbers: np.ndarray) -> pd.Series:
    return "L" + pd.Series(numbers, dtype="int64[pyarrow]").astype(str)
