"""The whole book: its delivered months, its macro series, its sample and its data quality."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.domain.inputs import MAX_LAG
from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.ingest.macro.history import monthly_macro
from mspd_pipeline.portfolio.book import Shard, thread_count
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.manifest import MACRO_DELIVERY, Manifest
from mspd_pipeline.store.shards import read_files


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


def sampling(manifest: Manifest) -> dict[str, Any]:
    return {"share": manifest.share, "restated_from": manifest.restated_from}


def draw_sample(portfolio: Portfolio) -> tuple[int, int, int, int]:
    """The places drawn, the distinct ids and sampling keys among them, and the loans in the book."""
    manifest, settings, shards = portfolio.manifest, portfolio.settings.sample, portfolio.book.panel_shards()
    listed = portfolio.draft.workspace()
    portfolio.workers.map(partial(_list_loans, listed), shards)
    with shards[0].session(thread_count(manifest.settings.compute)) as session:
        session.define("loans", f"from {read_files(sorted(listed.iterdir()))}")
        loans = session.sql("select count(*) from loans").fetchall()[0][0]
        manifest.share = manifest.share or settings.share or min(1.0, settings.loans / loans)
        session.connection.execute("set variable share = ?", [manifest.share])
        session.connection.execute("set variable train_share = ?", [settings.train_share])
        nobody = "select '' as loan_id, '' as split where false"
        session.define(
            "placed", portfolio.book.whole("loan_sample").select() if manifest.restated_from else nobody
        )
        session.materialise("drawn", f"from ({query('loan_sample')}) order by bucket % {len(shards)}")
        for shard in shards:
            rows = f"from drawn where bucket % {shard.count} = {shard.number} order by loan_key"
            session.write(rows, portfolio.out / shard_file(shard.number))
        sampled = "select loan_id, split from drawn where split is not null order by loan_id"
        session.write(sampled, portfolio.result_file("sample.parquet"))
        sizes = dict(session.sql("select split, count(*) from drawn group by split").fetchall())
        rows, ids, keys = session.sql(
            "select count(*), count(distinct loan_id), count(distinct loan_key) from drawn"
        ).fetchall()[0]
    portfolio.facts |= {"loans": loans, "share": manifest.share}
    portfolio.facts |= {f"{split}_loans": sizes.get(split, 0) for split in ("train", "validation")}
    portfolio.keep("sizes", pd.DataFrame([portfolio.facts]))
    return rows, ids, keys, loans


def _list_loans(folder: Path, shard: Shard) -> None:
    with shard.session() as session:
        session.write(query("loans"), folder / shard_file(shard.number))


def summarise_book(portfolio: Portfolio) -> None:
    book, data = portfolio.book, portfolio.data
    counts = portfolio.total(_summarise, book.panel_shards())
    sizes = portfolio.read("loan_sample", "sizes").to_dict("records")[0]
    summary = {
        "first_month": month_label(data.first_month),
        "last_month": month_label(data.last_month),
        "months": len(data.months()),
        "rows": book.panel().rows,
        **sizes,
        **{name: int(counts[name]) for name in ("live", "settled", "written_off", "ever_defaulted")},
    }
    portfolio.save("data_summary", pd.DataFrame([summary]))

    after_closure = book.panel().rows - counts["kept_rows"] - counts["removed"]
    quality = [
        *((change.what, change.rows, "rows") for r in book.readings.values() for change in r.adjustments),
        ("Rows after a closure, dropped", after_closure, "rows"),
        ("Loans with a gap in their history", counts["loans_with_gaps"], "loans"),
        ("Months missing in those gaps, which give no transition", counts["missing_months"], "months"),
        ("Loans that vanish without a closure, censored", counts["vanished"], "loans"),
        ("Loans sold or removed, censored, and their closing rows dropped", counts["removed"], "loans"),
    ]
    table = pd.DataFrame(quality, columns=["what", "count", "unit"]).astype({"count": int})
    portfolio.save(
        "data_quality", table.groupby(["what", "unit"], as_index=False, sort=False).sum()[table.columns]
    )
    if counts["vanished"]:
        portfolio.note(
            f"{int(counts['vanished']):,} loans vanish before the last month without a closure. They are "
            "censored. If they were in fact settled or written off, those rates are too low.",
            "attention",
        )
    if absent := set(range(data.first_month, data.last_month)) - set(data.months()):
        portfolio.note(f"The panel has no rows for {describe_months(absent)}.", "attention")
    for reading in book.readings.values():
        for warning in reading.warnings:
            portfolio.note(warning, "attention")


def _summarise(shard: Shard) -> pd.Series:
    with shard.session() as session:
        session.define("loan_states")
        return session.sql(query("book_summary")).df().iloc[0]
