"""A column means the same in every month. If nearly all loans change at once, it is the export that did."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.findings import counted
from mspd_pipeline.ingest.panel.behaviour.verdicts import FEWEST, Verdicts
from mspd_pipeline.ingest.panel.shards.histories import Histories, Mask
from mspd_pipeline.ingest.panel.shards.tallies import Tally, sum_by_month

_BY_CHANCE = 1e-6  # that so many loans would all move, at the rate of the other months


@dataclass(frozen=True)
class _Moves(Tally):
    """Loans by month: those that could make a move, and those that did."""

    could: Counter[int]
    did: Counter[int]

    @classmethod
    def observe(cls, histories: Histories, could: Mask, did: Mask) -> "_Moves":
        """The masks are of each row but the first."""
        months = histories.month[1:]
        return cls(sum_by_month(months, could), sum_by_month(months[could & did]))

    def most_in(self, share: float) -> str:
        for month, loans in sorted(self.did.items()):
            usual = (self.did.total() - loans + 1) / (self.could.total() - self.could[month] + 2)
            if loans >= FEWEST and usual**loans < _BY_CHANCE and loans > share * self.could[month]:
                return f"in {month_label(month)}, for {counted(loans, 'loan')} of {int(self.could[month]):,}"
        return ""


@dataclass(frozen=True)
class Breaks(Tally):
    falling_behind: _Moves
    curing: _Moves
    shortening: _Moves

    @classmethod
    def observe(cls, histories: Histories) -> "Breaks":
        goes_on = histories.follows[1:] & ~histories.closes[1:]
        behind, term = histories.behind(np.arange(len(histories))), histories["term"]
        before, now = behind[:-1], behind[1:]
        return cls(
            _Moves.observe(histories, goes_on & (before == 0), now >= 1),
            _Moves.observe(histories, goes_on & (before >= 2), now == 0),
            _Moves.observe(histories, goes_on & (term[:-1] > 0), term[1:] < term[:-1] - 12),
        )

    def judge(self, verdicts: Verdicts) -> None:
        fix = "If the column's meaning changed in that month, export every month in the same way."
        if where := self.falling_behind.most_in(0.9):
            verdicts.refuse(f"Nearly every up-to-date loan falls behind {where}.\n{fix}", "arrears")
        elif where := self.curing.most_in(0.95):
            what = "Nearly every loan that was two payments behind or more is up to date"
            verdicts.refuse(f"{what} {where}.\n{fix}", "arrears")
        if where := self.shortening.most_in(0.5):
            what = f"{verdicts.label('term')} falls by over a year {where}, as if it became the months left."
            verdicts.refuse(f"{what}\n{fix}", "term")
