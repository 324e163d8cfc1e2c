"""Training rows in parts, so that a fit adds up sums and never holds them all."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Result = TypeVar("Result")


class Chunk(NamedTuple):
    """Some rows of a design, stored column by column."""

    x: NDArray[np.float64]  # (columns, rows)
    outcome: NDArray[np.int8]  # (rows,), a position in the model's list of outcomes
    weight: NDArray[np.float64] | None = None  # (rows,); None counts each row once


class Rows(Protocol):
    """Parts made of chunks. The functions passed in must be picklable: they may run on a cluster."""

    def map(self, function: Callable[[Iterable[Chunk]], Result]) -> list[Result]:
        """The function's result for each part, in the parts' order."""

    def derive(self, function: Callable[[Iterable[Chunk]], Iterable[Chunk]]) -> "Rows":
        """New rows of the same kind, made part by part."""


def piece_rows(columns: int) -> int:
    """Few enough rows to stay in the processor's cache, and enough that threads rarely wait for the GIL."""
    return int(np.clip(400_000 // max(columns, 1), 2_000, 16_000))


def in_pieces(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """The same rows in the same order, with large chunks cut and small ones joined."""
    waiting: list[Chunk] = []
    held = 0
    for x, outcome, weight in chunks:
        size, rows = piece_rows(len(x)), len(outcome)
        if x.shape[1] != rows or (weight is not None and len(weight) != rows):
            raise ValueError("A chunk's x, outcome and weight differ in their number of rows.")
        count = -(-rows // size)
        for piece in range(count):
            cut = slice(rows * piece // count, rows * (piece + 1) // count)
            waiting.append(Chunk(x[:, cut], outcome[cut], None if weight is None else weight[cut]))
            held += cut.stop - cut.start
            if held >= size // 2:
                yield _joined(waiting)
                waiting, held = [], 0
    if waiting:
        yield _joined(waiting)


def _joined(chunks: list[Chunk]) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    x = np.concatenate([chunk.x for chunk in chunks], axis=1)
    outcome = np.concatenate([chunk.outcome for chunk in chunks])
    if all(chunk.weight is None for chunk in chunks):
        return Chunk(x, outcome)
    weights = [np.ones(len(chunk.outcome)) if chunk.weight is None else chunk.weight for chunk in chunks]
    return Chunk(x, outcome, np.concatenate(weights))
