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
from mspd_pipeline.steps.book import Shard
from mspd_pipeline.steps.execute import thread_count
from mspd_pipeline.steps.step import Check, step
from mspd_pipeline.steps.work import Work
from mspd_pipeline.store.manifest import MACRO_DELIVERY, Manifest
from mspd_pipeline.store.shards import read_files

GRAIN = Check("one_row_per_loan_and_month", "No loan has two rows in a month, and no stored row is missing.")
DISJOINT = Check("split_is_disjoint", "No loan is in both the training and the validation set.")


def _delivered_versions(manifest: Manifest) -> dict[int, str]:
    return {month: partition.version for month, partition in manifest.months().items()}


@step("data", checks=[GRAIN], month_versions=_delivered_versions)
def raw_loan_panel(work: Work) -> None:
    """The typed panel, as read from the user's files: one row per loan and month-end."""
    panel = work.book.monthly("panel_delivery", work.months)
    rows, distinct = work.total(_count_rows, work.book.shards(panel.rows, panel=panel))
    detail = f"{rows:,} rows hold {distinct:,} loan-months; {panel.rows:,} were delivered."
    work.verdict(GRAIN, rows == distinct == panel.rows, detail)
    if rows == distinct == panel.rows:
        for month in work.months:
            work.manifest.set_month("raw_loan_panel", month, work.manifest.months()[month])


def _count_rows(shard: Shard) -> NDArray[np.int64]:
    with shard.session() as session:
        first, last = shard.variables["panel_start"], shard.variables["last_month"]
        months = (
            f"select count(*) as n, bit_count(bitstring_agg(month, {first}, {last})) as months from panel"
        )
        counts = f"select coalesce(sum(n), 0), coalesce(sum(months), 0) from ({months} group by loan_id)"
        return np.array(session.sql(counts).fetchall()[0], dtype=np.int64)


def _macro_source(manifest: Manifest) -> dict[str, Any]:
    return {
        MACRO_DELIVERY: manifest.version(MACRO_DELIVERY),
        "span": [manifest.first_month, manifest.last_month],
    }


@step("data", also=_macro_source)
def macro_series(work: Work) -> None:
    """The macro series by month, cut at the panel's last month before they are interpolated."""
    first, last = work.data.first_month, work.data.last_month
    frame = pd.DataFrame(index=pd.RangeIndex(first - MAX_LAG, last + 1))
    if work.book.macro:
        monthly = monthly_macro(work.book.macro, first, last)
        frame = monthly.frame
        for note in monthly.notes:
            work.note(note)
        for warning in work.book.macro.warnings:
            work.note(warning, "attention")
    work.keep("macro", frame.rename_axis("month").reset_index())
    work.facts["series"] = len(frame.columns)


def _sampling(manifest: Manifest) -> dict[str, Any]:
    return {"share": manifest.share, "restated_from": manifest.restated_from}


@step(
    "data",
    [raw_loan_panel],
    sql=["loans", "loan_sample"],
    settings=["sample"],
    checks=[DISJOINT],
    also=_sampling,
)
def loan_sample(work: Work) -> None:
    """Every loan of the book, with its place in the stratified sample: train, validation or neither."""
    manifest, settings, shards = work.manifest, work.settings.sample, work.book.panel_shards()
    listed = work.draft.workspace()
    work.workers.map(partial(_list_loans, listed), shards)
    with shards[0].session(thread_count(manifest.settings.compute)) as session:
        session.define("loans", f"from {read_files(sorted(listed.iterdir()))}")
        loans = session.sql("select count(*) from loans").fetchall()[0][0]
        manifest.share = manifest.share or settings.share or min(1.0, settings.loans / loans)
        session.connection.execute("set variable share = ?", [manifest.share])
        session.connection.execute("set variable train_share = ?", [settings.train_share])
        nobody = "select '' as loan_id, '' as split where false"
        session.define(
            "placed", work.book.whole("loan_sample").select() if manifest.restated_from else nobody
        )
        session.materialise("drawn", f"from ({query('loan_sample')}) order by bucket % {len(shards)}")
        for shard in shards:
            rows = f"from drawn where bucket % {shard.count} = {shard.number} order by loan_key"
            session.write(rows, work.out / shard_file(shard.number))
        sampled = "select loan_id, split from drawn where split is not null order by loan_id"
        session.write(sampled, work.result_file("sample.parquet"))
        sizes = dict(session.sql("select split, count(*) from drawn group by split").fetchall())
        rows, ids, keys = session.sql(
            "select count(*), count(distinct loan_id), count(distinct loan_key) from drawn"
        ).fetchall()[0]
    detail = (
        f"{rows:,} places for {ids:,} loans with {keys:,} sampling keys. If keys clash, change sample.seed."
    )
    work.verdict(DISJOINT, rows == ids == keys == loans, detail)
    work.facts |= {"loans": loans, "share": manifest.share}
    work.facts |= {f"{split}_loans": sizes.get(split, 0) for split in ("train", "validation")}
    work.keep("sizes", pd.DataFrame([work.facts]))


def _list_loans(folder: Path, shard: Shard) -> None:
    with shard.session() as session:
        session.write(query("loans"), folder / shard_file(shard.number))


@step(
    "data",
    [raw_loan_panel, macro_series, loan_sample],
    sql=["loan_states", "book_summary"],
    settings=["states"],
)
def book_summary(work: Work) -> None:
    """What the book holds, the files it came from, and every row that was dropped or changed."""
    book, data = work.book, work.data
    counts = work.total(_summarise, book.panel_shards())
    sizes = work.read(loan_sample, "sizes").to_dict("records")[0]
    summary = {
        "first_month": month_label(data.first_month),
        "last_month": month_label(data.last_month),
        "months": len(data.months()),
        "rows": book.panel().rows,
        **sizes,
        **{name: int(counts[name]) for name in ("live", "settled", "written_off", "ever_defaulted")},
    }
    work.save("data_summary", pd.DataFrame([summary]))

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
    work.save(
        "data_quality", table.groupby(["what", "unit"], as_index=False, sort=False).sum()[table.columns]
    )
    if counts["vanished"]:
        work.note(
            f"{int(counts['vanished']):,} loans vanish before the last month without a closure. They are "
            "censored. If they were in fact settled or written off, those rates are too low.",
            "attention",
        )
    if absent := set(range(data.first_month, data.last_month)) - set(data.months()):
        work.note(f"The panel has no rows for {describe_months(absent)}.", "attention")
    for reading in book.readings.values():
        for warning in reading.warnings:
            work.note(warning, "attention")
    _describe_files(work)


def _summarise(shard: Shard) -> pd.Series:
    with shard.session() as session:
        session.define("loan_states")
        return session.sql(query("book_summary")).df().iloc[0]


def _describe_files(work: Work) -> None:
    book, files = work.book, []
    for name, reading in book.readings.items():
        months = describe_months(month for month, part in work.data.months().items() if part.folder == name)
        files += [("panel", file.name, months, file.sha256) for file in reading.files]
    files += [("macro", file.name, "", file.sha256) for file in (book.macro.files if book.macro else [])]
    work.save("input_files", pd.DataFrame(files, columns=["kind", "file", "months", "sha256"]))
    columns = [(c.name, c.source, c.understood_as) for c in list(book.readings.values())[-1].columns]
    work.save("input_columns", pd.DataFrame(columns, columns=["column", "source", "understood_as"]))
