"""Running the assets for a command: only those, and those months, that a change affects."""

import uuid
from collections.abc import Sequence
from contextlib import suppress

import dagster as dg

from mspd_pipeline.assets.graph import GRAPH, portfolio_assets
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.orchestration.instance import COMMAND_TAG, FOLDER_TAG, close_killed_runs, open_instance
from mspd_pipeline.orchestration.materialising import Materialiser, Progress
from mspd_pipeline.orchestration.recording import record_without_a_run, set_months
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.portfolio.building import build
from mspd_pipeline.portfolio.freshness import DELIVERED, Asset, stale_assets
from mspd_pipeline.portfolio.request import Request
from mspd_pipeline.store.draft import Draft

_RANGE_TAGS = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")


def read_request(request: Request | None, draft: Draft, progress: Progress, run_id: str) -> None:
    """Compute the first asset. Its files say which months and which other assets are then due."""
    for change in build(GRAPH, DELIVERED, draft, run_id, request=request).changes:
        progress(change)
    cron = draft.manifest.settings.refresh.cron
    try:  # once published, a schedule that Dagster rejects would stop the UI from loading
        dg.ScheduleDefinition(name="trial", job_name="trial", cron_schedule=cron)
    except dg.DagsterInvalidDefinitionError:
        raise InputError(
            f'refresh.cron = "{cron}" is no time. Write minute, hour, day, month and weekday: "0 6 5 * *".'
        ) from None


def bring_up_to_date(draft: Draft, progress: Progress, request: Request | None = None) -> bool:
    """Carry out the request and materialise what is then stale, which publishes. False if nothing was."""
    run_id, served = str(uuid.uuid4()), Served(draft.folder.root)
    read_request(request, draft, progress, run_id)
    stale = stale_assets(GRAPH, draft.manifest)
    if not stale:
        return False
    with open_instance(draft.folder) as instance:
        close_killed_runs(instance, draft.folder)
        set_months(instance, served, draft.manifest)
        try:
            _materialise([GRAPH[DELIVERED], *stale], draft, instance, progress, run_id)
        except BaseException:
            with suppress(Exception):  # on a full disk this fails too, and must not hide the cause
                set_months(instance, served, draft.folder.require_published())
            raise
        record_without_a_run(instance, served, draft.manifest)  # frozen assets whose parents have moved on
    return True


def _materialise(
    assets: Sequence[Asset], draft: Draft, instance: dg.DagsterInstance, progress: Progress, run_id: str
) -> None:
    """One run, planned for the last month alone: a planned month costs Dagster twice as many events.

    Each monthly asset computes and records its other stale months too.
    """
    manifest, tags = draft.manifest, {COMMAND_TAG: draft.command, FOLDER_TAG: str(draft.folder.root)}
    if any(asset.monthly for asset in assets):
        tags |= dict.fromkeys(_RANGE_TAGS, month_label(manifest.last_month))
    job = dg.define_asset_job(draft.command.replace(" ", "_"), [asset.name for asset in assets])
    counted = iter(range(1, len(assets) + 1))

    def report(line: str) -> None:
        progress(line if line.startswith(" ") else f"[{next(counted):2}/{len(assets)}] {line}")

    resources = {"mspd": Materialiser(lambda _: draft, progress=report)}
    quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    resolved = dg.Definitions(portfolio_assets(), jobs=[job], resources=resources).resolve_job_def(job.name)
    resolved.execute_in_process(quiet, instance=instance, tags=tags, run_id=run_id)
