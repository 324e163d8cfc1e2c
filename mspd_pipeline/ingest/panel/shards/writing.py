"""Finishing each shard in one task: join its loan files, check it, and write it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mspd_pipeline.ingest.files.paths import scratch_file
from mspd_pipeline.ingest.files.workers import ReadingWorkers
from mspd_pipeline.ingest.panel.behaviour.checks import Behaviour
from mspd_pipeline.ingest.panel.currencies import Exchange
from mspd_pipeline.ingest.panel.layout import DELINQUENCY
from mspd_pipeline.ingest.panel.shards.derived import (
    convert_amounts,
    derive_term,
    moves_closures,
    place_closures,
    without_padding,
)
from mspd_pipeline.ingest.panel.shards.grain import Grain, one_row_a_month
from mspd_pipeline.ingest.panel.shards.histories import ORIGIN, Histories
from mspd_pipeline.ingest.panel.shards.loan_files import Join, join_loan_files
from mspd_pipeline.ingest.panel.shards.shuffle import DealtRows
from mspd_pipeline.ingest.panel.shards.tallies import Tally, sum_by_month

_ROW_GROUP_ROWS = 122_880
_DICTIONARY_BYTES = 1 << 17  # past this, a column's values are stored as they are


class HeldRows(Protocol):
    """Rows of earlier deliveries."""

    def select(self, shard: int, of: int) -> str: ...


@dataclass(frozen=True)
class ShardPlan:
    shards: int
    columns: Sequence[str]  # to store, after the id and its bucket
    monthly: DealtRows
    static: DealtRows | None
    month_before: HeldRows | None
    months_after: HeldRows | None  # the stored months after the first that the delivery leaves as they are
    first_month: int
    last_month: int
    book_ends: int  # later than `last_month` in a restatement
    exchange: Exchange
    closes_in_last_row: bool
    stated: Mapping[str, Sequence[float]]  # the numbers that the settings give for codes


@dataclass(frozen=True)
class WrittenShards(Tally):
    files: list[Path]
    last_month_files: list[Path]  # copies of those rows, in a delivery of several months
    id_files: list[Path]  # each has the shard's loans, once each
    loans: int
    month_rows: Counter[int]
    unknown: int  # rows that give no state
    changed: Counter[str]
    grain: Grain
    join: Join
    behaviour: Behaviour


def write_shards(plan: ShardPlan, workers: ReadingWorkers) -> WrittenShards:
    return reduce(add, workers.map(partial(_write_shard, plan, workers), range(plan.shards)))


def _write_shard(plan: ShardPlan, workers: ReadingWorkers, shard: int) -> WrittenShards:
    table, join, changed = plan.monthly.of_shard(shard), Join(), Counter[str]()
    if plan.static:
        table, join = join_loan_files(table, plan.static.of_shard(shard))
    table = convert_amounts(table, plan.exchange)
    if plan.month_before:
        table = _with_held_rows(table, plan.month_before.select(shard, plan.shards), workers)
    histories, grain = one_row_a_month(Histories.sort(table))
    del table
    histories = derive_term(without_padding(histories, plan.book_ends, changed))
    if moves_closures(plan.columns, plan.closes_in_last_row):
        held = _last_held_months(plan, shard, workers)
        histories = place_closures(histories, plan.closes_in_last_row, plan.book_ends, held, changed)
    behaviour = Behaviour.observe(histories, plan.stated, plan.last_month)
    histories = histories.where(histories.delivered)

    stored, folder = histories.table.select(["loan_id", "bucket", *plan.columns]), workers.scratch
    latest = histories.lasts[histories.month[histories.lasts] == plan.last_month]
    return WrittenShards(
        files=[_write(stored, folder)],
        last_month_files=[_write(stored.take(latest), folder)] if plan.first_month < plan.last_month else [],
        id_files=[_write(stored.select(["loan_id"]).take(histories.firsts), folder)],
        loans=len(histories.firsts),
        month_rows=sum_by_month(histories.month),
        unknown=_unknown(histories),
        changed=changed,
        grain=grain,
        join=join,
        behaviour=behaviour,
    )


def _with_held_rows(table: pa.Table, select: str, workers: ReadingWorkers) -> pa.Table:
    with workers.connect() as connection:
        held = connection.sql(select).to_arrow_table()
    held = held.select([name for name in held.column_names if name in (*table.column_names, "term")])
    shared = pa.schema(
        table.field(name) if name in table.column_names else held.field(name) for name in held.column_names
    )
    held = held.cast(shared).append_column(ORIGIN, pa.array(np.full(len(held), -1)))
    return pa.concat_tables([table, held], promote_options="default")


def _last_held_months(plan: ShardPlan, shard: int, workers: ReadingWorkers) -> pa.Table | None:
    if plan.months_after is None:
        return None
    rows = f"""({plan.months_after.select(shard, plan.shards)})
        union all by name select null::double as balance where false"""
    months = "max(month) as last_seen, max(month) filter (coalesce(balance > 0, true)) as last_owing"
    with workers.connect() as connection:
        return connection.sql(f"select loan_id, {months} from ({rows}) group by loan_id").to_arrow_table()


def _write(table: pa.Table, folder: Path) -> Path:
    path = scratch_file(folder)
    filtered_by = [field.name for field in table.schema if pa.types.is_integer(field.type)]
    pq.write_table(
        table,
        path,
        _ROW_GROUP_ROWS,
        store_schema=False,
        write_statistics=filtered_by,
        dictionary_pagesize_limit=_DICTIONARY_BYTES,
    )
    return path


def _unknown(histories: Histories) -> int:
    """Rows that neither give a state nor let one follow."""
    known = histories.closes | histories.holds("default_flag", True)
    for name in DELINQUENCY:
        if name != "arrears" or histories.has("instalment"):
            known |= histories.filled(name)
    return int((~known).sum())
