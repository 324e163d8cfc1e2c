"""Carrying out a request inside a job's own run, in whichever instance launched it.

A run's partitions are fixed before it starts, and a job learns its months from the files. So its one
step computes the stale assets, publishes, and records each as a materialisation of that run.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
import duckdb

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.domain.errors import ClusterUnavailable, InputError, MspdError
from mspd_pipeline.orchestration.arrival import arrival
from mspd_pipeline.orchestration.instance import FOLDER_TAG
from mspd_pipeline.orchestration.materialising import timed
from mspd_pipeline.orchestration.recording import Event, evaluation, unrecorded
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.portfolio.building import FailedCheck, build_if_stale
from mspd_pipeline.portfolio.freshness import DELIVERED, REPORT
from mspd_pipeline.store.draft import Draft, writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.publishing import publish
from mspd_pipeline.store.results_copy import out_of_date_warning, restore_results, shown_results

REFUSED = "Refused: "
_PASSING = (OSError, duckdb.IOException, ClusterUnavailable)


@contextmanager
def explaining_faults(context: dg.OpExecutionContext, served: Served) -> Iterator[None]:
    """A fault that may pass is retried. One that will not fails the run with its message alone."""
    try:
        yield
    except _PASSING as error:
        refresh = served.settings().refresh
        if context.retry_number >= refresh.retries:
            raise dg.Failure(
                f"{error} It was tried {refresh.retries + 1} times.", allow_retries=False
            ) from error
        context.log.warning(f"{error} Trying again in {refresh.retry_seconds} s.")
        raise dg.RetryRequested(refresh.retries, refresh.retry_seconds) from error
    except (InputError, MspdError) as error:
        raise dg.Failure(f"{REFUSED * isinstance(error, InputError)}{error}", allow_retries=False) from None


@contextmanager
def changing(context: dg.OpExecutionContext, served: Served, first: bool = False) -> Iterator[Draft]:
    """The portfolio's draft, once this run's turn has come. `first` allows a folder with no report yet."""
    if not first and served.published() is None:
        raise InputError(served.how_to_start)
    folder = Folder.create(served.folder.root)
    context.instance.add_run_tags(context.run.run_id, {FOLDER_TAG: str(folder.root)})
    with writing(folder, f"Dagster job {context.job_name}", context.log.info) as draft:
        yield draft


def publish_what_is_stale(context: dg.OpExecutionContext, served: Served, draft: Draft) -> None:
    computed = [DELIVERED]
    for asset in GRAPH.values():
        began = time.perf_counter()
        try:
            if build_if_stale(GRAPH, asset.name, draft, context.run.run_id):
                computed.append(asset.name)
                context.log.info(timed(asset, began))
        except FailedCheck as error:
            _log(context, evaluation(served, asset, error.verdict))
            raise
    if REPORT in computed:
        draft.manifest = publish(draft.folder, draft.manifest, draft.command, context.run.run_id)
    else:
        computed, draft.manifest = [], draft.folder.require_published()
        context.log.info("Nothing has changed, so the published results stand.")
        for altered in restore_results(draft.folder):
            context.log.warning(f"results/{altered.file} {altered.fault}, and has been restored.")
    if shown_results(draft.folder) != draft.folder.results:
        context.log.warning(out_of_date_warning(draft.folder))
    for event in unrecorded(context.instance, served, draft.manifest, computed):
        _log(context, event)
    _log(context, arrival(served, draft.manifest))


def _log(context: dg.OpExecutionContext, event: Event) -> None:
    context.log_event(event)  # type: ignore[arg-type]  # it takes a check's evaluation too
