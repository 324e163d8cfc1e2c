"""Tables of the forecast and its monitoring."""

import pandas as pd

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.report.formats import STATUS_NAMES, count, fixed, percent
from mspd_pipeline.report.published import Published
from mspd_pipeline.report.rules.study import monitored_status
from mspd_pipeline.report.tables.layout import (
    BALANCE,
    ECL,
    TRANSITION,
    Table,
    figure,
    label,
    name,
    published_table,
    tabulate,
)

_TOTALS = {
    "loans": figure("Live loans", count),
    "performing": figure("Performing", count),
    "pd_12m": figure("12-month PD", percent(2)),
    "pd_lifetime": figure("Lifetime PD", percent(2)),
    "balance": BALANCE,
    "ecl": ECL,
    "loans_without_ecl": figure("Loans without ECL", count),
}
_MEASURES = {"pd_12m": "12-month PD", "pd_lifetime": "Lifetime PD", "ecl": "ECL"}


def forecast(published: Published) -> dict[str, Table]:
    flags = [f"{row.input} {row.flag}" for row in published.rows("forecast_flags")]
    return {
        "forecast_summary": published_table(
            published,
            "By scenario",
            "forecast_summary",
            scenario=name("Scenario"),
            weight=figure("Weight", percent(1)),
            **_TOTALS,
        ),
        "forecast_stages": _stages(published),
        "forecast_intervals": _intervals(published),
        "forecast_flags": tabulate(
            "Flags",
            "forecast_flags",
            published.table("forecast_flags").assign(flag=flags),
            flag=name("Flag"),
            count=figure("Count", count),
            unit=label("Of"),
        ),
        "macro_effects": published_table(
            published,
            "Macro effects on the log-odds of default",
            "macro_effects",
            term=name("Term"),
            log_odds_per_unit=figure("Per unit"),
            log_odds_per_deviation=figure("Per standard deviation"),
            sign=label("Sign"),
        ),
        "forecast_coefficients": published_table(
            published,
            "Coefficients of the forecast model",
            "forecast_coefficients",
            transition=TRANSITION,
            column=name("Column"),
            estimate=figure("Estimate"),
        ),
    }


def _stages(published: Published) -> Table:
    stages = published.table("forecast_stages", scenario=WEIGHTED)
    total = published.table("forecast_summary", scenario=WEIGHTED).assign(stage="Total")
    rows = stages if stages.empty else pd.concat([stages, total])
    table = tabulate(
        "By stage, probability-weighted", "forecast_stages", rows, stage=label("Stage"), **_TOTALS
    )
    return table.with_totals(len(stages))


def _intervals(published: Published) -> Table:
    """One column for each measure, as each has a format of its own."""
    title, rows = "95% intervals, from the PD model alone", published.table("forecast_intervals")
    if rows.empty:
        return Table(title, "forecast_intervals")
    rows = rows.set_index("measure").reindex(list(_MEASURES))
    ends = rows[["estimate", "low", "high"]].T.reset_index(names="end")
    shares = rows[["extrapolated_share"]].T.add_suffix("_beyond").reset_index(drop=True)
    return tabulate(
        title,
        "forecast_intervals",
        ends.join(shares),
        end=label("Figure", str.capitalize),
        **{measure: _TOTALS[measure] for measure in _MEASURES},
        **{f"{key}_beyond": figure(f"Extrapolated: {words}", percent(1)) for key, words in _MEASURES.items()},
    )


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
