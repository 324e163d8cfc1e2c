"""One shard's rows in order of loan and month, as arrays in which a row's neighbours are its loan's."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

# Where a row came from: its table's index, and its position in the bits below. Negative for a row
# of an earlier delivery, which is there only to be compared with.
ORIGIN, POSITION_BITS = "_origin", 40

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]
Values = NDArray[np.float64]


class Histories:
    def __init__(self, table: pa.Table, loan: NDArray[np.int32]) -> None:
        """`loan` numbers the loans of the sorted `table`."""
        self.table, self.loan = table, loan
        self.month: NDArray[np.int32] = table["month"].to_numpy()
        self.origin: NDArray[np.int64] = table[ORIGIN].to_numpy()
        self.follows: Mask = np.diff(loan, prepend=-1) == 0  # the row before is of the same loan
        self.firsts: Rows = np.flatnonzero(~self.follows)
        self.lasts: Rows = np.append(self.firsts, len(loan))[1:] - 1
        self._values: dict[str, Values] = {}

    @classmethod
    def sort(cls, table: pa.Table) -> "Histories":
        ids = table["loan_id"].dictionary_encode().combine_chunks()
        loan = (pc.rank(ids.dictionary).to_numpy() - 1).astype(np.int32)[ids.indices.to_numpy()]
        key = loan.astype(np.int64) << 16 | table["month"].to_numpy()
        if (key[1:] >= key[:-1]).all():
            return cls(table, loan)
        order = np.argsort(key)
        return cls(table.take(order), loan[order])

    def __len__(self) -> int:
        return len(self.loan)

    def has(self, *names: str) -> bool:
        return set(names) <= set(self.table.column_names)

    def __getitem__(self, name: str) -> Values:
        """A column of numbers, with NaN where it is blank or absent."""
        if name not in self._values:
            column = self.table[name] if self.has(name) else pa.nulls(len(self))
            self._values[name] = column.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return self._values[name]

    def filled(self, name: str) -> Mask:
        return self.table[name].is_valid().to_numpy() if self.has(name) else np.zeros(len(self), bool)

    def holds(self, name: str, *values: object) -> Mask:
        if not self.has(name):
            return np.zeros(len(self), bool)
        found: Mask = pc.is_in(self.table[name], pa.array(values)).to_numpy()
        return found

    def where(self, kept: Mask) -> "Histories":
        return self if kept.all() else Histories(self.table.filter(kept), self.loan[kept])

    def with_column(self, name: str, column: pa.Array | pa.ChunkedArray) -> "Histories":
        if not self.has(name):
            return Histories(self.table.append_column(name, column), self.loan)
        return Histories(self.table.set_column(self.table.column_names.index(name), name, column), self.loan)

    def before(self, values: Values, rows: Rows) -> Values:
        """The value in the loan's previous row, or NaN."""
        return np.where(self.follows[rows], values[rows - 1], np.nan)

    def after(self, values: Values, rows: Rows) -> Values:
        later = np.minimum(rows + 1, len(self) - 1)
        return np.where(self.follows[later] & (later > rows), values[later], np.nan)

    def gaps(self, rows: Rows) -> NDArray[np.int32]:
        """Months since the row before."""
        return self.month[rows] - self.month[rows - 1]

    def changes(self, name: str) -> Rows:
        """The rows whose value differs from that of the loan's previous row, where both are known."""
        values = self[name]
        return (
            np.flatnonzero(self.follows[1:] & ((values[1:] > values[:-1]) | (values[1:] < values[:-1]))) + 1
        )

    def first_of(self, rows: Rows) -> Rows:
        """The first row of each row's loan."""
        return self.firsts[np.searchsorted(self.firsts, rows, "right") - 1]

    def loans_among(self, rows: Rows) -> int:
        return int(np.count_nonzero(np.diff(self.loan[rows], prepend=-1)))

    def behind(self, rows: Rows) -> Values:
        """Payments in arrears by the worst measure given, or NaN."""
        worst = np.full(len(rows), np.nan)
        for name, unit in (("payments_in_arrears", 1), ("days_past_due", 30)):
            if self.has(name):
                worst = np.fmax(worst, self[name][rows] / unit)
        if self.has("arrears", "instalment"):
            arrears, instalment = self["arrears"][rows], self["instalment"][rows]
            owed = np.where(arrears <= 0, 0, arrears / np.where(instalment > 0, instalment, np.nan))
            worst = np.fmax(worst, owed)
        return worst

    def revolves(self, rows: Rows) -> Mask:
        limited = self["_limit"][rows] > 0 if self.has("_limit") else False
        return self.holds("_repayment", "revolving")[rows] | limited

    @cached_property
    def all_behind(self) -> Values:
        return self.behind(np.arange(len(self)))

    @cached_property
    def flagged(self) -> Mask:
        """In default by the lender's own word."""
        return self.holds("default_flag", True) | self.holds("state", "D")

    @cached_property
    def closes(self) -> Mask:
        return self.filled("closure") | self.holds("state", "S", "W")

    @cached_property
    def delivered(self) -> Mask:
        return self.origin >= 0
