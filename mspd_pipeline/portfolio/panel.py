"""The whole book: its delivered months and its macro series."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.domain.inputs import MAX_LAG
from mspd_pipeline.ingest.macro.history import monthly_macro
from mspd_pipeline.portfolio.book import Shard
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.manifest import MACRO_DELIVERY, Manifest


def delivered_versions(manifest: Manifest, code: str) -> dict[int, str]:
    return {month: partition.version for month, partition in manifest.months().items()}


def count_loan_months(portfolio: Portfolio) -> tuple[int, int, int]:
    """The stored rows, the distinct loan-months among them, and the rows that were delivered."""
    panel = portfolio.book.monthly("panel_delivery", portfolio.months)
    rows, distinct = portfolio.total(_count_rows, portfolio.book.shards(panel.rows, panel=panel))
    return rows, distinct, panel.rows


def accept_months(portfolio: Portfolio) -> None:
    """The panel's months are the delivered files themselves, so nothing is copied."""
    delivered = portfolio.manifest.months()
    for month in portfolio.months:
        portfolio.manifest.set_month("raw_loan_panel", month, delivered[month])


def _count_rows(shard: Shard) -> NDArray[np.int64]:
    with shard.session() as session:
        first, last = shard.variables["panel_start"], shard.variables["last_month"]
        months = (
            f"select count(*) as n, bit_count(bitstring_agg(month, {first}, {last})) as months from panel"
        )
        counts = f"select coalesce(sum(n), 0), coalesce(sum(months), 0) from ({months} group by loan_id)"
        return np.array(session.sql(counts).fetchall()[0], dtype=np.int64)


def macro_source(manifest: Manifest) -> dict[str, Any]:
    return {
        MACRO_DELIVERY: manifest.version(MACRO_DELIVERY),
        "span": [manifest.first_month, manifest.last_month],
    }


def build_macro_series(portfolio: Portfolio) -> None:
    first, last = portfolio.data.first_month, portfolio.data.last_month
    frame = pd.DataFrame(index=pd.RangeIndex(first - MAX_LAG, last + 1))
    if portfolio.book.macro:
        monthly = monthly_macro(portfolio.book.macro, first, last)
        frame = monthly.frame
        for note in monthly.notes:
            portfolio.note(note)
        for warning in portfolio.book.macro.warnings:
            portfolio.note(warning, "attention")
    portfolio.keep("macro", frame.rename_axis("month").reset_index())
    portfolio.facts["series"] = len(frame.columns)
