"""The unattended month-end: a job that refreshes from the inbox, its sensor and its schedule."""

import os
import time

import dagster as dg

from mspd_pipeline.assets.wiring.versioned import MONTHS
from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.orchestration.instance import served_path
from mspd_pipeline.orchestration.runs import bring_up_to_date
from mspd_pipeline.portfolio.intake import amend
from mspd_pipeline.portfolio.reading import Delivery
from mspd_pipeline.settings.tables import Refresh
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.inbox import Inbox

_LONGEST_WAIT_SECONDS = 6 * 3600


@dg.op
def refresh_from_inbox(context: dg.OpExecutionContext) -> None:
    """Do what `mspd refresh` does, with the inbox's files. The assets run as a run of their own."""
    folder = Folder.open(served_path())
    _wait_until_quiet(folder, context)
    with writing(folder, "mspd refresh from inbox", context.log.info) as draft:
        inbox = Inbox.look(folder.inbox)
        if not inbox.files or inbox.quiet_for < draft.manifest.settings.refresh.quiet_seconds:
            context.log.info("The inbox holds no finished delivery.")
            return
        try:
            changes = amend(draft, draft.manifest.settings, _delivery(inbox))
            if Inbox.look(folder.inbox).signature != inbox.signature:
                raise InputError(
                    "The inbox changed while it was being read. It is read again once it is quiet."
                )
            for change in changes:
                context.log.info(change)
            bring_up_to_date(draft, context.log.info)
        except (InputError, MspdError) as error:
            inbox.refuse(str(error))
            raise dg.Failure(str(error)) from None
        inbox.file_away()


def _delivery(inbox: Inbox) -> Delivery:
    """A file's name says what it is. Any other name is a panel's."""
    loan_files = inbox.named("loan-file", "loan_file")
    macros, scenarios = inbox.named("macro"), inbox.named("scenario")
    panels = tuple(name for name in inbox.named("") if name not in (*loan_files, *macros, *scenarios))
    return Delivery(panels, loan_files, macros, scenarios)


def _wait_until_quiet(folder: Folder, context: dg.OpExecutionContext) -> None:
    needed, began = folder.require_published().settings.refresh.quiet_seconds, time.monotonic()
    if Inbox.look(folder.inbox).quiet_for < needed:
        context.log.info("Waiting for the inbox's files to be copied whole.")
    while Inbox.look(folder.inbox).quiet_for < needed:
        if time.monotonic() - began > _LONGEST_WAIT_SECONDS:
            raise dg.Failure(
                f"The files in {folder.inbox} never finished arriving. Remove any unfinished copy."
            )
        time.sleep(1)


@dg.job
def month_end() -> None:
    """Refresh the portfolio, with frozen models, from the files in its inbox."""
    refresh_from_inbox()


@dg.sensor(job=month_end, minimum_interval_seconds=10, default_status=dg.DefaultSensorStatus.RUNNING)
def inbox_sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
    """Starts a month-end when the inbox holds files that have stopped changing."""
    try:
        folder = Folder.open(served_path())
        manifest = folder.require_published()
    except InputError as error:
        return dg.SensorResult(skip_reason=str(error))
    # A Dagster home other than the folder's own has yet to learn the months.
    assert MONTHS.name is not None
    known = set(context.instance.get_dynamic_partitions(MONTHS.name))
    unknown = [label for label in map(month_label, manifest.months()) if label not in known]
    months = [MONTHS.build_add_request(unknown)] if unknown else []

    inbox = Inbox.look(folder.inbox)
    if not inbox.files or inbox.quiet_for < manifest.settings.refresh.quiet_seconds:
        why = "Files are still arriving." if inbox.files else "The inbox is empty."
        return dg.SensorResult(skip_reason=why, dynamic_partitions_requests=months)
    # The same files are tried again only after a publication, or a restart of `mspd ui`.
    assert manifest.publication is not None
    attempt = f"{inbox.signature}-{manifest.publication.number}-{os.environ.get('MSPD_UI_STARTED', '')}"
    return dg.SensorResult([dg.RunRequest(run_key=attempt)], dynamic_partitions_requests=months)


def monthly_schedule() -> dg.ScheduleDefinition:
    try:
        cron = Folder.open(served_path()).require_published().settings.refresh.cron
    except InputError:
        cron = Refresh().cron
    return dg.ScheduleDefinition(
        name="monthly_refresh",
        description="Starts a month-end at the time set in refresh.cron, in UTC.",
        job=month_end,
        cron_schedule=cron,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
