"""Rules on the provision: its data, the forecast model that makes it, and its monitoring."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from mspd_pipeline.provisions.reconciliation import ITEMS
from mspd_pipeline.report.formats import amount, count, counted, fixed, percent
from mspd_pipeline.report.published import FEW_EVENTS, Published
from mspd_pipeline.report.rules.cases import (
    CALIBRATED,
    CALIBRATED_IN_WORDS,
    NO_MONTH_END,
    Case,
    Rule,
    Status,
    judged_ratio,
)


def _backtests(published: Published) -> Iterator[Case]:
    return (Case(row.status, row.text) for row in published.rows("backtest_verdict"))


def model_checks(published: Published, **equal: object) -> list[Case]:
    """Checks that fail only beyond chance prove nothing on a few defaults."""
    cases = [Case(row.status, row.text) for row in published.rows("forecast_status", **equal)]
    checks = published.rows("forecast_checks", from_state="P", used=True)
    passed = cases and all(case.status == "passed" for case in cases)
    if passed and checks and max(check.defaults for check in checks) < FEW_EVENTS:
        return [Case("not_evaluated", "The book has too few defaults to check the forecast model against.")]
    return cases


def _longer_backtests(published: Published) -> Iterator[Case]:
    for row in published.rows("backtest", model="mlr", path="realised", by="overall"):
        if row.horizon > 12:
            subject, surely_out = f"{row.cutoff}, {row.horizon} months", row.low > CALIBRATED[1]
            surely_out |= row.high < CALIBRATED[0]
            yield judged_ratio(subject, row.actual_over_expected, row.defaults, surely_out)


def outcome_in_words(row: Any) -> str:
    return (
        f"{row.forecast_month} expected {fixed(1)(row.expected * row.loans)} defaults in "
        f"{counted(row.months, 'month')}, and there {'was' if row.defaults == 1 else 'were'} "
        f"{count(row.defaults)}"
    )


def _earlier_forecasts(published: Published) -> Iterator[Case]:
    """Each forecast at the longest span that has passed."""
    rows = sorted(published.rows("forecast_outcomes", group="all"), key=lambda row: row.months)
    for _, row in sorted({row.forecast_month: row for row in rows}.items()):
        yield Case(row.status, outcome_in_words(row))


def reconciled(published: Published) -> Iterator[Case]:
    items = {row.item: row for row in published.rows("reconciliation")}
    tape = items.pop("tape", None)
    if tape is None or pd.isna(tape.balance):
        return
    loans, balance = (sum(getattr(row, name) for row in items.values()) for name in ("loans", "balance"))
    words = f"The tape's {counted(tape.loans, 'open loan')}" + f", owing {amount(tape.balance)}," * bool(
        balance
    )
    if loans != tape.loans or not math.isclose(balance, tape.balance, abs_tol=0.005):
        yield Case(
            "attention", f"{words} do not reconcile: the items hold {count(loans)}, and {amount(balance)}."
        )
        return
    provided = items.pop("provided_for").loans
    excluded = [
        f"{count(row.loans)} {ITEMS[item][0].lower()}{ITEMS[item][1:]}"
        for item, row in items.items()
        if row.loans
    ]
    parts = f"{count(provided)} provided for; {'; '.join(excluded)}" if excluded else "all are provided for"
    yield Case("passed", f"{words} reconcile: {parts}." if loans else "The tape has no open loan.")


def _data_quality(published: Published) -> Iterator[Case]:
    rows = published.rows("data_quality")
    yield from (Case("attention", f"{row.what}: {count(row.count)}") for row in rows if row.count != 0)
    if rows and all(row.count == 0 for row in rows):
        yield Case("passed", "Nothing was dropped, changed or censored.")


def _familiar(published: Published) -> Iterator[Case]:
    flags = published.rows("forecast_flags")
    yield from (Case("attention", f"{row.input} {row.flag}: {count(row.count)} {row.unit}") for row in flags)
    if not flags and "forecast_flags" in published.tables and published.forecast:
        yield Case("passed", f"No flag on {count(published.forecast.loans)} live loans or on any scenario.")


def _monitored(checks: tuple[str, ...], show: Callable[[float], str], published: Published) -> Iterator[Case]:
    for row in (row for row in published.rows("monitoring") if row.check in checks):
        status: Status = "not_evaluated" if pd.isna(row.value) else row.status
        yield Case(status, f"{row.measure} ({show(row.value)}; threshold {show(row.threshold)})")


def _stable_inputs(published: Published) -> Iterator[Case]:
    cases = list(_monitored(("inputs_are_stable",), fixed(3), published))
    yield from (case for case in cases if case.status != "passed")
    if stable := sum(case.status == "passed" for case in cases):
        yield Case("passed", f"Within the threshold: {counted(stable, 'input')} of {len(cases)}.")


RULES = (
    Rule(
        "Forecast model: backtest",
        "backtest",
        "Fitted up to a cut-off, its 12-month actual over expected is near 1, or within chance of it, "
        "in all and at each starting arrears.",
        _backtests,
    ),
    Rule(
        "Forecast model: longer backtests",
        "backtest",
        f"Beyond 12 months, actual over expected on the realised macro path is {CALIBRATED_IN_WORDS}.",
        _longer_backtests,
        "None has been run: `mspd backtest --cutoff` takes a month two or three years back.",
    ),
    Rule(
        "Forecast model: checks",
        "checks",
        "The full model converged, and agrees with the book's own defaults at each starting arrears.",
        model_checks,
    ),
    Rule(
        "Forecast model: earlier forecasts",
        "outcomes",
        "The defaults since each published forecast are near what it expected, or within chance of it.",
        _earlier_forecasts,
        "No month-end has passed since a forecast was published.",
    ),
    Rule(
        "Forecast model: inputs",
        "forecast",
        "No input is outside its training range, of an unseen category, or stood in for.",
        _familiar,
        "There is no forecast to judge.",
    ),
    Rule(
        "Reconciliation",
        "reconciliation",
        "The tape's last month equals what is provided for, plus named exclusions.",
        reconciled,
    ),
    Rule(
        "Data quality",
        "data",
        "No row is dropped or changed, and no loan has a gap or vanishes.",
        _data_quality,
    ),
    Rule(
        "Monitoring: inputs",
        "monitoring",
        "Each input's PSI since the fit is at most monitoring.psi.",
        _stable_inputs,
        NO_MONTH_END,
    ),
    Rule(
        "Monitoring: PD and ECL",
        "monitoring",
        "Each has moved by at most monitoring.pd_move or monitoring.ecl_move.",
        partial(_monitored, ("pd_move", "ecl_move"), percent(1)),
        "There is no earlier month-end to compare with.",
    ),
)
