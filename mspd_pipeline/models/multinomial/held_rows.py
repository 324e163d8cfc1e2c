"""Training rows held in memory and worked on by threads, for data that already fits in a data frame."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

from threadpoolctl import threadpool_limits

from mspd_pipeline.models.rows import Chunk, Rows, in_pieces

Result = TypeVar("Result")

# Beyond this the threads mostly wait for the GIL.
MAX_THREADS = 8


@contextmanager
def hold(makers: Sequence[Callable[[], Iterable[Chunk]]]) -> Iterator[Rows]:
    """Rows with one part per maker."""
    threads = min(os.cpu_count() or 1, MAX_THREADS)
    with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(threads, "mspd") as pool:
        yield _HeldRows(pool, list(pool.map(lambda maker: list(in_pieces(maker())), makers)))


def few_rows(chunks: Iterable[Chunk]) -> Rows:
    """Rows that are not worth a thread."""
    return _HeldRows(None, [list(in_pieces(chunks))])


@dataclass(frozen=True)
class _HeldRows:
    pool: Executor | None
    parts: list[list[Chunk]]

    def map(self, function: Callable[[Iterable[Chunk]], Result]) -> list[Result]:
        if self.pool is None or len(self.parts) == 1:
            return list(map(function, self.parts))
        return list(self.pool.map(function, self.parts))

    def derive(self, function: Callable[[Iterable[Chunk]], Iterable[Chunk]]) -> Rows:
        # Derived rows are usually few, and tiny parts would keep the threads waiting for the GIL.
        parts = self.map(lambda chunks: list(function(chunks)))
        return _HeldRows(self.pool, [[piece] for piece in in_pieces(chain.from_iterable(parts))])
