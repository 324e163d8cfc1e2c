"""Where the tasks of one reading run: on this machine's threads, or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from mspd_pipeline.compute.database import database
from mspd_pipeline.compute.workers import Workers

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASK_MEMORY_MB = 1000


@contextmanager
def reading_database(scratch: Path, memory_mb: int, threads: int = 1) -> Iterator[duckdb.DuckDBPyConnection]:
    with database(scratch, memory_mb, threads) as connection:
        # Its cache of file contents would fill the memory limit, and the system has one too.
        connection.execute("set enable_external_file_cache = false")
        yield connection


@dataclass(frozen=True)
class ReadingWorkers:
    """A task may hold this. On a cluster it arrives without the connection, and opens its own."""

    scratch: Path
    threads: int = 1
    connection: duckdb.DuckDBPyConnection | None = None
    cluster: Workers | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return ReadingWorkers, (self.scratch,)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if self.cluster:
            return self.cluster.map(function, items)
        if self.threads == 1 or len(items) < 2:
            return list(map(function, items))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(function, items))

    @contextmanager
    def connect(self) -> Iterator[duckdb.DuckDBPyConnection]:
        own = self.connection.cursor() if self.connection else reading_database(self.scratch, _TASK_MEMORY_MB)
        with own as connection:
            connection.execute("set enable_progress_bar = false")
            yield connection

    def able_to_see(self, paths: Sequence[Path]) -> "ReadingWorkers":
        """These workers, or this machine's threads if the cluster does not have the files."""
        sizes = [(path.absolute(), path.stat().st_size) for path in paths]
        if self.cluster and not all(self.cluster.map(_has_files, [sizes] * 16)):
            return replace(self, cluster=None)
        return self


def _has_files(sizes: Sequence[tuple[Path, int]]) -> bool:
    try:
        return all(path.stat().st_size == size for path, size in sizes)
    except OSError:
        return False
