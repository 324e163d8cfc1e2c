"""All the assets, and a plain copy of their graph for the code that imports no Dagster."""

import warnings
from graphlib import TopologicalSorter

import dagster as dg

from mspd_pipeline.assets import data, diagnostics, forecast, models, provisions, report
from mspd_pipeline.assets.wiring.code_versions import code_version
from mspd_pipeline.assets.wiring.versioned import RECIPES
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.portfolio.freshness import Asset, AssetGraph

_MODULES = [data, models, diagnostics, forecast, provisions, report]


def _declared(key_prefix: str | None = None) -> list[dg.AssetsDefinition]:
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):  # of backfill_policy
        found = dg.load_assets_from_modules(
            _MODULES, key_prefix=key_prefix, backfill_policy=dg.BackfillPolicy.single_run()
        )
    return [asset for asset in found if isinstance(asset, dg.AssetsDefinition)]


def read_graph() -> AssetGraph:
    declared = {asset.key.path[-1]: asset for asset in _declared()}
    deps = {name: [dep.asset_key.path[-1] for dep in a.get_asset_spec().deps] for name, a in declared.items()}
    order = list(TopologicalSorter({name: sorted(deps[name]) for name in RECIPES}).static_order())
    upstream: dict[str, set[str]] = {}
    for name in order:
        upstream[name] = {*deps[name], *(above for dep in deps[name] for above in upstream[dep])}

    graph: dict[str, Asset] = {}
    for name in order:
        recipe, spec = RECIPES[name], declared[name].get_asset_spec()
        covered = {name, *recipe.reruns, *(above for rerun in recipe.reruns for above in upstream[rerun])}
        if recipe.frozen and not any(RECIPES[above].frozen for above in upstream[name]):
            # A model version begins here, so a refit after any change to its code makes a new one.
            covered |= {other for other in order if RECIPES[other].frozen}
        graph[name] = Asset(
            name,
            recipe,
            group=spec.group_name or "",
            description=spec.description or "",
            deps=tuple(sorted(deps[name])),
            upstream=tuple(asset for asset in graph.values() if asset.name in upstream[name]),
            checks={check.name: check.blocking for check in declared[name].check_specs},
            code_version=code_version(*(RECIPES[other].compute for other in covered)),
        )
    return graph


GRAPH = read_graph()


def portfolio_assets(key_prefix: str | None = None) -> list[dg.AssetsDefinition]:
    assets = [asset.map_asset_specs(_completed) for asset in _declared(key_prefix)]
    for asset in assets:
        # A run that leaves out the frozen assets has lost the edges through them, and with those its order.
        asset.op.tags["dagster/priority"] = str(-list(GRAPH).index(asset.key.path[-1]))  # type: ignore[index]
    return assets


def _completed(spec: dg.AssetSpec) -> dg.AssetSpec:
    asset = GRAPH[spec.key.path[-1]]
    queries = {
        f"sql/{name}.sql": dg.MetadataValue.md(f"```sql\n{query(name)}```") for name in asset.recipe.sql
    }
    return spec.replace_attributes(
        code_version=asset.code_version, metadata=queries, kinds={"duckdb" if queries else "python"}
    )
