"""Amounts are in one currency and scale: from month to month, and from one column to another."""

from collections import Counter
from dataclasses import dataclass, field
from math import exp

import numpy as np

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.findings import counted
from mspd_pipeline.ingest.panel.behaviour.verdicts import FEWEST, Verdicts, is_pattern
from mspd_pipeline.ingest.panel.shards.histories import Histories, Rows
from mspd_pipeline.ingest.panel.shards.tallies import OddRows, Tally, sum_by_month

# No month moves most of a book's loans by such a factor.
_LEAPS = {"balance": 5, "instalment": 5, "principal": 1.5}
_SWOLLEN, _OUTSIZED, _DWARFED = 3, 20, 80  # times the principal, and the last times less

Leap = tuple[str, int, int]  # a column, a month, and 1 for up or -1 for down


@dataclass(frozen=True)
class Scale(Tally):
    pairs: Counter[tuple[str, int]]  # of amounts above zero, by column and later month
    leaps: Counter[Leap]
    sizes: Counter[Leap]  # sums of their factors' logarithms
    shifts: Counter[int]  # balances whose decimal mark seems to move by two places or three, by month
    shifted: OddRows

    @classmethod
    def observe(cls, histories: Histories) -> "Scale":
        balance = histories["balance"]
        factors = balance[1:] / balance[:-1]
        rows = np.flatnonzero(((factors > 50) | (factors < 1 / 50)) & histories.follows[1:]) + 1
        places = np.abs(np.log10(factors[rows - 1]))
        rows = rows[(np.abs(np.abs(places - 2.5) - 0.5) < 0.02) & ~histories.closes[rows]]
        shifted = OddRows.at(histories, rows, balance[rows - 1], balance[rows])
        tally = cls(Counter(), Counter(), Counter(), sum_by_month(histories.month[rows]), shifted)
        for name in filter(histories.has, _LEAPS):
            amounts, months = histories[name], histories.month[1:]
            owing = amounts > 0
            paired, factor = histories.follows[1:] & owing[1:] & owing[:-1], amounts[1:] / amounts[:-1]
            tally.pairs.update({(name, month): n for month, n in sum_by_month(months[paired]).items()})
            for way, leapt in ((1, factor > _LEAPS[name]), (-1, factor < 1 / _LEAPS[name])):
                rows = np.flatnonzero(leapt & paired)
                for sums, weights in ((tally.leaps, None), (tally.sizes, way * np.log(factor[rows]))):
                    sums.update({(name, m, way): n for m, n in sum_by_month(months[rows], weights).items()})
        return tally

    def judge(self, verdicts: Verdicts) -> None:
        found = [leap for leap, count in self.leaps.items() if is_pattern(count, self.pairs[leap[:2]], 0.7)]
        if found:
            self._ask_of_the_book(verdicts, found)
        elif any(
            is_pattern(count, self.pairs["balance", month], 0.02) for month, count in self.shifts.items()
        ):
            what = "changes a hundredfold or a thousandfold from one month to the next"
            fix = "If some loans changed their unit, export every loan and month in one."
            verdicts.ask(self.shifted, "balance", what, "from {} to {}", fix, "scale")

    def _ask_of_the_book(self, verdicts: Verdicts, found: list[Leap]) -> None:
        name, month, way = first = min(found, key=lambda leap: (leap[1], leap[0]))
        factor = exp(way * self.sizes[first] / self.leaps[first])
        names = [other for other, at, _ in sorted(found) if at == month]
        names += ["arrears"] * ("instalment" in names and "arrears" in verdicts.source.fields)
        back = [at for other, at, direction in found if other == name and at > month and direction != way]
        last = f', last = "{month_label(min(back) - 1)}"' if back else ""
        power = 10.0 ** round(np.log10(factor))
        by = 1 / (power if 0.8 < factor / power < 1.25 else factor)
        columns = ", ".join(f'"{other}"' for other in names)
        verdicts.refuse(
            f"{verdicts.label(name)} is about {factor:.3g} times that of the month before in "
            f"{month_label(month)}, for {counted(self.leaps[first], 'loan')} of "
            f"{self.pairs[name, month]:,}.\n"
            "If the unit or the currency changed, export every month in one, or set "
            "input.rescale = "
            f'[{{ columns = [{columns}], by = {by:.4g}, first = "{month_label(month)}"{last} }}].',
            "scale",
        )


