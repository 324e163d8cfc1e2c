"""A column means the same in every month. If nearly all loans change at once, it is the export that did."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.findings import counted
from mspd_pipeline.ingest.panel.behaviour.verdicts import FEWEST, Verdicts, is_pattern
from mspd_pipeline.ingest.panel.shards.histories import Histories, Mask, Rows
from mspd_pipeline.ingest.panel.shards.tallies import OddRows, Tally, sum_by_month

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

    def months(self, share: float) -> Iterator[int]:
        """Those in which over this share of the loans moved, which is far from usual."""
        for month, loans in sorted(self.did.items()):
            usual = (self.did.total() - loans + 1) / (self.could.total() - self.could[month] + 2)
            if is_pattern(loans, self.could[month], share) and (usual / share) ** loans < _BY_CHANCE:
                yield month

    def most_in(self, share: float) -> str:
        for month in self.months(share):
            loans = counted(self.did[month], "loan")
            return f"in {month_label(month)}, for {loans} of {int(self.could[month]):,}"
        return ""


def _matures(histories: Histories, rows: Rows) -> Mask:
    """Within two months. Loans that were lent together end together."""
    return histories.month[rows] + 2 >= histories["origination_month"][rows] + histories["term"][rows]


@dataclass(frozen=True)
class Breaks(Tally):
    falling_behind: _Moves
    curing: _Moves
    shortening: _Moves
    emptying: _Moves  # for good, before maturity and with no closure
    standing_still: _Moves

    @classmethod
    def observe(cls, histories: Histories) -> "Breaks":
        goes_on = histories.follows[1:] & ~histories.closes[1:]
        behind, term = histories.all_behind, histories["term"]
        before, now = behind[:-1], behind[1:]
        balance, sizes = histories["balance"], histories.lasts - histories.firsts + 1
        owed, ends_empty = goes_on & (balance[:-1] > 0), np.repeat(balance[histories.lasts] <= 0, sizes)
        emptied = np.flatnonzero(owed & (balance[1:] <= 0) & ends_empty[1:])  # the last rows that owe
        payment = np.fmax(
            histories["instalment"][emptied], histories.before(balance, emptied) - balance[emptied]
        )
        abrupt = np.zeros(len(owed), bool)
        abrupt[emptied] = ~((balance[emptied] < 2 * payment) | _matures(histories, emptied))
        return cls(
            _Moves.observe(histories, goes_on & (before == 0), now >= 1),
            _Moves.observe(histories, goes_on & (before >= 2), now == 0),
            _Moves.observe(histories, goes_on & (term[:-1] > 0), term[1:] < term[:-1] - 12),
            _Moves.observe(histories, owed, abrupt),
            _Moves.observe(histories, owed, (balance[1:] == balance[:-1]) & (now == before)),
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
        if where := self.emptying.most_in(0.9):
            what = f"{verdicts.label('balance')} falls to 0 or below {where}, and they would count as repaid."
            verdicts.refuse(f"{what}\n{fix}", "scale")
        # Only the other months can show that the balances usually move.
        if len(self.standing_still.could) > 1 and (where := self.standing_still.most_in(0.99)):
            verdicts.source.context.findings.warnings.append(
                f"The balance and the arrears are those of the month before {where}. "
                "Check that this month is not a copy of that one."
            )


@dataclass(frozen=True)
class Turnover(Tally):
    """Loans that leave the tape with no closure are censored. Most of a book does not leave at once."""

    leaving: _Moves  # by the month of their last row
    arriving: Counter[int]  # loans that are not new, by the month of their first
    rows: Counter[int]
    unvalued: OddRows  # open in the last month, with a blank balance after a known one

    @classmethod
    def observe(cls, histories: Histories, last_month: int) -> "Turnover":
        months, firsts, lasts = histories.month, histories.firsts, histories.lasts
        live = ~(histories.closes | (histories["balance"] <= 0)) & (months < last_month)
        start = histories["origination_month"]
        left = lasts[live[lasts] & ~_matures(histories, lasts)]
        latest = lasts[(months[lasts] == last_month) & ~histories.closes[lasts]]
        known = (
            np.logical_or.reduceat(histories.filled("balance"), firsts) if len(firsts) else np.zeros(0, bool)
        )
        unvalued = np.intersect1d(latest[np.isnan(histories["balance"][latest])], lasts[known])
        return cls(
            _Moves(sum_by_month(months, live), sum_by_month(months[left])),
            sum_by_month(months[firsts[~(months[firsts] <= start[firsts] + 1)]]),
            sum_by_month(months),
            OddRows.at(histories, unvalued),
        )

    def judge(self, verdicts: Verdicts) -> None:
        if self.unvalued.loans >= FEWEST:
            verdicts.show(self.unvalued, "balance", "leaves no ECL by being blank in a delivery's last month")
        if verdicts.request.earlier:  # a month-end has refresh.lost_share
            return
        for month in self.leaving.months(0.4):
            left, after = self.leaving.did[month], min(later for later in self.rows if later > month)
            what = (
                f"{left:,} of the {int(self.leaving.could[month]):,} loans that are open in "
                f"{month_label(month)} have no later row and no closure"
            )
            if 4 * left < max(self.rows[month - ago] for ago in range(12)):  # the tail of a run-off
                continue
            if 0.8 * left < self.arriving[after] < 1.5 * left:
                verdicts.refuse(
                    f"{what}, and {self.arriving[after]:,} others first appear in {month_label(after)}.\n"
                    "If the ids changed, give each loan one id in every month.",
                    "departures",
                )
            elif after == max(self.rows) or 10 * self.rows[after] < left:
                verdicts.refuse(
                    f"{what}, so they would have no ECL.\nIf the rows from {month_label(after)} on are "
                    "incomplete or misdated, export them again or remove them.",
                    "departures",
                )
