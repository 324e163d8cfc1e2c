"""The report: one self-contained page, made from the published results alone."""

import base64
import tomllib
from pathlib import Path

from mspd_pipeline.report.finding import finding
from mspd_pipeline.report.formats import STATUS_NAMES
from mspd_pipeline.report.headline import headline
from mspd_pipeline.report.published import FEW_EVENTS, Published
from mspd_pipeline.report.rendering import render
from mspd_pipeline.report.rules.provision import model_checks
from mspd_pipeline.report.sections import PARTS, is_of_the_study
from mspd_pipeline.report.summary import notes, summarise
from mspd_pipeline.report.tables import report_tables


def write_page(published: Published, results: Path, path: Path) -> None:
    settings = (results / "settings.toml").read_text(encoding="utf-8")
    figures, summary = sorted((results / "figures").glob("*.png")), summarise(published)
    render(
        "report.html",
        path,
        parts=PARTS,
        statuses=STATUS_NAMES,
        few_events=FEW_EVENTS,
        headline=headline(published),
        finding=finding(published),
        summary=summary,
        provision_summary=[entry for entry in summary if not is_of_the_study(entry.section)],
        study_summary=[entry for entry in summary if is_of_the_study(entry.section)],
        notes=notes(published),
        tables=report_tables(published),
        images={figure.stem: base64.b64encode(figure.read_bytes()).decode() for figure in figures},
        book=published.row("data_summary"),
        version=published.row("model_version"),
        run=published.row("run"),
        frozen=published.frozen,
        total=published.forecast,
        has_ecl=published.has_ecl,
        verdicts=published.rows("backtest_verdict"),
        model_checks=model_checks(published),
        matrix={
            row.from_state + row.to_state: row.probability for row in published.rows("transition_matrix")
        },
        settings=tomllib.loads(settings),
        settings_text=settings,
        terms_text=(results / "model_terms.toml").read_text(encoding="utf-8"),
    )
