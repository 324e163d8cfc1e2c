"""Running the assets for a command: only those, and those months, that a change affects."""

import uuid
from collections.abc import Sequence
from contextlib import suppress

import dagster as dg

from mspd_pipeline.assets.graph import GRAPH, portfolio_assets
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.orchestration.instance import COMMAND_TAG, close_killed_runs, open_instance, set_months
from mspd_pipeline.orchestration.materialising import Materialiser, Progress
from mspd_pipeline.portfolio.building import build
from mspd_pipeline.portfolio.freshness import DELIVERED, Asset, stale_assets
from mspd_pipeline.portfolio.reading import Request
from mspd_pipeline.store.draft import Draft


def bring_up_to_date(draft: Draft, progress: Progress, request: Request | None = None) -> bool:
    """Carry out the request and materialise what is then stale, which publishes. False if nothing was."""
    run_id = str(uuid.uuid4())
    # Ahead of its run, because a run's months are fixed when it starts, and the files say which they are.
    for change in build(GRAPH, DELIVERED, draft, run_id, request=request).changes:
        progress(change)
    _require_schedulable(draft.manifest.settings.refresh.cron)
    stale = {asset.name for asset in stale_assets(GRAPH, draft.manifest)}
    if not stale:
        return False
    # Dagster would call an asset stale whose parent has moved on, so those are reported again.
    stale.add(DELIVERED)
    assets = [a for a in GRAPH.values() if a.name in stale or (stale & set(a.deps) and not a.monthly)]
    with open_instance(draft.folder) as instance:
        close_killed_runs(instance)
        try:
            _materialise(assets, draft, instance, progress, run_id)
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


def _materialise(
    assets: Sequence[Asset], draft: Draft, instance: dg.DagsterInstance, progress: Progress, run_id: str
) -> None:
    """One run, over every month from the first that is stale."""
    manifest, tags = draft.manifest, {COMMAND_TAG: draft.command}
    set_months(instance, [month_label(month) for month in manifest.months()])
    if any(asset.monthly for asset in assets):
        first = min(
            (month for asset in assets for month in asset.stale_months(manifest)),
            default=manifest.first_month,
        )
        tags["dagster/asset_partition_range_start"] = month_label(first)
        tags["dagster/asset_partition_range_end"] = month_label(manifest.last_month)
    job = dg.define_asset_job(draft.command.replace(" ", "_"), [asset.name for asset in assets])
    counted = iter(range(1, len(assets) + 1))

    def report(line: str) -> None:
        progress(line if line.startswith(" ") else f"[{next(counted):2}/{len(assets)}] {line}")

    definitions = dg.Definitions(
        portfolio_assets(), jobs=[job], resources={"mspd": Materialiser(draft, True, report)}
    )
    quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    definitions.resolve_job_def(job.name).execute_in_process(
        quiet, instance=instance, tags=tags, run_id=run_id
    )
