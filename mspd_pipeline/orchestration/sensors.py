"""What runs by itself: the inbox's sensor and schedule, the watch on the portfolio, and alerts."""

import os
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress

import dagster as dg
from pydantic import BaseModel

from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.orchestration.alerts import Alert, channels, send
from mspd_pipeline.orchestration.arrival import CHECK, arrival
from mspd_pipeline.orchestration.instance import FOLDER_TAG
from mspd_pipeline.orchestration.plots import plots_of_the_month_end
from mspd_pipeline.orchestration.recording import unrecorded
from mspd_pipeline.orchestration.report_server import serve_during_development
from mspd_pipeline.orchestration.served import UNREADABLE, Served
from mspd_pipeline.orchestration.updating import REFUSED
from mspd_pipeline.portfolio.freshness import DELIVERED, REPORT
from mspd_pipeline.settings.operations import Alerts, Refresh
from mspd_pipeline.store.folder import Folder, FolderBusy
from mspd_pipeline.store.inbox import Inbox
from mspd_pipeline.store.manifest import Manifest
from mspd_pipeline.store.records import read_record
from mspd_pipeline.store.results_copy import left_unfinished, sync_results

_ON = dg.DefaultSensorStatus.RUNNING
_LOST = "lost folder"
_RECORDING_SECONDS = 20  # of the minute that Dagster gives a sensor. The next tick goes on from there.


def inbox_sensor(served: Served, month_end: dg.JobDefinition) -> dg.SensorDefinition:
    @dg.sensor(
        name=served.named("inbox_sensor"), job=month_end, minimum_interval_seconds=10, default_status=_ON
    )
    def sensor() -> dg.RunRequest | dg.SkipReason:
        """Starts a month-end, or the first report, when the inbox holds files that have stopped changing."""
        try:
            folder = Folder.create(served.folder.root)
            folder.inbox.mkdir(exist_ok=True)
            manifest, quiet = folder.published(), served.settings().refresh.quiet_seconds
        except (InputError, MspdError) as error:
            return dg.SkipReason(str(error))
        inbox = Inbox.look(folder.inbox)
        if manifest is None and not inbox.of("panel"):
            return dg.SkipReason(served.how_to_start)
        if not inbox.files:
            return dg.SkipReason("The inbox is empty.")
        if not inbox.ready(quiet):
            return dg.SkipReason(f"Files are still arriving. They are read after {quiet} s without a change.")
        if folder.busy:
            return dg.SkipReason("A run is under way.")
        # The same files are tried again only after a publication, or a restart of `mspd ui`.
        attempt = [inbox.signature, inbox.since, folder.newest.name, os.environ.get("MSPD_UI_STARTED")]
        return dg.RunRequest(run_key="-".join(map(str, attempt)))

    return sensor


def monthly_schedule(served: Served, month_end: dg.JobDefinition) -> dg.ScheduleDefinition:
    refresh = Refresh()
    with suppress(*UNREADABLE):  # a damaged folder must not stop other definitions loading
        refresh = manifest.settings.refresh if (manifest := served.published()) else refresh
    return dg.ScheduleDefinition(
        name=served.named("monthly_refresh"),
        description="Starts a month-end at the time set in refresh.cron, in UTC.",
        job=month_end,
        cron_schedule=refresh.cron,
        execution_timezone="UTC",
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )


class _Watched(BaseModel):
    publication: int = 0  # the last whose alerts have all been sent
    arrival: str = ""  # as last recorded
    plots: str = ""  # the publication whose figures are shown, and where it was
    sent: list[str] = []
    alerts: Alerts | None = None  # as last published, for when the folder cannot say


