"""Computing an asset into a draft. Dagster's runs, the backtest's refits and the audit all come here."""

import json
from collections.abc import Iterable, Sequence

import pandas as pd

from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.portfolio.book import thread_count
from mspd_pipeline.portfolio.freshness import DELIVERED, Asset, AssetGraph
from mspd_pipeline.portfolio.request import Request
from mspd_pipeline.portfolio.view import FACTS, NOTES, Portfolio, Verdict
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.manifest import Partition


class FailedCheck(MspdError):
    def __init__(self, asset: str, verdict: Verdict) -> None:
        super().__init__(
            f"{asset} failed the check {verdict.check}, so nothing was published. {verdict.detail}"
        )
        self.verdict = verdict


def build(
    graph: AssetGraph,
    name: str,
    draft: Draft,
    run_id: str,
    months: Sequence[int] = (),
    request: Request | None = None,
) -> Portfolio:
    """The draft takes the asset's files only if every blocking check passes."""
    asset, compute = graph[name], draft.manifest.settings.compute
    # Files are read here, and may come with settings that name another cluster.
    scheduler = None if name == DELIVERED else draft.scheduler or compute.scheduler
    with open_workers(thread_count(compute), scheduler, draft.folder.root) as workers:
        portfolio = Portfolio(
            draft, workers, draft.workspace(), graph, asset, run_id, sorted(months), request
        )
        asset.recipe.compute(portfolio)
    failed = [verdict for verdict in portfolio.verdicts if not verdict.passed]
    for verdict in failed:
        if asset.checks[verdict.check]:
            raise FailedCheck(name, verdict)
    if portfolio.notes:
        portfolio.keep(NOTES, pd.DataFrame(dict.fromkeys(portfolio.notes).keys(), columns=["level", "note"]))
    shown = {
        "facts": portfolio.facts,
        "tables": list(portfolio.tables),
        "notes": [note for _, note in portfolio.notes],
        "checks": {verdict.check: verdict.detail for verdict in portfolio.verdicts},
    }
    (portfolio.out / FACTS).write_text(json.dumps(shown, default=float), encoding="utf-8")

    manifest = draft.manifest
    if not asset.monthly:
        manifest.assets[name] = draft.seal(name, portfolio.out, asset.inputs(manifest), run_id, asset.frozen)
        manifest.folders[manifest.assets[name]].warnings = {v.check: v.detail for v in failed}
        manifest.folders[manifest.assets[name]].month_marks = portfolio.month_marks
    elif portfolio.month_rows:
        versions, folder = asset.month_versions(manifest), draft.seal(name, portfolio.out, run_id=run_id)
        for month, rows in portfolio.month_rows.items():
            manifest.set_month(name, month, Partition(folder=folder, version=versions[month], rows=rows))
    return portfolio


def build_if_stale(graph: AssetGraph, name: str, draft: Draft, run_id: str) -> Portfolio | None:
    asset, manifest = graph[name], draft.manifest
    if asset.approved(manifest) or not asset.changed_inputs(manifest):
        return None
    return build(graph, name, draft, run_id, asset.stale_months(manifest))


def build_stale(
    graph: AssetGraph, assets: Iterable[Asset], draft: Draft, run_id: str
) -> dict[str, Portfolio]:
    """Without Dagster, for results that are not the portfolio's own and stay out of its lineage."""
    built = {asset.name: build_if_stale(graph, asset.name, draft, run_id) for asset in assets}
    return {name: portfolio for name, portfolio in built.items() if portfolio}
