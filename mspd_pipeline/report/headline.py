"""What the report and the terminal open with: the provision, whether to trust it, and why it moved."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.provisions.flags import THIN_LGD
from mspd_pipeline.provisions.opening import CORRECTED
from mspd_pipeline.report.formats import amount, change, count, counted, listed, percent, share, signed
from mspd_pipeline.report.published import Published
from mspd_pipeline.report.rules.provision import model_checks, outcome_in_words, reconciled
from mspd_pipeline.report.sections import is_of_the_study
from mspd_pipeline.report.summary import notes
from mspd_pipeline.report.waterfall import Waterfall

_CAUSES_NAMED = 3
_BACKTESTS = {"passed": "Backtest passed", "attention": "Backtest missed"}


class Line(NamedTuple):
    text: str
    status: str = ""  # where it is a verdict


class Answer(NamedTuple):
    question: str
    answer: str
    lines: list[Line]
    status: str = ""


class Headline(NamedTuple):
    alerts: list[str]  # to be read before any figure
    provision: Answer
    trust: Answer
    movement: Answer
    caveats: list[str]  # the provision's other notes that need attention

    @property
    def answers(self) -> list[Answer]:
        return [self.provision, self.trust, self.movement]


def headline(published: Published) -> Headline:
    alerts = [row.text for row in published.rows("forecast_status", status="attention")]
    alerts += [row.note for row in published.rows("notes") if row.note.startswith(CORRECTED)]
    # Those on the forecast come before those on the tape.
    caveats = [
        note.text
        for note in sorted(notes(published), key=lambda note: note.section == "data")
        if note.level == "attention" and not is_of_the_study(note.section)
        if not note.text.startswith((CORRECTED, THIN_LGD))
    ]
    return Headline(alerts, _provision(published), _trust(published), _movement(published), caveats)


def _provision(published: Published) -> Answer:
    question, total = f"What is the provision at {published.last_month}?", published.total
    if total is None:
        return Answer(
            question, "No live loans", [Line("No loan is live, so there is nothing to provide for.")]
        )
    if published.has_ecl:
        return Answer(question, amount(total.ecl), [*_ecl(published, total), _pds(published)])
    why = [row.note for row in published.rows("notes", asset="loan_forecasts") if row.note.startswith("ECL")]
    lines = [Line(text) for text in why or ["An expected credit loss (ECL) needs balances and an LGD."]]
    return Answer(question, "No ECL: PDs only" if published.forecast else "No ECL", [*lines, _pds(published)])


def _ecl(published: Published, total: Any) -> Iterator[Line]:
    scenarios = sum(row.scenario != WEIGHTED for row in published.rows("forecast_summary"))
    weighted = f", weighted over {scenarios} scenarios" * (scenarios > 1)
    loans = counted(total.loans - total.loans_without_ecl, "live loan")
    whole = total.balance > 0 and not total.loans_without_ecl
    cover = (
        f": {percent(2)(total.ecl / total.balance)} of a balance of {amount(total.balance)}" if whole else ""
    )
    yield Line(f"It is the expected credit loss (ECL) on {loans}{weighted}{cover}.")
    if total.loans_without_ecl:
        left_out = counted(total.loans_without_ecl, "live loan")
        yield Line(f"It leaves out {left_out} without a balance or an LGD.", "attention")
    interval = published.row("forecast_intervals", measure="ecl")
    if interval and interval.low < interval.high:
        yield Line(
            f"95% interval: {amount(interval.low)} to {amount(interval.high)}. "
            "It covers the error in the PD, not in the LGD or the scenarios."
        )
    if interval and pd.notna(interval.extrapolated_share):
        yield Line(
            f"{share(interval.extrapolated_share).capitalize()} of it rests on extrapolation, "
            "beyond the ages and horizons that the book has shown."
        )


def _pds(published: Published) -> Line:
    if not (total := published.forecast):
        return Line("There is no probability of default (PD): no performing loan could be scored.")

    def with_interval(measure: str) -> str:
        row, show = published.row("forecast_intervals", measure=measure), percent(2)
        ends = f" ({show(row.low)} to {show(row.high)})" if row and row.low < row.high else ""
        return show(getattr(total, measure)) + ends

    return Line(
        f"Performing loans' mean probability of default (PD) is {with_interval('pd_12m')} in 12 months, "
        f"and {with_interval('pd_lifetime')} over their lives."
    )


def _trust(published: Published) -> Answer:
    verdict, doubted = published.verdict, published.rows("forecast_status", status="attention")
    lines = [Line(verdict.text, verdict.status)] if verdict else []
    if doubted:
        lines.append(Line("A model failed its checks against the book: see above.", "attention"))
    else:
        lines += [Line(case.words, case.status) for case in model_checks(published, from_state="P")]
    lines += [
        *(Line(row.note, "attention") for row in published.rows("notes") if row.note.startswith(THIN_LGD)),
        *_earlier_forecasts(published),
        *(Line(case.words, case.status) for case in reconciled(published)),
        *_untested(published),
    ]

    question = "Can it be trusted?"
    if any(row.needs_refit for row in doubted):
        return Answer(question, "Needs a refit", lines, "attention")
    if doubted:
        tried_first = published.row("forecast_checks", from_state=doubted[0].from_state)
        gave_way = tried_first and not tried_first.used
        return Answer(
            question, "Simpler model in use" if gave_way else "Model fails a check", lines, "attention"
        )
    if verdict is None or verdict.status not in _BACKTESTS:
        ran = verdict and verdict.models
        return Answer(question, "Backtest too thin" if ran else "Not backtested", lines, "not_evaluated")
    if verdict.status == "passed" and any(line.status == "attention" for line in lines):
        return Answer(question, "Passed, with doubts", lines, "attention")
    return Answer(question, _BACKTESTS[verdict.status], lines, verdict.status)


def _untested(published: Published) -> Iterator[Line]:
    """The tests are of the PD, and much of an allowance is on loans whose PD is 1."""
    if published.has_ecl and published.total.ecl > 0:
        defaulted = published.row("forecast_stages", scenario=WEIGHTED, stage=3)
        part = defaulted.ecl / published.total.ecl if defaulted else 0
        alone = f" Stage 3, {share(part)} of the ECL, rests on it alone." if part > 0 else ""
        yield Line(f"The LGD has no backtest.{alone}", "not_evaluated")


def _earlier_forecasts(published: Published) -> Iterator[Line]:
    """The longest test, or the longest that failed."""
    if tests := published.rows("forecast_outcomes", group="all"):
        row = max(tests, key=lambda row: (row.status == "attention", row.months, row.forecast_month))
        yield Line(f"The forecast of {outcome_in_words(row)}.", row.status)


def _movement(published: Published) -> Answer:
    question, movement = "Why did it move?", published.table("allowance_movement")
    if movement.empty:
        first = "There is no earlier provision. After `mspd refresh`, this gives each cause of the change."
        return Answer(question, "First publication", [Line(first)])
    month = movement["opening_month"].iloc[0]
    since = f"at {month}" if month != published.last_month else f"as last published for {month}"
    if (waterfall := Waterfall.of(movement)) is None:
        before, now = (
            movement.loc[movement["cause"] == end, "loans"].sum() for end in ("opening", "closing")
        )
        loans = f"Live loans went from {count(before)} {since} to {count(now)}."
        return Answer(question, "No ECL to compare", [Line(loans)])

    lines, moved = (
        [Line(f"It was {amount(waterfall.opening)} {since}.")],
        waterfall.closing - waterfall.opening,
    )
    if not waterfall.steps:
        return Answer(question, "Unchanged", lines)
    for words, sign in (("Raised", 1), ("Lowered", -1)):
        steps = sorted((step for step in waterfall.steps if sign * step.ecl > 0), key=lambda s: -abs(s.ecl))
        if named := [f"{_in_a_sentence(step.name)} ({signed(step.ecl)})" for step in steps[:_CAUSES_NAMED]]:
            lines.append(Line(f"{words}{' most' * (len(steps) > len(named))} by {listed(named)}."))
    relative = f" ({change(moved / waterfall.opening)})" if waterfall.opening > 0 else ""
    return Answer(question, signed(moved) + relative, lines)


def _in_a_sentence(name: str) -> str:
    return name if name.isupper() else name[0].lower() + name[1:]
