"""Dealing rows out by loan. Each task writes one scratch file, which holds a batch for every shard."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from mspd_pipeline.compute.database import BUCKET_SQL
from mspd_pipeline.ingest.files.paths import scratch_file
from mspd_pipeline.ingest.files.table import PIECE_ROWS
from mspd_pipeline.ingest.files.workers import ReadingWorkers
from mspd_pipeline.ingest.panel.shards.histories import ORIGIN, POSITION_BITS
from mspd_pipeline.ingest.values.queries import Query
from mspd_pipeline.ingest.values.source import Column, Source

_SMALLEST_BATCH = 2000  # rows; below it, opening the files would cost more than reading them


@dataclass(frozen=True)
class DealtRows:
    files: Sequence[Path]

    def of_shard(self, shard: int) -> pa.Table:
        batches = []
        for path in self.files:
            with pa.OSFile(str(path)) as file:
                reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
                batches.append(reader.get_batch(shard))
        return pa.Table.from_batches(batches)


def deal(
    source: Source, columns: Mapping[str, Column], clean_id: str, parts: Sequence[int], shards: int
) -> DealtRows:
    """The typed rows of some tables, with those columns that any of them has."""
    held = [name for name in columns if set(parts) & set(source.parts_with(name.removeprefix("_")))]
    # In SQL a column goes by its number, so no name of the user's can clash with ours.
    values = "".join(f", {columns[name].sql} as x{index}" for index, name in enumerate(held))
    select = (
        f"select {source.fields['loan_id'].sql} as written, "
        f"part::bigint * {1 << POSITION_BITS} + position as origin{values} from delivered"
    )
    queries = source.queries(select, parts, min(max(PIECE_ROWS, shards * _SMALLEST_BATCH), 8 * PIECE_ROWS))
    workers = source.context.workers
    return DealtRows(workers.map(partial(_deal_batch, workers, clean_id, [ORIGIN, *held], shards), queries))


def _deal_batch(workers: ReadingWorkers, clean_id: str, names: list[str], shards: int, query: Query) -> Path:
    with workers.connect() as connection:
        rows = query.run(connection)
        # An id is cleaned and hashed once, and not for each of its rows.
        written = rows["written"].dictionary_encode(null_encoding="encode").combine_chunks()
        numbers = np.arange(len(written.dictionary))
        connection.register("ids", pa.table({"written": written.dictionary, "number": numbers}))
        ids = connection.sql(
            f"select loan_id, {BUCKET_SQL} as bucket "
            f"from (select coalesce({clean_id}, '') as loan_id, number from ids) order by number"
        ).to_arrow_table()
    loan = written.indices.to_numpy()
    shard = (ids["bucket"].to_numpy() & np.uint16(shards - 1))[loan]
    rows = rows.drop_columns("written").rename_columns(names)
    if shards > 1:
        order = np.argsort(shard, kind="stable")
        rows, loan = rows.take(order), loan[order]
    table = pa.table([*ids.take(loan).columns, *rows.columns], [*ids.column_names, *names]).combine_chunks()
    (batch,) = table.to_batches() or [pa.RecordBatch.from_pylist([], table.schema)]
    path, sizes = scratch_file(workers.scratch), np.bincount(shard, minlength=shards)
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, batch.schema, options=options) as writer:
        for end, size in zip(np.cumsum(sizes), sizes, strict=True):
            writer.write_batch(batch.slice(end - size, size))
    return path
