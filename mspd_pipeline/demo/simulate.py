"""Write a simulated mortgage book as the files that a bank would bring."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from mspd_pipeline.demo.economy import borrower_stress, scenario_paths, simulate_macro
from mspd_pipeline.demo.mortgages import (
    CLOSURES,
    OPEN,
    PAYMENT_METHODS,
    TERM,
    Loans,
    MonthEnd,
    grant_loans,
    month_ends,
)
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_label, month_number

BATCH_LOANS = 25_000
GRANTED_PER_LOAN_SEEN = 1.45  # the others close before the panel's first month
ROW_GROUP_ROWS = 250_000
_VARYING_NUMBERS = ("balance", "instalment", "arrears", "prepaid_share")


@dataclass(frozen=True)
class SimulatedFiles:
    panel: Path
    macro: Path
    scenarios: Path


def files_in(folder: Path) -> SimulatedFiles:
    folder.mkdir(parents=True, exist_ok=True)
    return SimulatedFiles(folder / "panel.parquet", folder / "macro.csv", folder / "scenarios.csv")


def write_economy(files: SimulatedFiles, macro: pd.DataFrame) -> None:
    """The macro series, and scenarios that start where they end."""
    macro.rename(index=month_label).to_csv(files.macro, index_label="month", float_format="%.5f")
    scenario_paths(macro).to_csv(files.scenarios, index=False, float_format="%.5f")


def write_book(folder: Path, loans: int, seed: int = 1) -> SimulatedFiles:
    """Simulate `loans` mortgages from January 2007 to December 2022, one batch in memory at a time."""
    if loans < 1:
        raise InputError(f"A simulated book needs at least one loan, not {loans}.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    files, rng = files_in(folder), np.random.default_rng(seed)
    macro = simulate_macro(rng)
    write_economy(files, macro)

    batches = _batches(loans, macro["policy_rate"], borrower_stress(macro, rng), rng)
    first = next(batches)
    repeating = [name for name in first.column_names if name not in _VARYING_NUMBERS]
    # Without the stored Arrow schema, readers see the dictionary columns as plain text.
    with pq.ParquetWriter(files.panel, first.schema, use_dictionary=repeating, store_schema=False) as writer:
        writer.write_table(first, ROW_GROUP_ROWS)
        del first
        for batch in batches:
            writer.write_table(batch, ROW_GROUP_ROWS)
    return files


def _batches(
    loans: int, policy_rate: pd.Series, stress: pd.Series, rng: np.random.Generator
) -> Iterator[pa.Table]:
    written = 0
    while written < loans:
        wanted = min(BATCH_LOANS, loans - written)
        granted = grant_loans(int(GRANTED_PER_LOAN_SEEN * wanted) + 50, rng)
        history = list(month_ends(granted, policy_rate, stress, rng))
        seen = np.flatnonzero(np.bincount(np.concatenate([month.loan for month in history])))
        chosen = rng.permutation(seen)[:wanted]
        yield _panel(granted, history, chosen, first_number=written + 1)
        written += len(chosen)


def _panel(loans: Loans, history: list[MonthEnd], chosen: NDArray[np.int64], first_number: int) -> pa.Table:
    """The rows of the chosen loans, by loan and then by month."""
    place = np.full(len(loans.origination), len(chosen), np.uint16)  # 16-bit keys sort in linear time
    place[chosen] = np.arange(len(chosen))
    places = place[np.concatenate([month.loan for month in history])]
    order = np.argsort(places, kind="stable")[: np.count_nonzero(places < len(chosen))]
    position = places[order].astype(np.int32)
    loan = chosen[position]

    def column(name: str) -> NDArray[np.float64]:
        return np.concatenate([getattr(month, name) for month in history])[order]

    dates = _last_days(np.array([month.month for month in history]))
    behind, closure, instalment = column("behind"), column("closure"), column("instalment")
    ids = [f"M{number:09d}" for number in range(first_number, first_number + len(chosen))]
    principal = loans.principal[loan]
    return pa.table(
        {
            "loan_id": pa.DictionaryArray.from_arrays(position, ids),
            "month": _dates(np.repeat(dates, [len(month.loan) for month in history])[order]),
            "payments_in_arrears": behind.astype(np.int32),
            "closure": pa.DictionaryArray.from_arrays(pa.array(closure, mask=closure == OPEN), CLOSURES),
            "origination_month": _dates(_last_days(loans.origination)[loan]),
            "term": np.full(len(loan), TERM, np.int32),
            "principal": principal,
            "balance": column("balance").round(2),
            "instalment": instalment,
            "arrears": (behind * instalment).round(2),
            "interest_rate": column("interest_rate").round(4),
            "payment_method": pa.DictionaryArray.from_arrays(
                loans.payment_method.astype(np.int8)[loan], PAYMENT_METHODS
            ),
            "prepaid_share": (column("prepaid") / principal).round(4),
            "credit_score": loans.credit_score.astype(np.int32)[loan],
            "origination_pd": loans.origination_pd[loan],
        }
    )


def _last_days(months: NDArray[np.int64]) -> NDArray[np.int32]:
    """Each month's last day, in days since 1970."""
    following = (months + 1 - month_number("1970-01")).astype("datetime64[M]")
    return following.astype("datetime64[D]").astype(np.int32) - 1


def _dates(days: NDArray[np.int32]) -> pa.Array:
    return pa.array(days, pa.date32())
