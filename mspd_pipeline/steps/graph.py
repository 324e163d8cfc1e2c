"""The last two steps, and the whole graph."""

import shutil

import pandas as pd

from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.report.page import write_report
from mspd_pipeline.steps.backtesting import backtest
from mspd_pipeline.steps.comparison import discrepancy, term_structures, transition_rates
from mspd_pipeline.steps.development import input_summary
from mspd_pipeline.steps.diagnostics import (
    beta_diagnostics,
    mlr_diagnostics,
    representativeness,
    sojourn_times,
)
from mspd_pipeline.steps.forecasting import loan_forecasts
from mspd_pipeline.steps.monitoring import monitoring, month_end
from mspd_pipeline.steps.panel import book_summary
from mspd_pipeline.steps.scenarios import scenarios
from mspd_pipeline.steps.scoring import mlr_scores
from mspd_pipeline.steps.step import Step, step, with_ancestors
from mspd_pipeline.steps.work import NOTES, Work
from mspd_pipeline.store.fingerprints import code_version, library_versions
from mspd_pipeline.store.folder import now
from mspd_pipeline.store.manifest import Manifest
from mspd_pipeline.store.publishing import RESULTS, gather_results
from mspd_pipeline.store.tables import read_parquet

_DRAWN = [
    representativeness,
    sojourn_times,
    beta_diagnostics,
    mlr_diagnostics,
    mlr_scores,
    discrepancy,
    term_structures,
    transition_rates,
    scenarios,
    loan_forecasts,
    monitoring,
    backtest,
]


@step("report", _DRAWN)
def figures(work: Work) -> None:
    """Every figure in the report: one row per file, with the asset that drew it."""
    rows = [
        (path.stem, source.name, f"figures/{path.name}")
        for source in _DRAWN
        for path in sorted((work.path(source) / RESULTS / "figures").glob("*.png"))
    ]
    work.save("figures", pd.DataFrame(rows, columns=["figure", "asset", "file"]))


@step(
    "report",
    [book_summary, input_summary, figures],
    also=lambda manifest: {"settings": manifest.settings.model_dump()},
)
def validation_report(work: Work) -> None:
    """The report, as one self-contained page. Materialising it publishes all the results together."""
    manifest = work.manifest
    if stale := [other.name for other in STEPS[:-1] if other.changed_inputs(manifest)]:
        raise MspdError(f"Nothing was published, because {', '.join(stale)} must be materialised first.")
    notes = [pd.DataFrame(columns=["level", "note", "asset"])]
    for other in (other for other in STEPS[:-1] if not other.month_versions):
        if (work.path(other) / f"{NOTES}.parquet").exists():
            notes.append(read_parquet(work.path(other) / f"{NOTES}.parquet").assign(asset=other.name))
    work.save(NOTES, pd.concat(notes).astype(str))
    about = {
        "created": now(),
        "run_id": work.run_id,
        "simulated": manifest.simulated,
        "model_version": manifest.model_version,
        "code_version": code_version(),
        **library_versions(),
    }
    work.save("run", pd.DataFrame([about]))
    work.result_file("settings.toml").write_text(manifest.settings.to_toml(), encoding="utf-8")

    everything = work.draft.workspace()
    gather_results(work.draft.folder, manifest.only({other.name for other in STEPS[:-1]}), everything)
    shutil.copytree(work.out / RESULTS, everything, dirs_exist_ok=True)
    write_report(everything, work.result_file("report.html"))
    manifest.month_ends[month_label(manifest.last_month)] = month_end(work)


STEPS = with_ancestors(validation_report)


def stale_steps(manifest: Manifest) -> list[Step]:
    """The steps whose inputs have changed, and all below them. Frozen steps wait for a refit."""
    stale: list[Step] = []
    for current in STEPS:
        may_follow = (manifest.refit or not current.frozen) and not current.snapshot
        if current.changed_inputs(manifest) or (may_follow and any(dep in stale for dep in current.deps)):
            stale.append(current)
    return stale
