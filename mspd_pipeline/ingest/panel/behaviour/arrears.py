"""Arrears grow no faster than time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mspd_pipeline.ingest.panel.behaviour.verdicts import FEWEST, Verdicts, is_pattern
from mspd_pipeline.ingest.panel.layout import DELINQUENCY
from mspd_pipeline.ingest.panel.shards.histories import Histories
from mspd_pipeline.ingest.panel.shards.tallies import OddRows, Tally, count_values

_UNITS = {"payments_in_arrears": 1, "days_past_due": 30}
# In payments. Real tapes jump by a few, when a payment is reversed or a due date moves.
_SLACK, _LATE, _FAR = 2, 3, 12
_WHAT, _FORM = "grows faster than time", "from {} to {}"


@dataclass(frozen=True)
class ArrearsCounts(Tally):
    """Of payments or of days."""

    known: int = 0
    zeros: int = 0
    ones: int = 0
    crossings: int = 0  # from less than _LATE to it or more
    far_crossings: int = 0  # of those, jumps to _FAR or more
    creeps: int = 0  # rises by one, of a value above zero
    rises: int = 0  # rises by a payment's worth, or nearly
    moves: int = 0  # from month to month, either way
    falls: int = 0  # in a loan that goes on
    stays: OddRows = field(default_factory=OddRows)  # at a value above zero
    early_stays: OddRows = field(default_factory=OddRows)  # of those, short of _LATE
    above_one: int = 0
    jumps: OddRows = field(default_factory=OddRows)
    # By the value reached: in any way, by a jump, and by a jump that the next row undoes.
    arrivals: Counter[float] = field(default_factory=Counter)
    jumps_to: Counter[float] = field(default_factory=Counter)
    undone: Counter[float] = field(default_factory=Counter)

    @classmethod
    def observe(
        cls, histories: Histories, name: str, stated: Mapping[str, Sequence[float]]
    ) -> "ArrearsCounts":
        if not histories.has(name):
            return cls()
        values, unit = histories[name], _UNITS[name]
        rows = np.flatnonzero(values > 0)
        rows = rows[histories.delivered[rows] & ~histories.closes[rows]]
        now, before, follows = values[rows], histories.before(values, rows), histories.follows[rows]
        # Before its first row, a loan was up to date at its origination, or at worst 20 years ago.
        age = np.nan_to_num(histories.month[rows] - histories["origination_month"][rows], nan=240)
        start, months = (
            np.where(follows, before, 0),
            np.where(follows, histories.gaps(rows), np.maximum(age, 0)),
        )
        excess = (now - start) / unit - months
        # A loan in default may jump from one wide bucket to the next.
        jumped = (excess > np.where(start < _LATE * unit, _SLACK, 2 * _FAR)) & ~np.isin(
            now, stated.get(name, [])
        )
        crossed = (before < _LATE * unit) & (now >= _LATE * unit)
        moves, stayed = histories.changes(name), now == before
        stayed_early = stayed & (now < _LATE * unit)
        return cls(
            known=int((histories.filled(name) & histories.delivered).sum()),
            zeros=int((values == 0).sum()),
            ones=int((now == 1).sum()),
            crossings=int(crossed.sum()),
            far_crossings=int((crossed & jumped & (now >= _FAR * unit)).sum()),
            creeps=int(((before > 0) & (now == before + 1)).sum()),
            rises=int((now - before >= 0.9 * unit).sum()),
            moves=len(moves),
            falls=int(((values[moves] < values[moves - 1]) & ~histories.closes[moves]).sum()),
            stays=OddRows.at(histories, rows[stayed], now[stayed]),
            early_stays=OddRows.at(histories, rows[stayed_early], now[stayed_early]),
            above_one=int((now > 1).sum()),
            jumps=OddRows.at(histories, rows[jumped], start[jumped], now[jumped]),
            arrivals=count_values(now[(now != before) & (now >= _LATE * unit) & (follows | jumped)]),
            jumps_to=count_values(now[jumped]),
            undone=count_values(now[jumped & (histories.after(values, rows) < _LATE * unit)]),
        )

    def _stand_ins(self, unit: int) -> list[int]:
        """The values that loans mostly reach by a jump, and that are far off or gone a month later."""
        found = []
        for value, jumps in self.jumps_to.most_common():
            made_up = (value > 70 and len(set(str(int(value)))) == 1) or value > 5 * _FAR * unit
            far = value >= _FAR * unit and jumps >= (3 if made_up else FEWEST)
            fleeting = value >= (1 if made_up else 2) * _LATE * unit and is_pattern(
                self.undone[value], jumps, 0.8
            )
            if 2 * jumps > self.arrivals[value] and (far or fleeting):
                found.append(int(value))
        return found

    def judge(self, verdicts: Verdicts, name: str) -> None:
        stand_ins, header = self._stand_ins(_UNITS[name]), verdicts.header(name)
        many = self.far_crossings >= 2 * FEWEST and self.far_crossings > 0.2 * self.crossings
        as_days = f"If it counts days, set days_past_due = {header} under [columns]. "
        as_days *= name == "payments_in_arrears"
        if not self.moves and self.stays.loans >= FEWEST and self.stays.rows >= 10 * FEWEST:
            fix = "If it is each loan's latest or worst, export it as it stood in each month."
            verdicts.ask(self.stays, name, "never changes within a loan", "at {}", fix, "arrears")
        elif not self.falls and self.early_stays.rows > 5 * self.early_stays.loans >= 10 * FEWEST:
            what = "never falls, though loans stay a payment or two behind for months"
            fix = (
                "If it is each loan's worst so far, or a running count, export it as it stood in each month."
            )
            verdicts.ask(self.early_stays, name, what, "at {}", fix, "arrears")
        elif stand_ins and len(stand_ins) <= 3 and not (as_days and 28 <= min(stand_ins) <= 31):
            codes = " and ".join(f'{value} = ""' for value in stand_ins)
            fix = (
                f'If {" and ".join(map(str, stand_ins))} means "not known", set {codes} under [codes.{name}].'
            )
            fix += " If it means up to date, set it to 0 there."
            verdicts.ask(self.jumps, name, _WHAT, _FORM, fix, "arrears")
        elif stand_ins or many:
            fix = f'{as_days}Values that mean "not known" can be set to "" under [codes.{name}].'
            verdicts.ask(self.jumps, name, _WHAT, _FORM, fix, "arrears")
        else:
            verdicts.show(self.jumps, name, _WHAT, _FORM)
        if name == "days_past_due" and self.creeps >= FEWEST and not self.rises:
            verdicts.refuse(
                f"{verdicts.label(name)} grows by 1 in a month, and never by 30.\n"
                f"If it counts payments, set payments_in_arrears = {header} under [columns].",
                "arrears",
            )
        is_alone = verdicts.source.fields.keys() & {*DELINQUENCY, "default_flag"} == {name}
        if is_alone and not self.above_one and self.stays.loans >= FEWEST:
            verdicts.show(self.stays, name, "is never above 1, as if it were a flag, and stays there")
        if not self.zeros and self.known >= 10 * FEWEST and self.ones > 0.6 * self.known:
            verdicts.refuse(
                f"{verdicts.label(name)} is never 0 and mostly 1, as a rating is on which 1 is up to date.\n"
                f"Say what each value means under [codes.{name}]: 1 = 0, and so on.",
                "arrears",
            )


@dataclass(frozen=True)
class ArrearsAmounts(Tally):
    """A loan that is called up owes everything at once, so only a book that always does so is doubted."""

    starts: int = 0  # of arrears, from none
    jumps: OddRows = field(default_factory=OddRows)
    missed: int = 0  # rows that owe half an instalment or more
    slight: OddRows = field(default_factory=OddRows)  # the others that are not 0
    called_up: OddRows = field(default_factory=OddRows)  # rows whose instalment leaps to the whole balance

    @classmethod
    def observe(cls, histories: Histories) -> "ArrearsAmounts":
        if not histories.has("arrears", "instalment"):
            return cls()
        arrears, instalment = histories["arrears"], histories["instalment"]
        rows = np.flatnonzero(arrears > 0)
        rows = rows[(histories.before(arrears, rows) <= 0) & (instalment[rows] > 0) & ~histories.closes[rows]]
        far = rows[arrears[rows] > (_FAR + histories.gaps(rows)) * instalment[rows]]
        missed = 2 * arrears >= instalment
        slight = np.flatnonzero((2 * arrears < instalment) & (arrears != 0))
        late = np.flatnonzero(arrears > 0)
        usual = histories.before(instalment, late)
        leaps = (usual > 0) & (instalment[late] > 3 * usual) & (histories.before(arrears, late) > usual)
        leaps &= (instalment[late] > 0.9 * histories["balance"][late]) & ~histories.closes[late]
        return cls(
            len(rows),
            OddRows.at(histories, far, arrears[far], instalment[far]),
            int((missed & (arrears > 0)).sum()),
            OddRows.at(histories, slight, arrears[slight], instalment[slight]),
            OddRows.at(histories, late[leaps], usual[leaps], instalment[late[leaps]]),
        )

    def judge(self, verdicts: Verdicts) -> None:
        form = "from 0 to {}, with an instalment of {}"
        alone = verdicts.arrears_stand_alone
        if alone and self.called_up.loans >= FEWEST:
            what = "becomes the whole balance of a loan in arrears, so that the loan seems to cure"
            fix = "Export the instalment of the contract, or 0 once a loan is called up."
            verdicts.ask(self.called_up, "instalment", what, "from {} to {}", fix, "arrears")
        elif alone and not self.missed and self.slight.loans >= 2 * FEWEST:
            fix = (
                f"If it counts payments, set payments_in_arrears = {verdicts.header('arrears')} "
                "under [columns]. "
                'If what is overdue is negative, set input.rescale = [{ columns = ["arrears"], by = -1 }].'
            )
            what = "never reaches half an instalment, though it is not 0"
            verdicts.ask(self.slight, "arrears", what, "{} against {}", fix, "arrears")
        elif self.jumps.rows >= 2 * FEWEST and self.jumps.rows > 0.8 * self.starts:
            fix = (
                'If it is not the amount overdue, set arrears = "" under [columns]. If it is in other units '
                'than the instalment, set input.rescale = [{ columns = ["arrears"], by = 0.01 }] or the like.'
            )
            verdicts.ask(self.jumps, "arrears", _WHAT, form, fix, "arrears")
        else:
            verdicts.show(self.jumps, "arrears", _WHAT, form)
