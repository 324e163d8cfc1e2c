"""What one shard shows, in a form that adds up over the shards."""

from collections import Counter
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mspd_pipeline.ingest.panel.shards.histories import Histories, Rows

EXAMPLES = 3


class Tally:
    """A dataclass whose every field can be added to another's."""

    def __add__(self: Any, other: Any) -> Any:
        return type(self)(*(getattr(self, one.name) + getattr(other, one.name) for one in fields(self)))


@dataclass(frozen=True, order=True)
class Example:
    origin: int
    loan_id: str
    month: int
    values: tuple[float, ...]


@dataclass(frozen=True)
class OddRows:
    rows: int = 0
    loans: int = 0
    examples: tuple[Example, ...] = ()

    @classmethod
    def at(cls, histories: Histories, rows: Rows, *values: NDArray[Any]) -> "OddRows":
        """`values` are what to show, one for each of the rows."""
        ids, examples = histories.table["loan_id"], []
        first_in_loan = np.flatnonzero(np.diff(histories.loan[rows], prepend=-1))
        for at in first_in_loan[np.argsort(histories.origin[rows[first_in_loan]])[:EXAMPLES]]:
            row, shown = rows[at], tuple(float(one[at]) for one in values)
            examples.append(
                Example(int(histories.origin[row]), ids[row].as_py(), int(histories.month[row]), shown)
            )
        return cls(len(rows), len(first_in_loan), tuple(examples))

    def __add__(self, other: "OddRows") -> "OddRows":
        examples = sorted([*self.examples, *other.examples])[:EXAMPLES]
        return OddRows(self.rows + other.rows, self.loans + other.loans, tuple(examples))


def count_values(values: NDArray[Any]) -> Counter[Any]:
    distinct, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))


def sum_by_month(months: NDArray[np.int32], weights: NDArray[Any] | None = None) -> Counter[int]:
    """Rows in each month, or the sum of their weights where it is above zero."""
    sums = np.bincount(months, weights)
    return Counter({int(month): sums[month].item() for month in np.flatnonzero(sums > 0)})