@dataclass(frozen=True)
class Balances(Tally):
    loans: int = 0  # whose first row has a balance and a principal
    outsized: OddRows = field(default_factory=OddRows)
    dwarfed: OddRows = field(default_factory=OddRows)  # first rows
    swollen: OddRows = field(default_factory=OddRows)  # first rows
    negated: OddRows = field(default_factory=OddRows)  # first rows, in credit by much of the principal
    owing: int = 0  # rows
    in_credit: OddRows = field(default_factory=OddRows)

    @classmethod
    def observe(cls, histories: Histories) -> "Balances":
        if not histories.has("balance"):
            return cls()
        balance, principal = histories["balance"], histories["principal"]
        outsized = np.flatnonzero(balance > _OUTSIZED * principal)
        outsized = outsized[
            (principal[outsized] > 0) & histories.delivered[outsized] & ~histories.revolves(outsized)
        ]
        firsts = np.flatnonzero(histories.delivered & ~(histories.follows & np.roll(histories.delivered, 1)))
        firsts = firsts[(principal[firsts] > 0) & ~histories.revolves(firsts)]
        negated, firsts = firsts[-4 * balance[firsts] > principal[firsts]], firsts[balance[firsts] > 0]
        swollen = firsts[balance[firsts] > _SWOLLEN * principal[firsts]]
        dwarfed = firsts[_DWARFED * balance[firsts] < principal[firsts]]
        in_credit = np.flatnonzero((balance < 0) & histories.delivered)

        def beside_principal(rows: Rows) -> OddRows:
            return OddRows.at(histories, rows, balance[rows], principal[rows])

        return cls(
            len(firsts),
            beside_principal(outsized),
            beside_principal(dwarfed),
            beside_principal(swollen),
            beside_principal(negated),
            int(((balance > 0) & histories.delivered).sum()),
            OddRows.at(histories, in_credit, balance[in_credit]),
        )

    def judge(self, verdicts: Verdicts) -> None:
        form, outsized = "{} against a principal of {}", f"is over {_OUTSIZED} times the principal"
        fix = (
            "If loans are in different currencies, name the column that says which as currency under "
            "[columns], "
            "and set ecl.exchange_rates. If a column is in other units, "
            'set input.rescale = [{ columns = ["balance"], '
            "by = 0.01 }] or the like."
        )
        if self.in_credit.loans >= FEWEST and self.in_credit.rows > 4 * self.owing:
            fix = 'If what is owed is negative, set input.rescale = [{ columns = ["balance"], by = -1 }].'
            verdicts.ask(self.in_credit, "balance", "is mostly negative", "{}", fix, "scale")
        elif is_pattern(self.outsized.loans, self.loans, 0.02):
            verdicts.ask(self.outsized, "balance", outsized, form, fix, "scale")
        elif is_pattern(self.negated.loans, self.loans, 0.02):
            fix = "Such loans would count as repaid. Export what is owed with one sign for every loan."
            verdicts.ask(self.negated, "balance", "is negative, and no mere overpayment", form, fix, "scale")
        elif is_pattern(self.swollen.loans, self.loans, 0.7):
            verdicts.ask(
                self.swollen, "balance", f"is over {_SWOLLEN} times the principal", form, fix, "scale"
            )
        elif is_pattern(self.dwarfed.loans, self.loans, 0.7):
            verdicts.ask(self.dwarfed, "balance", "is a tiny part of the principal", form, fix, "scale")
        else:
            verdicts.show(self.outsized, "balance", outsized, form)
