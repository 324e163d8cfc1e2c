"""The instalment is one month's payment under the contract, and agrees with the arrears and the rate."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mspd_pipeline.ingest.panel.behaviour.verdicts import FEWEST, Verdicts, is_pattern
from mspd_pipeline.ingest.panel.shards.histories import Histories, Values
from mspd_pipeline.ingest.panel.shards.tallies import OddRows, Tally

# For each period: the least and most instalments that fall due in a month, and how many on average.
_PERIODS = {
    "year": (0.082, 0.085, 1 / 12),
    "half-year": (0.165, 0.168, 1 / 6),
    "quarter": (0.33, 0.337, 1 / 3),
    "fortnight": (1.95, 3.05, 26 / 12),
    "week": (3.95, 5.05, 52 / 12),
}


@dataclass(frozen=True)
class MissedInstalments(Tally):
    """What a missed month adds to arrears that have begun. Where they alone give the state, it decides it."""

    rises: int = 0
    by_period: Counter[str] = field(default_factory=Counter)
    unlike_a_month: OddRows = field(default_factory=OddRows)
    carried: OddRows = field(default_factory=OddRows)  # rows whose instalment rises as the arrears do
    late: int = 0  # rows
    negative: OddRows = field(default_factory=OddRows)  # of those

    @classmethod
    def observe(cls, histories: Histories) -> "MissedInstalments":
        if not histories.has("arrears", "instalment"):
            return cls()
        arrears, instalment = histories["arrears"], histories["instalment"]
        rows = np.flatnonzero(arrears > 0)
        late, negative, owed = len(rows), rows[instalment[rows] < 0], histories.before(arrears, rows)
        rows = rows[
            (owed > 0) & (arrears[rows] > owed) & (instalment[rows] > 0) & (histories.gaps(rows) == 1)
        ]
        rise, due, was_due = arrears[rows] - arrears[rows - 1], instalment[rows], instalment[rows - 1]
        fits = {name: (rise > low * due) & (rise < high * due) for name, (low, high, _) in _PERIODS.items()}
        unlike, carried = np.logical_or.reduce(list(fits.values())), abs(due - was_due - rise) < 0.1 * rise
        return cls(
            len(rows),
            Counter({name: int(found.sum()) for name, found in fits.items()}),
            OddRows.at(histories, rows[unlike], rise[unlike], due[unlike]),
            OddRows.at(histories, rows[carried], was_due[carried], due[carried]),
            late,
            OddRows.at(histories, negative, instalment[negative]),
        )

    def judge(self, verdicts: Verdicts) -> None:
        if not verdicts.arrears_stand_alone:
            return
        period = max(_PERIODS, key=lambda name: self.by_period[name])
        if 2 * self.negative.rows > self.late:
            fix = 'If what is due is negative, set input.rescale = [{ columns = ["instalment"], by = -1 }].'
            verdicts.ask(
                self.negative, "instalment", "is negative, so cannot measure the arrears", "{}", fix, "scale"
            )
        elif self.carried.loans >= FEWEST and self.carried.rows > 0.7 * self.rises:
            what = "rises with the arrears, as the total due does, so that no loan seems to fall far behind"
            fix = "Export the instalment of the contract, without the arrears."
            verdicts.ask(self.carried, "instalment", what, "from {} to {}", fix, "arrears")
        elif self.unlike_a_month.loans >= FEWEST and self.by_period[period] > 0.8 * self.rises:
            fix = (
                f"If it is a {period}'s, set input.rescale = "
                f'[{{ columns = ["instalment"], by = {_PERIODS[period][2]:.6g} }}].'
            )
            what, form = "is not what a missed month adds to the arrears", "{:,.2f} against {}"
            verdicts.ask(self.unlike_a_month, "instalment", what, form, fix, "arrears")


@dataclass(frozen=True)
class Pricing(Tally):
    """Of each loan's last row but one."""

    loans: int = 0  # with an instalment and a rate
    monthly_rate: OddRows = field(default_factory=OddRows)
    unrepaid: OddRows = field(default_factory=OddRows)  # up to date and paying capital, with none paid off

    @classmethod
    def observe(cls, histories: Histories) -> "Pricing":
        if not histories.has("instalment", "interest_rate"):
            return cls()
        rows = histories.lasts - histories.follows[histories.lasts]
        rows = rows[(histories["instalment"][rows] > 0) & (histories["interest_rate"][rows] > 0)]
        rows = rows[~histories.revolves(rows)]
        due, rate, principal, term, balance = (
            histories[name][rows] for name in ("instalment", "interest_rate", "principal", "term", "balance")
        )

        def misses(monthly: Values) -> Values:
            return np.abs(principal * monthly / (1 - (1 + monthly) ** -term) / due - 1)

        monthly = (misses(rate) < 0.002) & (misses(rate / 12) > 0.02)
        first = histories.first_of(rows)
        unrepaid = (rows - first >= 6) & (balance == histories["balance"][first]) & (balance > 0)
        unrepaid &= (due > 1.5 * balance * rate / 12) & (histories.behind(rows) == 0)
        return cls(
            len(rows),
            OddRows.at(histories, rows[monthly], rate[monthly], due[monthly]),
            OddRows.at(histories, rows[unrepaid], balance[unrepaid], due[unrepaid]),
        )

    def judge(self, verdicts: Verdicts) -> None:
        form = "{} with an instalment of {}"
        if is_pattern(self.monthly_rate.loans, self.loans, 0.5):
            fix = 'If it is a monthly rate, set input.rescale = [{ columns = ["interest_rate"], by = 12 }].'
            what = "is a twelfth of the yearly rate that the instalment pays"
            verdicts.ask(self.monthly_rate, "interest_rate", what, form, fix, "scale")
        if is_pattern(self.unrepaid.loans, self.loans, 0.5):
            what = "never falls, as if it were the amount lent, though the instalment repays capital,"
            verdicts.show(self.unrepaid, "balance", what, form)
