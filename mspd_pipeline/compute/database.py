"""DuckDB connections with bounded memory, that never download an extension."""

import shutil
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import duckdb

# Loans are spread over buckets by a hash that no DuckDB version changes. Of N shards, N a power
# of two, shard k holds the loans with bucket % N = k.
BUCKET_SQL = "(md5_number_lower(loan_id) % 65536)::usmallint"
_thread = threading.local()


def shard_count(rows: int, rows_per_shard: int) -> int:
    """The smallest power of two that keeps a shard near `rows_per_shard`."""
    count = 1
    while count * rows_per_shard < rows and count < 65536:
        count *= 2
    return count


def shard_file(shard: int) -> str:
    return f"shard-{shard:05d}.parquet"


@contextmanager
def database(scratch: Path, memory_mb: int, threads: int = 1) -> Iterator[duckdb.DuckDBPyConnection]:
    """An in-memory database that spills to its own folder under `scratch`."""
    scratch.mkdir(parents=True, exist_ok=True)
    spill = scratch / f"spill-{uuid.uuid4().hex}"
    connection = duckdb.connect(
        config={
            "threads": threads,
            "memory_limit": f"{memory_mb}MiB",
            "temp_directory": str(spill),
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
        }
    )
    try:
        connection.execute("set enable_progress_bar = false")
        yield connection
    finally:
        connection.close()
        shutil.rmtree(spill, ignore_errors=True)


class KeptDatabases(ExitStack):
    """Databases that stay open between the tasks of a thread, because each takes 30 ms to open and close."""

    def serve_this_thread(self) -> None:
        _thread.keeper, _thread.databases = self, {}


@contextmanager
def task_database(scratch: Path, memory_mb: int, threads: int = 1) -> Iterator[duckdb.DuckDBPyConnection]:
    """As `database`, for a task that creates only temporary tables and views."""
    key = (scratch, memory_mb, threads)
    if not hasattr(_thread, "keeper"):
        with database(*key) as connection:
            yield connection
        return
    if key not in _thread.databases:
        _thread.databases[key] = _thread.keeper.enter_context(database(*key))
    with _thread.databases[key].cursor() as connection:
        connection.execute("set enable_progress_bar = false")
        yield connection
