"""The unattended month-end: from the files in the inbox to a publication for each new month."""

import time
from pathlib import Path

import dagster as dg

from mspd_pipeline.domain.errors import ClusterUnavailable, InputError, MspdError
from mspd_pipeline.orchestration.runs import read_request
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.orchestration.updating import changing, publish_what_is_stale
from mspd_pipeline.portfolio.month_by_month import month_by_month
from mspd_pipeline.portfolio.request import Delivery, Request
from mspd_pipeline.settings.loading import load_settings
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.inbox import Inbox, Kind

_LONGEST_WAIT_SECONDS = 6 * 3600
_NAMING = (
    'A file is read as a panel unless its name, or its subfolder\'s, has "macro", "scenario" or "loan_file".'
)


def take_inbox(context: dg.OpExecutionContext, served: Served, force: bool) -> None:
    """In a folder with no report yet, the files make the first."""
    _wait_until_quiet(context, served)
    with changing(context, served, first=True) as draft:
        inbox, first = Inbox.look(draft.folder.inbox), draft.manifest.publication is None
        if not inbox.ready(served.settings().refresh.quiet_seconds) or (first and not inbox.of("panel")):
            context.log.info(served.how_to_start if first else "The inbox holds no finished delivery.")
            return
        try:
            read_request(_request(inbox, draft, first, force), draft, context.log.info, context.run.run_id)
            if Inbox.look(inbox.folder).signature != inbox.signature:
                raise InputError(
                    "The inbox changed while it was being read. It is read again once it is quiet."
                )
            publish_each_month(context, served, draft)
        except (InputError, MspdError) as error:
            if not isinstance(error, ClusterUnavailable):
                inbox.refuse(f"{error}\n\n{_NAMING}" if len(inbox.of("panel")) > 1 else str(error))
            raise
        inbox.file_away()


def publish_each_month(context: dg.OpExecutionContext, served: Served, draft: Draft) -> None:
    for _ in month_by_month(draft):
        publish_what_is_stale(context, served, draft)


def _request(inbox: Inbox, draft: Draft, first: bool, force: bool) -> Request:
    if len(tomls := inbox.of("settings")) > 1:
        raise InputError(f"{inbox.folder} holds {len(tomls)} settings files. Leave one.")
    settings = load_settings(Path(tomls[0]) if tomls else None, None if first else draft.manifest.settings)
    kinds: list[Kind] = ["panel", "loan_file", "macro", "scenario"]
    return Request(Delivery(*map(inbox.of, kinds)), settings, afresh=first, force=force)


def _wait_until_quiet(context: dg.OpExecutionContext, served: Served) -> None:
    began, said = time.monotonic(), False
    while (inbox := Inbox.look(served.folder.inbox)).files:
        if inbox.ready(served.settings().refresh.quiet_seconds):
            return
        if time.monotonic() - began > _LONGEST_WAIT_SECONDS:
            raise MspdError(
                f"The files in {inbox.folder} never finished arriving. Remove any unfinished copy."
            )
        if not said:
            context.log.info("Waiting for the inbox's files to be copied whole.")
        said = True
        time.sleep(0.5)
