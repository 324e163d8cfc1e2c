"""Training rows in parts, so that a fit adds up sums and never holds them all."""

from collections.abc import Callable, Iterable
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
