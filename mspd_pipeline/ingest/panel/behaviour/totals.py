"""No row is the sum of the others. A row that says it is a total has been dropped by now."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mspd_pipeline.ingest.findings import listed
from mspd_pipeline.ingest.panel.behaviour.verdicts import Verdicts
from mspd_pipeline.ingest.panel.shards.histories import Histories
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
        rows = np.flatnonzero(amounts > least[months])
        ids = histories.table["loan_id"].take(rows).to_pylist()
        large = list(map(LargeRow, amounts[rows].tolist(), months[rows].tolist(), ids))
        return cls(sum_by_month(months, owing), sum_by_month(months, amounts), large)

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
        by_month = defaultdict(list)
        for row in sorted(self.large, reverse=True):
            by_month[row.month].append(row)
        found = Counter(row.loan_id for largest in by_month.values() for row in self._totals_among(largest))
        # A very large loan can match the others in some month by chance.
        months = Counter(row.loan_id for row in self.large)
        if ids := sorted(loan for loan, count in found.items() if 2 * count > months[loan]):
            name = "balance" if "balance" in verdicts.source.fields else "principal"
            verdicts.refuse(
                f"{verdicts.label(name)} of {listed(ids)} is the sum of the other loans', as a total's is.\n"
                f"To leave those rows out, set input.not_loans = [{listed(ids, 100)}].",
                "totals",
            )
