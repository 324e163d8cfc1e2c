"""No row is the sum of the others. A row that says it is a total has been dropped by now."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mspd_pipeline.ingest.findings import listed
from mspd_pipeline.ingest.panel.behaviour.verdicts import Verdicts
from mspd_pipeline.ingest.panel.shards.histories import Histories, Mask
from mspd_pipeline.ingest.panel.shards.tallies import Tally, sum_by_month

_MOST_SUBTOTALS = 500
_FEWEST_LOANS = 4  # to each total


class LargeRow(NamedTuple):
    amount: float
    month: int
    loan_id: str


@dataclass(frozen=True)
class Totals(Tally):
    # By month, of the amounts above zero.
    rows: Counter[int] = field(default_factory=Counter)
    sums: Counter[int] = field(default_factory=Counter)
    large: list[LargeRow] = field(default_factory=list)
    bare: list[LargeRow] = field(default_factory=list)  # without the origination or term that a loan has

    @classmethod
    def observe(cls, histories: Histories) -> "Totals":
        name = "balance" if histories.has("balance") else "principal"
        if not histories.has(name) or not len(histories):
            return cls()
        owing, months = (histories[name] > 0) & histories.delivered, histories.month
        amounts = np.where(owing, histories[name], 0)
        counts, sums = np.bincount(months, owing), np.bincount(months, amounts)
        # A shard may hold little but totals, and then passes on all its rows.
        least = np.where(counts > 20, np.maximum(sums / _MOST_SUBTOTALS, 1.5 * sums / counts), 0)
        described = histories.filled("origination_month") | histories.filled("term")
        bare = owing & ~described
        bare &= (np.bincount(months, bare) <= np.minimum(counts / 2, _MOST_SUBTOTALS))[months]

        def listing(chosen: Mask) -> list[LargeRow]:
            rows = np.flatnonzero(chosen)
            ids = histories.table["loan_id"].take(rows).to_pylist()
            return list(map(LargeRow, amounts[rows].tolist(), months[rows].tolist(), ids))

        by_month = sum_by_month(months, owing), sum_by_month(months, amounts)
        return cls(*by_month, listing(amounts > least[months]), listing(bare))

    def _are_totals(self, bare: list[LargeRow]) -> bool:
        """Subtotals may be smaller than some loans. Together they still add up, or dwarf the loans."""
        month, top = bare[0].month, sum(row.amount for row in bare)
        loans, rest = self.rows[month] - len(bare), self.sums[month] - top
        if loans < 2 * len(bare):
            return False
        adds_up = any(abs(top - times * rest) <= 1e-4 * rest for times in (1, 2, 3))
        return adds_up or (top > 0.2 * rest and top / len(bare) > 25 * rest / loans)

    def _totals_among(self, largest: list[LargeRow]) -> list[LargeRow]:
        """The rows that stand well above the others, if they add up to those once, twice or three times."""
        month, amounts = largest[0].month, [*(row.amount for row in largest), 0]
        for count, top in enumerate(accumulate(amounts[: int(self.rows[month]) // (1 + _FEWEST_LOANS)]), 1):
            if count > len(largest):
                break
            rest, tolerance = self.sums[month] - top, 0.02 if count == 1 else 1e-4
            stands_out = amounts[count - 1] > (3 if count == 1 else 1.5) * amounts[count]
            if stands_out and any(abs(top - times * rest) <= tolerance * rest for times in (1, 2, 3)[:count]):
                return largest[:count]
        return []

    def judge(self, verdicts: Verdicts) -> None:
        found = {row for largest in _by_month(self.large) for row in self._totals_among(largest)}
        found |= {row for bare in _by_month(self.bare) if self._are_totals(bare) for row in bare}
        # A very large loan can match the others in some month by chance.
        hits, months = (Counter(row.loan_id for row in rows) for rows in (found, {*self.large, *self.bare}))
        if ids := sorted(loan for loan, count in hits.items() if 2 * count > months[loan]):
            name = "balance" if "balance" in verdicts.source.fields else "principal"
            verdicts.refuse(
                f"{verdicts.label(name)} of {listed(ids)} is the sum of other loans', as a total's is.\n"
                f"To leave those rows out, set input.not_loans = [{listed(ids, _MOST_SUBTOTALS)}].",
                "totals",
            )


def _by_month(rows: list[LargeRow]) -> Iterable[list[LargeRow]]:
    """Each month's, the largest first."""
    months = defaultdict(list)
    for row in sorted(rows, reverse=True):
        months[row.month].append(row)
    return months.values()
