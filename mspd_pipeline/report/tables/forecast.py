"""Tables of the forecast, its backtests and its monitoring."""

import pandas as pd

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.report.formats import MODEL_NAMES, STATUS_NAMES, count, fixed, percent
from mspd_pipeline.report.published import Published
from mspd_pipeline.report.rules import monitored_status
from mspd_pipeline.report.tables.layout import (
    INTERVAL,
    MODEL,
    P_VALUE,
    TRANSITION,
    Table,
    figure,
    label,
    name,
    side_by_side,
    tabulate,
    with_interval,
)

_TOTALS = {
    "loans": figure("Live loans", count),
    "performing": figure("Performing", count),
    "pd_12m": figure("12-month PD", percent(2)),
    "pd_lifetime": figure("Lifetime PD", percent(2)),
    "balance": figure("Balance", count),
    "ecl": figure("ECL", count),
    "loans_without_ecl": figure("Loans without ECL", count),
}
_RUN = {
    "cutoff": label("Cut-off"),
    "horizon": figure("Months", count),
    "path": label("Macro path"),
    "model": MODEL,
}
_OUTCOME = {
    "loans": figure("Loans", count),
    "censored": figure("Censored", count),
    "defaults": figure("Defaults", count),
    "actual": figure("Actual", percent(2)),
    "expected": figure("Expected", percent(2)),
    "actual_over_expected": figure("A/E", fixed(2)),
    "interval": INTERVAL,
}
_TESTS = {
    f"{test}_p_too_{side}": P_VALUE._replace(heading=f"{test.capitalize()}: too {side}")
    for test in ("jeffreys", "binomial")
    for side in ("low", "high")
}


def forecast(published: Published) -> dict[str, Table]:
    flags = [f"{row.input} {row.flag}" for row in published.rows("forecast_flags")]
    return {
        "forecast_summary": tabulate(
            "By scenario",
            "forecast_summary",
            published.table("forecast_summary"),
            scenario=name("Scenario"),
            weight=figure("Weight", percent(1)),
            **_TOTALS,
        ),
        "forecast_stages": tabulate(
            "By stage, probability-weighted",
            "forecast_stages",
            published.table("forecast_stages", scenario=WEIGHTED),
            stage=label("Stage"),
            **_TOTALS,
        ),
        "forecast_flags": tabulate(
            "Flags",
            "forecast_flags",
            published.table("forecast_flags").assign(flag=flags),
            flag=name("Flag"),
            count=figure("Count", count),
            unit=label("Of"),
        ),
        "macro_effects": tabulate(
            "Macro effects on the log-odds of default",
            "macro_effects",
            published.table("macro_effects"),
            term=name("Term"),
            log_odds_per_unit=figure("Per unit"),
            log_odds_per_deviation=figure("Per standard deviation"),
            sign=label("Sign"),
        ),
        "forecast_coefficients": tabulate(
            "Coefficients of the landmark logits",
            "forecast_coefficients",
            published.table("forecast_coefficients"),
            transition=TRANSITION,
            column=name("Column"),
            estimate=figure("Estimate"),
        ),
    }


def backtest(published: Published) -> dict[str, Table]:
    def rows(**equal: object) -> pd.DataFrame:
        found = with_interval(published.table("backtest", **equal), fixed(2))
        return found if found.empty else found.sort_values(["cutoff", "horizon"], kind="stable")

    def groups(by: str, heading: str) -> Table:
        return tabulate(
            f"The MLR at 12 months on the realised path, by {heading}",
            "backtest",
            rows(by=by, model="mlr", path="realised", horizon=12),
            cutoff=_RUN["cutoff"],
            group=label(heading[0].upper() + heading[1:]),
            **_OUTCOME,
        )

    return {
        "backtest": tabulate(
            "Actual over expected (A/E)", "backtest", rows(by="overall"), **_RUN, **_OUTCOME
        ),
        "backtest_tests": tabulate(
            "Discrimination, and p-values that the PD is too low or too high",
            "backtest",
            with_interval(rows(by="overall"), fixed(3), "auc_low", "auc_high"),
            **_RUN,
            auc=figure("AUC", fixed(3)),
            interval=INTERVAL,
            brier=figure("Brier", fixed(4)),
            **_TESTS,
        ),
        "backtest_delinquency": groups("delinquency", "payments behind"),
        "backtest_bands": groups("pd_band", "PD band"),
        "backtest_groups": tabulate(
            "Every model, path, horizon and group",
            "backtest",
            rows(),
            **_RUN,
            by=label("By"),
            group=label("Group"),
            **_OUTCOME,
            **_TESTS,
        ),
        "backtest_stability": tabulate(
            "PSI of the scores since the cut-off",
            "backtest_stability",
            side_by_side(published.table("backtest_stability"), ["cutoff", "horizon"], "model"),
            cutoff=_RUN["cutoff"],
            horizon=_RUN["horizon"],
            **{f"psi_{model}": figure(MODEL_NAMES[model], fixed(3)) for model in ("markov", "mlr")},
        ),
    }


def monitoring(published: Published) -> dict[str, Table]:
    statuses = [STATUS_NAMES[monitored_status(row)] for row in published.rows("monitoring")]
    return {
        "monitoring": tabulate(
            "Measures",
            "monitoring",
            published.table("monitoring").assign(status=statuses),
            measure=name("Measure"),
            before=figure("Expected or before"),
            now=figure("Now"),
            value=figure("Value", fixed(3)),
            threshold=figure("Threshold", "{:g}".format),
            status=label("Status"),
        )
    }
