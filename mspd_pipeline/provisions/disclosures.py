"""IFRS 7's tables for two publications, from their published tables alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import duckdb
import pandas as pd

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.domain.sql_text import literal, query
from mspd_pipeline.store.shards import read_files

_QUERIES = ("disclosures/allowance_by_stage", "disclosures/stage_transfers", "disclosures/pd_bands")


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
