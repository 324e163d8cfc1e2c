"""Running the assets for a command: only those, and those months, that a change affects."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import dagster as dg

from mspd_pipeline.assets.pipeline import ASSETS
from mspd_pipeline.assets.portfolio import (
    COMMAND_TAG,
    Portfolio,
    close_killed_runs,
    open_instance,
    set_months,
)
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.steps.graph import stale_steps
from mspd_pipeline.steps.step import Step
from mspd_pipeline.store.draft import Draft

Progress = Callable[[str], None]


def bring_up_to_date(draft: Draft, progress: Progress) -> bool:
    """Materialise what is stale, which ends by publishing. False if nothing was."""
    _require_schedulable(draft.manifest.settings.refresh.cron)
    stale = stale_steps(draft.manifest)
    if not stale:
        return False
    with open_instance(draft.folder) as instance:
        close_killed_runs(instance)
        try:
            materialise(stale, draft, instance, progress)
        except BaseException:
            with suppress(Exception):  # on a full disk this fails too, and must not hide the cause
                published = draft.folder.require_published()
                set_months(instance, [month_label(month) for month in published.months()])
            raise
    return True


def _require_schedulable(cron: str) -> None:
    """Once published, a schedule that Dagster rejects would stop the UI from loading."""
    try:
        dg.ScheduleDefinition(name="trial", job_name="trial", cron_schedule=cron)
    except dg.DagsterInvalidDefinitionError:
        raise InputError(
            f'refresh.cron = "{cron}" is no time. Write minute, hour, day, month and weekday: "0 6 5 * *".'
        ) from None


def materialise(
    steps: Sequence[Step], draft: Draft, instance: dg.DagsterInstance, progress: Progress
) -> None:
    """One run, over every month from the first that is stale."""
    manifest, tags = draft.manifest, {COMMAND_TAG: draft.command}
    set_months(instance, [month_label(month) for month in manifest.months()])
    if any(step.month_versions for step in steps):
        first = min(
            (month for step in steps for month in step.stale_months(manifest)), default=manifest.first_month
        )
        tags["dagster/asset_partition_range_start"] = month_label(first)
        tags["dagster/asset_partition_range_end"] = month_label(manifest.last_month)
    job = dg.define_asset_job(draft.command.replace(" ", "_"), [step.name for step in steps])
    counted = iter(range(1, len(steps) + 1))

    def report(line: str) -> None:
        progress(line if line.startswith(" ") else f"[{next(counted):2}/{len(steps)}] {line}")

    definitions = dg.Definitions(assets=ASSETS, jobs=[job], resources={"portfolio": Portfolio(draft, report)})
    quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    definitions.resolve_job_def(job.name).execute_in_process(quiet, instance=instance, tags=tags)


def materialise_unrecorded(steps: Sequence[Step], draft: Draft, progress: Progress) -> None:
    """A run that stays out of the UI, whose assets must go on describing the published results."""
    with dg.DagsterInstance.ephemeral() as instance:
        materialise(steps, draft, instance, progress)