def portfolio_sensor(served: Served) -> dg.SensorDefinition:
    @dg.sensor(name=served.named("portfolio_sensor"), minimum_interval_seconds=15, default_status=_ON)
    def sensor(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Shows what the folder has published in this instance, and alerts to overdue months and breaches."""
        serve_during_development(served)
        watched = _Watched.model_validate_json(context.cursor or "{}")
        try:
            manifest = served.published()
        except UNREADABLE as error:
            return _lost(context, served, watched, str(error))
        if manifest is None and watched.alerts:
            return _lost(context, served, watched, f"{served.folder.root} no longer holds its publications.")
        if manifest is None:
            return dg.SkipReason(served.how_to_start)
        if served.folder.busy:  # perhaps with the very month that would look overdue
            return dg.SkipReason("A run is under way.")
        watched.alerts = manifest.settings.alerts
        watched.sent = [key for key in watched.sent if not key.endswith(_LOST)]
        recorded = _record(context.instance, served, manifest)
        found = arrival(served, manifest)
        if (shown := f"{served.folder.root} {served.folder.newest.name}") != watched.plots or recorded:
            for observation in plots_of_the_month_end(served, manifest):
                context.instance.report_runless_asset_event(observation)
            watched.plots = shown
        if (state := f"{served.folder.newest.name} {found.description}") != watched.arrival or recorded:
            context.instance.report_runless_asset_event(found)
            watched.arrival = state
        alerts = dict(_breaches(served, watched.publication))
        if not found.passed:
            alerts[f"overdue {manifest.last_month}"] = Alert(
                "overdue", _title(served), str(found.description)
            )
        if _send_new(context, alerts, manifest.settings.alerts, watched):
            watched.publication = max(served.folder.held(), default=0)
        context.update_cursor(watched.model_dump_json())
        return dg.SkipReason(f"Published to {month_label(manifest.last_month)}. {found.description}")

    return sensor


def _lost(
    context: dg.SensorEvaluationContext, served: Served, watched: _Watched, fault: str
) -> dg.SkipReason:
    """No month-end can run, and none would be seen to be overdue."""
    detail = f"{fault} No month-end can run until the folder is back, or a first report is made."
    found = dg.AssetCheckEvaluation(served.key(DELIVERED), CHECK, passed=False, description=detail)
    if watched.arrival != detail:
        context.instance.report_runless_asset_event(found)
        watched.arrival = detail
    alerts = {_LOST: Alert("failure", _title(served), detail)}
    _send_new(context, alerts, watched.alerts or served.settings().alerts, watched)
    context.update_cursor(watched.model_dump_json())
    return dg.SkipReason(detail)


def _record(instance: dg.DagsterInstance, served: Served, manifest: Manifest) -> bool:
    folder, began, recorded = served.folder, time.monotonic(), False
    if left_unfinished(folder):
        with suppress(FolderBusy), folder.lock("Dagster's sensor"):
            sync_results(folder)
    if folder.draft_file.exists() and instance.get_latest_materialization_event(served.key(REPORT)):
        return False  # assets are being materialised by hand, and the instance is ahead of the publication
    for event in unrecorded(instance, served, manifest):
        instance.report_runless_asset_event(event)
        recorded = True
        more_months = event.partition not in (None, month_label(manifest.last_month))
        if more_months and time.monotonic() - began > _RECORDING_SECONDS:
            break
    return recorded


def _breaches(served: Served, after: int) -> Iterator[tuple[str, Alert]]:
    """Of each publication since the last look or, at the first look, of the newest."""
    held = served.folder.held()
    for number in [number for number in held if number > after][0 if after else -1 :]:
        record = read_record(held[number])
        if (monitoring := record.stored("monitoring")) and monitoring.warnings:
            month, lines = (
                month_label(record.last_month),
                [f"{k}: {v}" for k, v in monitoring.warnings.items()],
            )
            alert = Alert("breach", _title(served), "\n".join([f"Month-end {month}", *lines]))
            yield f"breach {month} {record.model_version} {' '.join(monitoring.warnings)}", alert


def _send_new(
    context: dg.SensorEvaluationContext, alerts: Mapping[str, Alert], settings: Alerts, watched: _Watched
) -> bool:
    """Each alert goes once to each channel. False if one could not, and is left for the next tick."""
    all_sent = True
    for name, channel in channels(settings).items():
        for key in (key for key in alerts if f"{name} {key}" not in watched.sent):
            if fault := send(alerts[key], channel, settings):
                context.log.error(f"The {name} alert could not be sent. {fault}")
                all_sent = False
                break
            watched.sent = [*watched.sent[-99:], f"{name} {key}"]
    return all_sent


def failure_sensor(served: Served, jobs: Collection[str]) -> dg.SensorDefinition:
    @dg.run_failure_sensor(
        name=served.named("failure_sensor"), minimum_interval_seconds=15, default_status=_ON
    )
    def sensor(context: dg.RunFailureSensorContext) -> None:
        """Alerts to a refused delivery or a failed run, where [alerts] names an address."""
        run = context.dagster_run
        # Any job of the code location may hold the portfolio's assets: Materialize's does, and a bank's own.
        if run.job_name not in jobs and run.tags.get(FOLDER_TAG) != str(served.folder.root):
            return
        errors = [event.step_failure_data for event in context.get_step_failure_events()]
        reasons = [
            (e.user_failure_data and e.user_failure_data.description) or e.error_display_string
            for e in errors
        ]
        reason = "\n".join(reasons) or str(context.failure_event.message)
        detail = f"{reason.removeprefix(REFUSED)}\n\nJob {run.job_name}, run {run.run_id}"
        alert = Alert("refusal" if reason.startswith(REFUSED) else "failure", _title(served), detail)
        settings = served.settings().alerts
        faults = {name: send(alert, channel, settings) for name, channel in channels(settings).items()}
        for name in filter(faults.get, faults):
            raise MspdError(f"The {name} alert could not be sent. {faults[name]}")

    return sensor


def _title(served: Served) -> str:
    return served.name or served.folder.root.name
