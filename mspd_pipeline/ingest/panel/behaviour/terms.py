"""A loan has one origination and one term, and does not outlive that term many times over."""

from dataclasses import dataclass, field

import numpy as np

from mspd_pipeline.ingest.panel.behaviour.verdicts import FEWEST, Verdicts, is_pattern
from mspd_pipeline.ingest.panel.shards.histories import Histories
from mspd_pipeline.ingest.panel.shards.tallies import OddRows, Tally

_MOST_YEARS = 40
_GRACE_MONTHS = 3


@dataclass(frozen=True)
class Origination(Tally):
    rows: int = 0
    loans: int = 0  # with more than one row
    changes: OddRows = field(default_factory=OddRows)
    early: OddRows = field(default_factory=OddRows)  # rows before it

    @classmethod
    def observe(cls, histories: Histories) -> "Origination":
        if not histories.has("origination_month"):
            return cls()
        months, changes = histories["origination_month"], histories.changes("origination_month")
        early = np.flatnonzero((histories.month < months) & histories.delivered)
        return cls(
            int(histories.delivered.sum()),
            int((histories.lasts > histories.firsts).sum()),
            OddRows.at(histories, changes, months[changes - 1], months[changes]),
            OddRows.at(histories, early, months[early]),
        )

    def judge(self, verdicts: Verdicts) -> None:
        name, otherwise = (
            "origination_month",
            'If it is some other date, set origination_month = "" under [columns].',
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
        elif (
            drift < -0.7
            and "remaining_term" in fields
            and fields.keys().isdisjoint({"term", "maturity_date"})
        ):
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
        short = lasts[term[lasts] <= _MOST_YEARS]
        rate, instalment = histories["interest_rate"][short] / 12, histories["instalment"][short]
        annuity = principal[short] * rate / (1 - (1 + rate) ** (-12 * term[short]))
        in_years = short[(abs(instalment / annuity - 1) < 0.01) & (annuity > 1.05 * principal[short] * rate)]
        odd = (OddRows.at(histories, some, term[some], age[some]) for some in (outliving, unpaid, in_years))
        return cls(len(lasts), *odd)

    def judge(self, verdicts: Verdicts) -> None:
        form, outlived = (
            "a term of {} at the age of {} months",
            "is outlived three times by a loan that is up to date",
        )
        fix = 'If it is in years, set input.term_unit = "years". If not, set input.term_unit = "months".'
        in_doubt = verdicts.request.settings.input.term_unit is None
        if in_doubt and not {"term", "remaining_term"}.isdisjoint(verdicts.source.fields):
            for odd, share, what in (
                (self.outliving, 0.2, outlived),
                (
                    self.unpaid,
                    0.3,
                    "is outlived by a loan that is up to date and still owes most of its principal",
                ),
                (
                    self.priced_in_years,
                    0.5,
                    "is a twelfth of the months that the instalment needs to repay the loan",
                ),
            ):
                if is_pattern(odd.loans, self.loans, share):
                    verdicts.ask(odd, "term", what, form, fix)
                    return
        verdicts.show(self.outliving, "term", outlived, form)
