"""A loan has one origination and one term, and does not outlive that term many times over."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.panel.behaviour.verdicts import FEWEST, Verdicts, is_pattern
from mspd_pipeline.ingest.panel.layout import IN_PLACE_OF_TERM
from mspd_pipeline.ingest.panel.shards.histories import Histories, Rows
from mspd_pipeline.ingest.panel.shards.tallies import OddRows, Tally, count_values

# Day 0 of Excel for the Mac, of SAS and of Unix, which a blank date can turn into.
_EPOCHS = (1904 * 12, 1960 * 12 - 1, 1960 * 12, 1970 * 12 - 1, 1970 * 12)
_MOST_YEARS = 40
_ENDLESS = 720  # months
_GRACE_MONTHS = 3
_BALLOON_TERMS = (6, 9, 12, 18, 24, 36)  # after which a loan may well leave most of itself to be refinanced


@dataclass(frozen=True)
class Origination(Tally):
    rows: int = 0
    loans: int = 0  # with more than one row
    changes: OddRows = field(default_factory=OddRows)
    early: OddRows = field(default_factory=OddRows)  # rows before it
    new_loans: int = 0  # that were not originated before their first row
    by_month: Counter[float] = field(default_factory=Counter)  # loans

    @classmethod
    def observe(cls, histories: Histories) -> "Origination":
        if not histories.has("origination_month"):
            return cls()
        months, changes = histories["origination_month"], histories.changes("origination_month")
        early = np.flatnonzero((histories.month < months) & histories.delivered)
        given = months[histories.lasts[histories.delivered[histories.lasts]]]
        return cls(
            int(histories.delivered.sum()),
            int((histories.lasts > histories.firsts).sum()),
            OddRows.at(histories, changes, months[changes - 1], months[changes]),
            OddRows.at(histories, early, months[early]),
            int((months[histories.firsts] >= histories.month[histories.firsts]).sum()),
            count_values(given[~np.isnan(given)]),
        )

    def _stand_ins(self) -> list[float]:
        """Months that several loans share, and that are day 0 or lie ten years from all others."""
        found = []
        for month, loans in self.by_month.items():
            near = sum(count for other, count in self.by_month.items() if abs(other - month) < 120) - loans
            if loans >= 3 and (near < loans if month in _EPOCHS else not near and len(self.by_month) > 12):
                found.append(month)
        return sorted(found)

    def judge(self, verdicts: Verdicts) -> None:
        name, otherwise = (
            "origination_month",
            'If it is some other date, set origination_month = "" under [columns].',
        )
        for month in self._stand_ins():
            verdicts.refuse(
                f"{verdicts.label(name)} is {month_label(int(month))} for {self.by_month[month]:,} loans, "
                "far from the others' dates.\n"
                'If it means "not known", set the date as written to "" under [codes.origination_month].',
                "origination",
            )
        what, form = "changes within a loan", "from {:month} to {:month}"
        if is_pattern(self.changes.loans, self.loans, 0.25):
            fix = f"{otherwise} If ids are used again, give each loan one of its own."
            verdicts.ask(self.changes, name, what, form, fix, "origination")
        else:
            verdicts.show(self.changes, name, what, form)
        what, form = "is after the row's month", "originated in {:month}"
        if self.early.loans >= FEWEST and 2 * self.early.rows > self.rows:
            verdicts.ask(self.early, name, what, form, otherwise, "origination")
        elif verdicts.months_may_be_shifted and is_pattern(self.early.loans, self.new_loans, 0.5):
            fix = (
                'If the months are stored in UTC, set input.time_zone to the lender\'s, such as "Asia/Tokyo".'
            )
            verdicts.ask(self.early, name, what, form, fix, "origination")
        elif not verdicts.request.agency:  # whose first rows can come before the month that they give
            verdicts.show(self.early, name, what, form)


@dataclass(frozen=True)
class Terms(Tally):
    steps: int = 0  # from one known term to the next
    changes: OddRows = field(default_factory=OddRows)
    # Months by which terms fall, or rise, in steps of a year at most.
    fallen: float = 0
    risen: float = 0

    @classmethod
    def observe(cls, histories: Histories) -> "Terms":
        if not histories.has("term"):
            return cls()
        terms, rows, known = histories["term"], histories.changes("term"), histories.filled("term")
        change, gaps = terms[rows] - terms[rows - 1], histories.gaps(rows)
        steady = change[(abs(change) <= gaps + 1) | (change == -12)]
        return cls(
            int((histories.follows[1:] & known[1:] & known[:-1]).sum()),
            OddRows.at(histories, rows, terms[rows - 1], terms[rows]),
            float(-steady[steady < 0].sum()),
            float(steady[steady > 0].sum()),
        )

    def judge(self, verdicts: Verdicts) -> None:
        fields, form = verdicts.source.fields, "from {} to {}"
        drift = (self.fallen - self.risen) / max(self.steps, 1) * (self.changes.rows >= FEWEST)
        if drift > 0.3 and "term" in fields:
            fix = f"If it is the months left, set remaining_term = {verdicts.header('term')} under [columns]."
            verdicts.ask(self.changes, "term", "counts down", form, fix, "term")
        elif drift < -0.7 and "term" in fields:
            fix = 'If it is the loan\'s age, set term = "" under [columns].'
            verdicts.ask(self.changes, "term", "grows by a month each month", form, fix, "term")
        elif drift < -0.7 and "remaining_term" in fields and "maturity_date" not in fields:
            fix = (
                f"If it is the whole term, set term = {verdicts.header('remaining_term')} under [columns]. "
                'If it is in years, set input.term_unit = "years".'
            )
            what = "does not count down month by month, so the term that follows from it grows"
            verdicts.ask(self.changes, "remaining_term", what, form, fix, "term")
        else:
            verdicts.show(self.changes, "term", "changes within a loan", form)


@dataclass(frozen=True)
class Lifetimes(Tally):
    """Loans in arrears run on past maturity, and revolving ones are renewed, so neither counts."""

    loans: int = 0  # with a term
    outliving: OddRows = field(default_factory=OddRows)  # three times over
    unpaid: OddRows = field(default_factory=OddRows)  # past the term, with most of the principal still owed
    priced_in_years: OddRows = field(default_factory=OddRows)
    exactly_in_years: OddRows = field(default_factory=OddRows)  # too closely for chance
    priced_in_quarters: OddRows = field(default_factory=OddRows)
    repaying: int = 0  # loans whose balance fell by much the same in their last two open months
    too_slow: OddRows = field(default_factory=OddRows)
    too_fast: OddRows = field(default_factory=OddRows)
    endless: OddRows = field(default_factory=OddRows)
    long: int = 0  # loans of 40 to 60 years, beside which a longer one is no surprise

    @classmethod
    def observe(cls, histories: Histories) -> "Lifetimes":
        if not histories.has("term"):
            return cls()
        term, balance, principal = histories["term"], histories["balance"], histories["principal"]
        start = histories["origination_month"]
        if not histories.has("origination_month"):
            start = np.repeat(histories["month"][histories.firsts], histories.lasts - histories.firsts + 1)
        age = histories.month - start
        rows = np.flatnonzero(age - term > _GRACE_MONTHS)
        in_trouble = (histories.behind(rows) > 0) | histories.holds("state", "D")[rows]
        exempt = in_trouble | histories.closes[rows] | (balance[rows] <= 0) | histories.revolves(rows)
        rows = rows[histories.delivered[rows] & ~exempt]
        outliving = rows[age[rows] > 3 * term[rows]]
        unpaid = rows[(balance[rows] > 0.6 * principal[rows]) & (term[rows] <= _MOST_YEARS)]

        lasts = histories.lasts[(term[histories.lasts] > 0) & histories.delivered[histories.lasts]]

        def priced_over(times: int, within: float = 0.01) -> Rows:
            """The loans whose instalment is the annuity of so many times their term."""
            short = lasts[times * term[lasts] <= 12 * _MOST_YEARS]
            rate, instalment = histories["interest_rate"][short] / 12, histories["instalment"][short]
            annuity = principal[short] * rate / (1 - (1 + rate) ** (-times * term[short]))
            fits = abs(instalment / annuity - 1) < within
            return short[fits & (annuity > 1.05 * principal[short] * rate)]

        latest = lasts - (histories.closes[lasts] & histories.follows[lasts])
        previous = histories.before(balance, latest)
        fall, earlier_fall = (
            previous - balance[latest],
            histories.before(balance, latest - histories.follows[latest]) - previous,
        )
        is_repaying = (abs(earlier_fall - fall) < 0.2 * fall) & (balance[latest] > 0)
        is_repaying &= (age[latest] < term[latest]) & ~histories.revolves(latest)
        latest, fall = latest[is_repaying], fall[is_repaying]
        # The months that repaying takes at this pace, over those left. For an annuity it is 1 or more.
        pace = balance[latest] / (fall / histories.gaps(latest)) / (term[latest] - age[latest])
        too_slow = latest[(pace > 8) & (term[latest] <= _MOST_YEARS) & ~np.isin(term[latest], _BALLOON_TERMS)]
        too_fast = latest[(pace < 0.35) & (term[latest] > 2 * _GRACE_MONTHS)]

        def odd(some: Rows) -> OddRows:
            return OddRows.at(histories, some, term[some], age[some])

        return cls(
            loans=len(lasts),
            outliving=odd(outliving),
            unpaid=odd(unpaid),
            priced_in_years=odd(priced_over(12)),
            exactly_in_years=odd(priced_over(12, 0.0002)),
            priced_in_quarters=odd(priced_over(3)),
            repaying=len(latest),
            too_slow=odd(too_slow),
            too_fast=odd(too_fast),
            endless=odd(lasts[(term[lasts] > _ENDLESS) & ~histories.revolves(lasts)]),
            long=int(((term[lasts] > 12 * _MOST_YEARS) & (term[lasts] <= _ENDLESS)).sum()),
        )

    def judge(self, verdicts: Verdicts) -> None:
        form, outlived = (
            "a term of {} at the age of {} months",
            "is outlived three times by a loan that is up to date",
        )
        in_doubt, fields = verdicts.request.settings.input.term_unit is None, verdicts.source.fields
        if in_doubt and not {"term", "remaining_term"}.isdisjoint(fields):
            unpaid = "is outlived by a loan that is up to date and still owes most of its principal"
            priced = "is a {} of the months that the instalment needs to repay the loan"
            for odd, of, share, what in (
                (self.outliving, self.loans, 0.2, outlived),
                (self.unpaid, self.loans, 0.3, unpaid),
                (self.priced_in_years, self.loans, 0.5, priced.format("twelfth")),
                (self.exactly_in_years, self.loans, 0.03, priced.format("twelfth")),
                (self.priced_in_quarters, self.loans, 0.9, priced.format("third")),
                (
                    self.too_slow,
                    self.repaying,
                    0.7,
                    "is far too short for the pace at which the balance falls",
                ),
                (
                    self.too_fast,
                    self.repaying,
                    0.8,
                    "is far too long for the pace at which the balance falls",
                ),
            ):
                if is_pattern(odd.loans, of, share) and 4 * of > self.loans:
                    units = ("days", "weeks") if odd is self.too_fast else ("years", "quarters")
                    if odd is self.priced_in_quarters:
                        units = ("quarters", "years")
                    fix = (
                        f'If it is in {units[0]}, set input.term_unit = "{units[0]}", or else "{units[1]}". '
                        'If it is in months, set input.term_unit = "months". '
                        "If only some loans' are not, give each of their terms in months under [codes.term]."
                    )
                    verdicts.ask(odd, "term", what, form, fix)
                    return
        verdicts.show(self.outliving, "term", outlived, form)
        if max(2, self.long) < self.endless.loans < self.loans / 2:
            name = next((one for one in IN_PLACE_OF_TERM if one in fields and "term" not in fields), "term")
            fix = f'If that means "not known" or "none", set the value as written to "" under [codes.{name}].'
            verdicts.ask(self.endless, name, "gives some loans over 60 years", form, fix, "term")
