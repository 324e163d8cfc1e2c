"""The validation report: one self-contained page, made from the published results alone."""

import base64
import tomllib
from pathlib import Path

import pandas as pd

from mspd_pipeline.report.finding import finding
from mspd_pipeline.report.formats import STATUS_NAMES
from mspd_pipeline.report.published import FEW_EVENTS, Published
from mspd_pipeline.report.rendering import render
from mspd_pipeline.report.summary import notes, summarise
from mspd_pipeline.report.tables import report_tables

# In the page's order. Each has a template of its name in templates/sections.
SECTIONS = {
    "data": "Data",
    "matrix": "Transition matrix",
    "rates": "Actual against expected",
    "discrepancy": "Average discrepancy",
    "curves": "PD term-structures",
    "sample": "Sample and inputs",
    "markov": "Markov assumption",
    "beta": "Beta regression",
    "mlr": "Multinomial logit",
    "terms": "Terms and their selection",
    "forecast": "Forecast",
    "backtest": "Backtest",
    "monitoring": "Monitoring",
    "lineage": "Lineage",
    "signatures": "Sign-off",
}


def write_report(results: Path, path: Path) -> None:
    published = Published.read(results)
    settings = (results / "settings.toml").read_text(encoding="utf-8")
    figures = sorted((results / "figures").glob("*.png"))
    total = published.forecast
    render(
        "report.html",
        path,
        sections=SECTIONS,
        statuses=STATUS_NAMES,
        few_events=FEW_EVENTS,
        finding=finding(published),
        summary=summarise(published),
        notes=notes(published),
        tables=report_tables(published),
        images={figure.stem: base64.b64encode(figure.read_bytes()).decode() for figure in figures},
        book=published.row("data_summary"),
        version=published.row("model_version"),
        run=published.row("run"),
        frozen=published.frozen,
        total=total,
        has_ecl=bool(total and pd.notna(total.ecl)),
        matrix={
            row.from_state + row.to_state: row.probability for row in published.rows("transition_matrix")
        },
        settings=tomllib.loads(settings),
        settings_text=settings,
        terms_text=(results / "model_terms.toml").read_text(encoding="utf-8"),
    )
