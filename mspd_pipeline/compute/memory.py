"""Training rows held in memory, for data that already fits in a data frame."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.models.rows import Chunk, Rows, in_pieces

Result = TypeVar("Result")


def hold(workers: Workers, makers: Sequence[Callable[[], Iterable[Chunk]]]) -> Rows:
    """Like `spool`, without files. The workers should be threads: a cluster would be sent every row."""
    return _HeldRows(workers, workers.map(lambda maker: list(in_pieces(maker())), makers))


@dataclass(frozen=True)
class _HeldRows:
    workers: Workers
    parts: list[list[Chunk]]

    def map(self, function: Callable[[Iterable[Chunk]], Result]) -> list[Result]:
        return self.workers.map(function, self.parts)

    def derive(self, function: Callable[[Iterable[Chunk]], Iterable[Chunk]]) -> Rows:
        return _HeldRows(self.workers, self.map(lambda chunks: list(in_pieces(function(chunks)))))
