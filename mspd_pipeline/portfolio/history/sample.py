"""The book's loans and their places in the sample. A new month adds strata, and moves no earlier loan."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.portfolio.book import Shard, thread_count
from mspd_pipeline.portfolio.history.checkpoints import chained_versions
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.manifest import PANEL_DELIVERY, Manifest
from mspd_pipeline.store.shards import read_files

SAMPLE = "loan_sample"
_VERSIONS = "months.json"
_NO_LOANS = """select '' as loan_id, 0::usmallint as bucket, 0::ubigint as loan_key, 0 as first_month,
    '' as split where false"""


def sampling(manifest: Manifest) -> dict[str, Any]:
    return {"share": manifest.share, "restated_from": manifest.restated_from}


def draw_sample(portfolio: Portfolio) -> tuple[int, int, int, int]:
    """The places drawn, the distinct ids and sampling keys among them, and the loans in the book."""
    manifest, settings, book = portfolio.manifest, portfolio.settings.sample, portfolio.book
    kept_through, listed = _last_unchanged_month(portfolio), portfolio.draft.workspace()
    panel = book.monthly(PANEL_DELIVERY, range(kept_through + 1, manifest.last_month + 1))
    portfolio.workers.map(partial(_list_loans, listed), book.shards(panel.rows, panel=panel))

    shards = book.shards(book.panel().rows)
    with shards[0].session(thread_count(manifest.settings.compute)) as session:
        before = book.whole(SAMPLE).select() if kept_through >= 0 or manifest.restated_from else _NO_LOANS
        session.materialise("placed", before)
        session.define("kept", f"from placed where first_month <= {kept_through}")
        if not manifest.restated_from:
            session.connection.execute(f"delete from placed where first_month > {kept_through}")
        seen = read_files(sorted(listed.iterdir()))
        session.materialise("loans", f"from {seen} anti join kept using (loan_id)")
        loans = session.sql("select (select count(*) from loans) + count(*) from kept").fetchall()[0][0]
        manifest.share = manifest.share or settings.share or min(1.0, settings.loans / loans)
        session.connection.execute("set variable share = ?", [manifest.share])
        session.connection.execute("set variable train_share = ?", [settings.train_share])
        every = f"from kept union all by name from ({query('loan_sample')})"
        session.materialise(
            "drawn", f"select *, bucket % {len(shards)} as shard from ({every}) order by shard"
        )
        for shard in shards:
            rows = f"select * exclude (shard) from drawn where shard = {shard.number} order by loan_key"
            session.write(rows, portfolio.out / shard_file(shard.number))
        sampled = "select loan_id, split from drawn where split is not null order by loan_id"
        session.write(sampled, portfolio.result_file("sample.parquet"))
        sizes = dict(session.sql("select split, count(*) from drawn group by split").fetchall())
        places, ids, keys = session.sql(
            "select count(*), count(distinct loan_id), count(distinct loan_key) from drawn"
        ).fetchall()[0]
    (portfolio.out / _VERSIONS).write_text(json.dumps(_versions(portfolio)), encoding="utf-8")
    portfolio.facts |= {"loans": loans, "share": manifest.share}
    portfolio.facts |= {f"{split}_loans": sizes.get(split, 0) for split in ("train", "validation")}
    portfolio.keep("sizes", pd.DataFrame([portfolio.facts]))
    return places, ids, keys, loans


def _versions(portfolio: Portfolio) -> dict[str, str]:
    manifest = portfolio.manifest
    rules = [portfolio.graph[SAMPLE].code_version, manifest.settings.sample.model_dump(), manifest.share]
    versions = chained_versions(manifest, rules, {manifest.restated_from or -1: "restated"})
    return {month_label(month): version for month, version in versions.items()}


def _last_unchanged_month(portfolio: Portfolio) -> int:
    """The loans first seen up to this month keep their places. The last month is always listed afresh."""
    stored = portfolio.manifest.stored(SAMPLE)
    if stored is None or _VERSIONS not in stored.files:
        return -1
    before, now = json.loads(portfolio.book.file(SAMPLE, _VERSIONS).read_bytes()), _versions(portfolio)
    months = list(portfolio.manifest.months())[:-1]
    return max((m for m in months if before.get(month_label(m)) == now[month_label(m)]), default=-1)


def _list_loans(folder: Path, shard: Shard) -> None:
    with shard.session() as session:
        session.write(query("loans"), folder / shard_file(shard.number))
