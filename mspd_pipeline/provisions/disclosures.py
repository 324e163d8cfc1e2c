"""IFRS 7's tables for two publications, from their published tables alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import duckdb
import numpy as np
import pandas as pd

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.domain.sql_text import literal, query
from mspd_pipeline.provisions.movement import CAUSES, MEASURES, STAGES
from mspd_pipeline.store.shards import read_files

_QUERIES = ("disclosures/allowance_by_stage", "disclosures/stage_transfers", "disclosures/pd_bands")
NOT_RECORDED = "not_recorded"


class Booked(NamedTuple):
    month: str
    loan_pd: Path
    summary: pd.DataFrame  # forecast_summary


def weighted_rows(loan_pd: Path) -> str:
    return f"select * from {read_files([loan_pd])} where scenario = {literal(WEIGHTED)}"


def disclosures(connection: duckdb.DuckDBPyConnection, months: Sequence[Booked]) -> dict[str, pd.DataFrame]:
    """`months` are the opening, where there is one, and the closing.

    The tables by month hold each month once: an opening that the closing replaces is left out of them.
    """
    standing = {booked.month: booked for booked in months}.values()
    sides = [
        f"select {booked is months[-1]} as is_closing, {literal(booked.month)} as month, "
        f"{any(booked is other for other in standing)} as stands, "
        "loan_id::varchar as loan_id, state, stage, pd_12m, balance, ecl "
        f"from ({weighted_rows(booked.loan_pd)})"
        for booked in months
    ]
    connection.execute(f"create or replace temporary table booked as {' union all '.join(sides)}")
    tables = {name.partition("/")[2]: connection.sql(query(name)).df() for name in _QUERIES}
    scenarios = pd.concat([side.summary.assign(month=side.month) for side in standing], ignore_index=True)
    return tables | {
        "scenario_ecl": scenarios.reindex(columns=["month", "scenario", "weight", "ecl", "ecl_restaged"])
    }


def movement_between(by_stage: pd.DataFrame, since: str, movements: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The sum of the month-ends' own movements, from `since` to the last month of `allowance_by_stage`.

    What they leave out, because a publication was deleted or came before there were any, is NOT_RECORDED.
    """
    measures, causes = list(MEASURES), list(CAUSES)[1:-1]
    index = pd.MultiIndex.from_product([causes, STAGES], names=["cause", "stage"])
    moved = pd.DataFrame(0.0, index, measures)
    for table in movements:
        moved += table.set_index(index.names)[measures].reindex(index).fillna(0)
    opening, closing = (
        by_stage[by_stage["month"] == month].set_index("stage")[measures].reindex(STAGES).fillna(0)
        for month in (since, by_stage["month"].max())
    )
    rows = {"opening": opening, **{cause: moved.loc[cause] for cause in causes}}
    gap = closing - opening - moved.groupby("stage").sum()
    if (gap.abs() > 1e-9 * (opening.abs() + closing.abs()).sum()).any(axis=None):
        rows[NOT_RECORDED] = gap
    table = pd.concat(rows | {"closing": closing}, names=index.names).astype({"loans": int}).reset_index()
    unknown = [measure for measure in measures if by_stage[measure].isna().all()]
    return table.assign(**dict.fromkeys(unknown, np.nan), opening_month=since)
