"""Running one step into a draft: the body of every asset."""

import os
from collections.abc import Sequence

import pandas as pd

from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.report.figures import draw_figures
from mspd_pipeline.settings.tables import Compute
from mspd_pipeline.steps.step import Step
from mspd_pipeline.steps.work import NOTES, Work
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.manifest import Partition
from mspd_pipeline.store.publishing import RESULTS

_GB_PER_THREAD = 1.2


def thread_count(compute: Compute) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return compute.threads or max(1, min(cores, int((compute.memory_gb - 1) / _GB_PER_THREAD)))


def execute(step: Step, draft: Draft, run_id: str, months: Sequence[int] = (), draw: bool = True) -> Work:
    """Compute a step. The draft takes its output only if every blocking check passes."""
    manifest, compute = draft.manifest, draft.manifest.settings.compute
    for dep in step.deps:
        if dep.changed_inputs(manifest) and not (step.month_versions and dep.month_versions):
            raise MspdError(f"{step.name} needs {dep.name}, which is out of date. Materialise that first.")
        if behind := set(dep.stale_months(manifest)) & set(range(max(months, default=0) + 1)):
            raise MspdError(
                f"{step.name} needs {len(behind)} more months of {dep.name}. Materialise them first."
            )

    scheduler = draft.scheduler or compute.scheduler
    with open_workers(thread_count(compute), scheduler, draft.folder.root) as workers:
        work = Work(draft, step, workers, draft.workspace(), run_id, sorted(months))
        step.compute(work)
    if any(verdict.check.blocking and not verdict.passed for verdict in work.verdicts):
        return work
    if work.notes:
        work.keep(NOTES, pd.DataFrame(dict.fromkeys(work.notes).keys(), columns=["level", "note"]))
    if draw and work.tables:
        draw_figures(work.tables, work.out / RESULTS / "figures")

    if step.month_versions is None:
        manifest.assets[step.name] = draft.seal(step.name, work.out, step.inputs(manifest), run_id)
    elif work.month_rows:
        versions, folder = step.month_versions(manifest), draft.seal(step.name, work.out, run_id=run_id)
        for month, rows in work.month_rows.items():
            manifest.set_month(step.name, month, Partition(folder=folder, version=versions[month], rows=rows))
    return work
