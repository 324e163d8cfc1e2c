"""What happens when Dagster runs one of the assets."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache

import dagster as dg

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.domain.months import describe_months, month_label, month_number
from mspd_pipeline.orchestration.instance import FOLDER_TAG
from mspd_pipeline.orchestration.metadata import describe, describe_month, verdicts
from mspd_pipeline.orchestration.plots import plots_of_the_fit
from mspd_pipeline.orchestration.recording import data_version, evaluation, month_events
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.portfolio.building import FailedCheck, build, build_if_stale
from mspd_pipeline.portfolio.freshness import FIGURES, REPORT, Asset
from mspd_pipeline.portfolio.view import Verdict
from mspd_pipeline.store.draft import Draft, writing_across_runs
from mspd_pipeline.store.manifest import Manifest
from mspd_pipeline.store.publishing import publish

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Materialiser:
    """The resource behind every asset, of every portfolio."""

    draft_of: Callable[[Served], Draft]
    by_hand: bool = False  # an asset is then computed even if it is fresh
    progress: Progress = lambda line: None

    def materialise(
        self, context: dg.AssetExecutionContext
    ) -> Iterator[dg.MaterializeResult | dg.AssetCheckResult]:
        asset, served = GRAPH[context.asset_key.path[-1]], Served.of(context.assets_def.get_asset_spec())
        draft, began = self.draft_of(served), time.perf_counter()
        served, before = Served(draft.folder.root, served.name), draft.manifest.stored(asset.name)
        months = sorted(map(month_number, context.partition_keys)) if asset.monthly else []
        unplanned = [] if self.by_hand else sorted(set(asset.stale_months(draft.manifest)) - set(months))
        try:
            if not self.by_hand:
                build_if_stale(GRAPH, asset.name, draft, context.run.run_id)
            elif not asset.approved(draft.manifest):
                _require_ready(asset, draft.manifest, months)
                build(GRAPH, asset.name, draft, context.run.run_id, months)
        except FailedCheck as error:
            yield _check_result(served, asset, error.verdict)
            raise
        if asset.name == REPORT:
            draft.manifest = publish(draft.folder, draft.manifest, draft.command, context.run.run_id)
        if asset.name == FIGURES:  # the assets that they show were recorded before they were drawn
            for source in asset.upstream:
                changed = before is None or before.inputs.get(source.name) != draft.manifest.version(
                    source.name
                )
                if changed and (shown := plots_of_the_fit(source, draft.folder, draft.manifest)):
                    context.log_event(dg.AssetObservation(served.key(source.name), metadata=shown))

        for event in month_events(asset, served, draft.manifest, unplanned):
            context.log_event(event)
        shown = describe(asset, served, draft.manifest)
        for month in months:
            facts = describe_month(asset, draft.manifest, month) | (shown if month == months[-1] else {})
            context.add_asset_metadata(facts, partition_key=month_label(month))
        if not months:
            context.add_asset_metadata(shown)  # a result's own metadata would be stored twice
        yield dg.MaterializeResult(data_version=dg.DataVersion(data_version(asset, draft.manifest)))
        self.progress(timed(asset, began))
        for verdict in verdicts(asset, draft.folder, draft.manifest):
            yield _check_result(served, asset, verdict)
            if not verdict.passed:
                self.progress(f"  Warning from {verdict.check}: {verdict.detail}")


@dg.resource(description="Locks each portfolio's folder, from its first asset to the end of the run.")
def portfolio_folders(context: dg.InitResourceContext) -> Iterator[Materialiser]:
    with ExitStack() as locks:

        @cache
        def draft_of(served: Served) -> Draft:
            assert context.log and context.run and context.instance
            if served.published() is None:
                raise dg.Failure(served.how_to_start, allow_retries=False)
            context.instance.add_run_tags(context.run.run_id, {FOLDER_TAG: str(served.folder.root)})
            command = f"Dagster run {context.run.run_id}"
            return locks.enter_context(writing_across_runs(served.folder, command, context.log.info))

        yield Materialiser(draft_of, by_hand=True)


def timed(asset: Asset, began: float) -> str:
    return f"{asset.name:22}{time.perf_counter() - began:6.1f} s"


def _require_ready(asset: Asset, manifest: Manifest, months: list[int]) -> None:
    if absent := set(months) - set(manifest.months()):
        raise MspdError(f"No delivery holds {describe_months(absent)}. Put its file in the inbox.")
    for source in () if asset.recipe.reruns else asset.upstream:
        if asset.monthly and source.monthly:
            if behind := [month for month in source.stale_months(manifest) if month <= max(months)]:
                raise MspdError(
                    f"{asset.name} needs {source.name} for {describe_months(behind)}. Materialise that first."
                )
        elif source.changed_inputs(manifest):
            raise MspdError(
                f"{asset.name} needs {source.name}, which is out of date. Materialise that first."
            )


def _check_result(served: Served, asset: Asset, verdict: Verdict) -> dg.AssetCheckResult:
    found = evaluation(served, asset, verdict)
    return dg.AssetCheckResult(
        check_name=found.check_name,
        passed=found.passed,
        description=found.description,
        severity=found.severity,
    )
