"""Refusing a delivery that skips a month, or that has lost many of its loans."""

from functools import partial

import pandas as pd

from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.portfolio.book import Book, Shard, thread_count
from mspd_pipeline.portfolio.history.checkpoints import checkpoints, define_empty_state
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.manifest import PANEL_DELIVERY, Snapshot
from mspd_pipeline.store.shards import ShardedTable


def require_continuity(draft: Draft, before: Snapshot, delivered: list[int]) -> None:
    """The draft already holds the `delivered` months, and `before` holds the panel as it was."""
    manifest = draft.manifest
    known_gaps = set(range(before.first_month, before.last_month)) - set(before.months())
    if skipped := set(range(manifest.first_month, manifest.last_month)) - set(manifest.months()) - known_gaps:
        raise InputError(
            f"The delivery skips {describe_months(skipped)}: the portfolio runs from "
            f"{describe_months(before.months())} and the files hold {describe_months(delivered)}. "
            "Deliver the missing months, or pass --force."
        )
    book = Book(draft.folder, manifest, manifest.settings.compute)
    replaced = ShardedTable.monthly(draft.folder.store, before, PANEL_DELIVERY, delivered)
    start = checkpoints(book, manifest, before=delivered[0])[0]
    shards = start.shards(book, **({"replaced": replaced} if replaced.segments else {}))
    previous = dict(zip(list(manifest.months())[1:], manifest.months(), strict=False))
    months = pd.DataFrame({"month": delivered, "month_before": [previous.get(m, -1) for m in delivered]})
    with open_workers(thread_count(book.compute), None, draft.folder.root) as workers:
        counts = pd.concat(workers.map(partial(_lost_loans, months), shards)).groupby("month").sum()
    limit = manifest.settings.refresh.lost_share
    for month, (expected, lost) in counts.iterrows():
        if lost > limit * expected:
            raise InputError(
                f"{month_label(month)} lacks {lost:,} of the {expected:,} loans that should be in it "
                f"({lost / expected:.0%}; refresh.lost_share allows {limit:.0%}). "
                "A delivery replaces whole months, so check that the file is complete, or pass --force."
            )


def _lost_loans(months: pd.DataFrame, shard: Shard) -> pd.DataFrame:
    with shard.session() as session:
        define_empty_state(session, shard)
        session.connection.register("delivered", months)
        if "replaced" not in shard.tables:
            session.define("replaced", "from panel where false")
        session.materialise("loans")
        session.materialise("loan_reports")
        session.define("closures")
        return session.sql(query("lost_loans")).df()
