"""Tables of the tests on the forecast model: its checks, its backtests, and its earlier forecasts."""

import pandas as pd

from mspd_pipeline.report.formats import (
    FORECAST_NAMES,
    STATUS_NAMES,
    count,
    fixed,
    in_words,
    percent,
    yes_no,
)
from mspd_pipeline.report.published import Published
from mspd_pipeline.report.tables.layout import (
    INTERVAL,
    LOANS,
    P_VALUE,
    Table,
    figure,
    label,
    published_table,
    tabulate,
    with_interval,
    words,
)

_CUTOFF, _MONTHS, _MODEL = label("Cut-off"), figure("Months", count), label("Model", in_words(FORECAST_NAMES))
_RUN = {"cutoff": _CUTOFF, "horizon": _MONTHS, "path": label("Macro path"), "model": _MODEL}
_RATES = {
    "loans": LOANS,
    "defaults": figure("Defaults", count),
    "actual": figure("Actual", percent(2)),
    "expected": figure("Expected", percent(2)),
}
_OUTCOME = _RATES | {
    "actual_over_expected": figure("A/E", fixed(2)),
    "low": figure("95%: from", fixed(2)),
    "high": figure("to", fixed(2)),
}
_TESTS = {
    f"{test}_p_too_{side}": P_VALUE._replace(heading=f"{test.capitalize()}: too {side}")
    for test in ("jeffreys", "binomial")
    for side in ("low", "high")
}
_CHECKS = {
    "convergence": "Converged; largest coefficient",
    "actual_over_expected": "Actual over expected on the book",
    "against_roll_rates": "PD today over that of roll rates",
}


def backtest(published: Published) -> dict[str, Table]:
    def rows(**equal: object) -> pd.DataFrame:
        found = published.table("backtest", **equal)
        if found.empty:
            return found
        found = found.assign(place=found["model"].map(list(FORECAST_NAMES).index))
        return found.sort_values(["cutoff", "horizon", "place"], kind="stable")

    def groups(by: str, heading: str) -> Table:
        return tabulate(
            f"The forecast model at 12 months on the realised path, by {heading}",
            "backtest",
            rows(by=by, model="mlr", path="realised", horizon=12),
            cutoff=_CUTOFF,
            group=label(heading[0].upper() + heading[1:]),
            **_OUTCOME,
        )

    return {
        "backtest_rivals": tabulate(
            "The forecast model and its rivals, on the realised macro path",
            "backtest",
            rows(by="overall", path="realised"),
            cutoff=_CUTOFF,
            horizon=_MONTHS,
            model=_MODEL,
            **_OUTCOME,
            auc=figure("AUC", fixed(3)),
            brier=figure("Brier", fixed(5)),
        ),
        "backtest_tests": tabulate(
            "On both paths, with p-values that the PD is too low or too high",
            "backtest",
            with_interval(rows(by="overall"), fixed(3), "auc_low", "auc_high"),
            **_RUN,
            censored=figure("Censored", count),
            actual_over_expected=_OUTCOME["actual_over_expected"],
            interval=INTERVAL._replace(heading="AUC's 95% interval"),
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
        ),
        "backtest_stability": published_table(
            published,
            "PSI of the scores since the cut-off",
            "backtest_stability",
            cutoff=_CUTOFF,
            horizon=_MONTHS,
            model=_MODEL,
            psi=figure("PSI", fixed(3)),
        ),
    }


def checks(published: Published) -> dict[str, Table]:
    return {
        "forecast_checks": published_table(
            published,
            "Each form that was tried",
            "forecast_checks",
            from_state=label("From"),
            form=words("Form"),
            used=label("In use", yes_no),
            check=words("Check", in_words(_CHECKS)),
            group=label("Behind"),
            value=figure("Value", fixed(2)),
            limit=figure("Limit"),
            passed=label("Passed", yes_no),
            actual=figure("Actual, or roll rates", percent(2)),
            expected=_RATES["expected"],
        )
    }


def outcomes(published: Published) -> dict[str, Table]:
    columns = {
        "forecast_month": label("Forecast of"),
        "model_version": label("Model version"),
        "months": _MONTHS,
        "group": label("Behind"),
        **_OUTCOME,
        "status": label("Status", in_words(STATUS_NAMES)),
    }
    title, source = "Published forecasts against the defaults that followed", "forecast_outcomes"
    return {
        source: tabulate(title, source, published.table(source, group="all"), **columns),
        "outcomes_by_arrears": published_table(published, title, source, **columns),
    }
