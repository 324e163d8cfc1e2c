"""Gathering every asset's results, with the notes and the record of the run, into the report."""

import shutil
from typing import Any

import pandas as pd

from mspd_pipeline.domain.installed import library_versions
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.forecast.backtest.monitoring import month_end
from mspd_pipeline.portfolio.intake import delivery_versions
from mspd_pipeline.portfolio.view import NOTES, Portfolio
from mspd_pipeline.report.documents import write_documents
from mspd_pipeline.store.fingerprints import code_version
from mspd_pipeline.store.folder import now
from mspd_pipeline.store.manifest import Manifest
from mspd_pipeline.store.publishing import RESULTS, gather_results
from mspd_pipeline.store.tables import read_parquet, write_excel_copies


def settings_and_code(manifest: Manifest) -> dict[str, Any]:
    """The report records these in full, so any change to them is published."""
    settings = manifest.settings.model_dump()
    return {"settings": settings, "installed code": code_version(), **delivery_versions(manifest)}


def assemble_report(portfolio: Portfolio) -> None:
    manifest, others = portfolio.manifest, portfolio.graph["validation_report"].upstream
    notes = [pd.DataFrame(columns=["level", "note", "asset"])]
    for other in (other.name for other in others if not other.monthly):
        if noted := portfolio.file(other, f"{NOTES}.parquet"):
            notes.append(read_parquet(noted).assign(asset=other))
    portfolio.save(NOTES, pd.concat(notes).astype(str))
    about = {
        "created": now(),
        "run_id": portfolio.run_id,
        "simulated": manifest.simulated,
        "model_version": manifest.model_version,
        "code_version": code_version(),
        **library_versions(),
    }
    portfolio.save("run", pd.DataFrame([about]))
    portfolio.result_file("settings.toml").write_text(manifest.settings.to_toml(), encoding="utf-8")

    everything = portfolio.draft.workspace()
    gather_results(portfolio.draft.folder, manifest.only({other.name for other in others}), everything)
    shutil.copytree(portfolio.out / RESULTS, everything, dirs_exist_ok=True)
    write_excel_copies(everything, portfolio.out / RESULTS)
    write_documents(everything, portfolio.out / RESULTS)
    manifest.month_ends[month_label(manifest.last_month)] = month_end(portfolio)
