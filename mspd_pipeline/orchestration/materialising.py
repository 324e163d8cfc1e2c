"""What happens when Dagster runs one of the assets."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import dagster as dg

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.domain.months import describe_months, month_label, month_number
from mspd_pipeline.orchestration.metadata import describe, describe_month, verdicts
from mspd_pipeline.portfolio.building import FailedCheck, build, build_if_stale
from mspd_pipeline.portfolio.freshness import REPORT, Asset
from mspd_pipeline.portfolio.view import Verdict
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.manifest import Manifest
from mspd_pipeline.store.publishing import publish

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Materialiser:
    """The resource behind every asset."""

    draft: Draft
    only_stale: bool = False  # by hand, an asset is computed even if it is fresh
    progress: Progress = lambda line: None

    def materialise(
        self, context: dg.AssetExecutionContext
    ) -> Iterator[dg.MaterializeResult | dg.AssetCheckResult]:
        asset, draft, began = GRAPH[context.asset_key.path[-1]], self.draft, time.perf_counter()
        months = [month_number(key) for key in context.partition_keys] if asset.monthly else []
        try:
            if self.only_stale:
                build_if_stale(GRAPH, asset.name, draft, context.run.run_id)
            elif not asset.approved(draft.manifest):
                _require_ready(asset, draft.manifest, months)
                build(GRAPH, asset.name, draft, context.run.run_id, months)
        except FailedCheck as error:
            yield _check_result(asset, error.verdict)
            raise
        if asset.name == REPORT:
            draft.manifest = publish(draft.folder, draft.manifest, draft.command, context.run.run_id)

        for month in months:
            facts = describe_month(asset, draft.manifest, month)
            context.add_asset_metadata(facts, partition_key=month_label(month))
        yield dg.MaterializeResult(
            metadata=describe(asset, draft.folder, draft.manifest),
            data_version=dg.DataVersion(draft.manifest.version(asset.name)),
        )
        self.progress(f"{asset.name:22}{time.perf_counter() - began:6.1f} s")
        for verdict in verdicts(asset, draft.folder, draft.manifest):
            yield _check_result(asset, verdict)
            if not verdict.passed:
                self.progress(f"  Warning from {verdict.check}: {verdict.detail}")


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


def _check_result(asset: Asset, verdict: Verdict) -> dg.AssetCheckResult:
    severity = dg.AssetCheckSeverity.ERROR if asset.checks[verdict.check] else dg.AssetCheckSeverity.WARN
    return dg.AssetCheckResult(
        check_name=verdict.check, passed=verdict.passed, description=verdict.detail, severity=severity
    )
