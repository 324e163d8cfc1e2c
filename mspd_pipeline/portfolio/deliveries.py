"""Storing a delivered panel. A month whose rows the portfolio already holds keeps its version."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.domain.sql_text import identifier
from mspd_pipeline.ingest.panel.reader import LAST_MONTH, PanelReading
from mspd_pipeline.portfolio.book import READING, Book, Shard
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.fingerprints import version_of
from mspd_pipeline.store.manifest import PANEL_DELIVERY, Partition
from mspd_pipeline.store.shards import Segment, ShardedTable


@dataclass(frozen=True)
class DeliveredPanel:
    """Read into a workspace, and not yet stored."""

    workspace: Path
    reading: PanelReading

    def table(self, months: set[int]) -> ShardedTable:
        rows = sum(self.reading.month_rows[month] for month in months)
        return ShardedTable((Segment(self.workspace, self.reading.shards, tuple(sorted(months))),), rows)


def month_held(book: Book, month: int) -> ShardedTable | None:
    """One month's stored rows, from their own copy where a longer delivery ended with them."""
    if (partition := book.snapshot.months().get(month)) is None:
        return None
    copy = Segment.stored(book.folder.store, book.snapshot, partition.folder, LAST_MONTH)
    if copy.shards and month == max(book.readings[partition.folder].month_rows):
        return ShardedTable((copy,))
    return book.monthly(PANEL_DELIVERY, [month])


def _columns(reading: PanelReading) -> list[str]:
    return sorted(column.name for column in reading.columns)


def unchanged_months(delivered: DeliveredPanel, book: Book, workers: Workers) -> set[int]:
    """The delivered months that the book holds with the same rows, in whatever order or files."""
    reading = delivered.reading
    alike = {
        month
        for month, held in book.snapshot.months().items()
        if held.rows == reading.month_rows.get(month)
        and _columns(book.readings[held.folder]) == _columns(reading)
    }
    if not alike:
        return alike
    ours, theirs = book.monthly(PANEL_DELIVERY, sorted(alike)), delivered.table(alike)
    shards = book.shards(2 * ours.rows, held=ours, delivered=theirs)
    return alike.difference(*workers.map(partial(_differing_months, _columns(reading)), shards))


def _differing_months(columns: list[str], shard: Shard) -> list[int]:
    row = ", ".join(map(identifier, columns))
    with shard.session() as session:
        new_rows = f"select {row} from delivered except select {row} from held"
        return [month for (month,) in session.sql(f"select distinct month from ({new_rows})").fetchall()]


def store_months(
    draft: Draft, delivered: DeliveredPanel, months: set[int], book: Book, workers: Workers
) -> dict[int, Partition]:
    """Seal these months of a delivery, and no others: a file may repeat the whole history."""
    workspace, reading = delivered.workspace, delivered.reading
    if months != set(reading.month_rows):
        workspace, table = draft.workspace(), delivered.table(months)
        shards = book.shards(table.rows, delivered=table)
        workers.map(partial(_write_shard, workspace), shards)
    (workspace / READING).write_text(reading.model_dump_json(), encoding="utf-8")
    earlier = [int(book.snapshot.folders[name].inputs["delivery"]) for name in book.readings]
    name = draft.seal(PANEL_DELIVERY, workspace, {"delivery": str(max(earlier, default=0) + 1)})
    files = draft.manifest.folders[name].version
    return {
        month: Partition(folder=name, version=version_of([files, month]), rows=reading.month_rows[month])
        for month in sorted(months)
    }


def _write_shard(folder: Path, shard: Shard) -> None:
    with shard.session() as session:
        session.write("from delivered", folder / shard_file(shard.number))
