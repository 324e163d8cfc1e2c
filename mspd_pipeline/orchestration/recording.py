"""Telling a Dagster instance what a folder has published. The folder is the record, and may have moved."""

from collections.abc import Collection, Iterable, Iterator
from itertools import takewhile
from operator import eq

import dagster as dg

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.orchestration.metadata import describe, describe_month, verdicts
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.portfolio.freshness import Asset
from mspd_pipeline.portfolio.view import Verdict
from mspd_pipeline.store.manifest import Manifest

Event = dg.AssetMaterialization | dg.AssetCheckEvaluation
_DATA, _CODE = "dagster/data_version", "dagster/code_version"
_INPUT, _POINTER = "dagster/input_data_version", "dagster/input_event_pointer"
_EVENTS_AT_ONCE = 1000


def set_months(instance: dg.DagsterInstance, served: Served, manifest: Manifest) -> None:
    """Make the partitions the portfolio's months. Ranges follow the order in which keys were added."""
    held, labels = instance.get_dynamic_partitions(served.months), list(map(month_label, manifest.months()))
    kept = sum(takewhile(bool, map(eq, held, labels)))
    for label in held[kept:]:
        instance.delete_dynamic_partition(served.months, label)
    if labels[kept:]:
        instance.add_dynamic_partitions(served.months, labels[kept:])


def data_version(asset: Asset, manifest: Manifest) -> str:
    """An asset that feeds monthly ones keeps its version as it grows, or past months would look stale."""
    feeds_months = any(other.monthly and asset.name in other.deps for other in GRAPH.values())
    return asset.code_version if feeds_months and not asset.monthly else manifest.version(asset.name)


def unrecorded(
    instance: dg.DagsterInstance, served: Served, manifest: Manifest, computed: Collection[str] = ()
) -> Iterator[Event]:
    """The events that the instance lacks, upstream first, and those of the assets just `computed`."""
    set_months(instance, served, manifest)
    records = instance.get_asset_records([served.key(name) for name in GRAPH])
    latest = {
        record.asset_entry.asset_key.path[-1]: event.asset_materialization
        for record in records
        if (event := record.asset_entry.last_materialization)
    }
    moved: set[str] = set()  # monthly assets, whose versions Dagster judges by the order of events
    for asset in GRAPH.values():
        if not manifest.version(asset.name):  # an earlier release did not have it
            continue
        key, tags, last = served.key(asset.name), _provenance(asset, served, manifest), latest.get(asset.name)
        current = last is not None and _agree(asset, last, tags)
        if asset.monthly:
            if current and last and last.partition == month_label(manifest.last_month):
                continue
            events = list(_unrecorded_months(instance, served, asset, manifest))
            moved |= {asset.name} if events else set()
        elif current and asset.name not in computed and not moved & set(asset.deps):
            continue
        else:
            events = [dg.AssetMaterialization(key, metadata=describe(asset, served, manifest), tags=tags)]
        yield from events
        for verdict in verdicts(asset, served.folder, manifest) if events else []:
            yield evaluation(served, asset, verdict)


def month_events(
    asset: Asset, served: Served, manifest: Manifest, months: Iterable[int]
) -> Iterator[dg.AssetMaterialization]:
    key, tags, last = served.key(asset.name), _provenance(asset, served, manifest), manifest.last_month
    for month in months:
        shown = describe_month(asset, manifest, month)
        shown |= describe(asset, served, manifest) if month == last else {}
        yield dg.AssetMaterialization(key, partition=month_label(month), metadata=shown, tags=tags)


def record_without_a_run(instance: dg.DagsterInstance, served: Served, manifest: Manifest) -> None:
    for event in unrecorded(instance, served, manifest):
        instance.report_runless_asset_event(event)


def evaluation(served: Served, asset: Asset, verdict: Verdict) -> dg.AssetCheckEvaluation:
    return dg.AssetCheckEvaluation(
        served.key(asset.name),
        verdict.check,
        verdict.passed,
        severity=dg.AssetCheckSeverity.ERROR if asset.checks[verdict.check] else dg.AssetCheckSeverity.WARN,
        description=verdict.detail,
    )


def _provenance(asset: Asset, served: Served, manifest: Manifest) -> dict[str, str]:
    """The tags by which Dagster tells whether a materialisation is stale."""
    tags = {_DATA: data_version(asset, manifest), _CODE: asset.code_version}
    for name in asset.deps:
        parent = served.key(name).to_user_string()
        tags |= {f"{_INPUT}/{parent}": data_version(GRAPH[name], manifest), f"{_POINTER}/{parent}": "NULL"}
    return tags


def _agree(asset: Asset, event: dg.AssetMaterialization, tags: dict[str, str]) -> bool:
    """A run gives a monthly parent a version of Dagster's own making, so that one is not compared."""
    monthly = {name for name in asset.deps if GRAPH[name].monthly}

    def compared(tags: dict[str, str]) -> dict[str, str]:
        inputs = {tag for tag in tags if tag.startswith(_INPUT) and tag.rpartition("/")[2] not in monthly}
        return {tag: tags.get(tag, "") for tag in (_DATA, _CODE, *inputs)}

    return compared(dict(event.tags or {})) == compared(tags)


def _unrecorded_months(
    instance: dg.DagsterInstance, served: Served, asset: Asset, manifest: Manifest
) -> Iterator[dg.AssetMaterialization]:
    key, tags = served.key(asset.name), _provenance(asset, served, manifest)
    latest: dict[str | None, dg.AssetMaterialization] = {}
    cursor, more = None, True
    while more and not latest.keys() >= manifest.partitions[asset.name].keys():
        records, cursor, more = instance.fetch_materializations(key, _EVENTS_AT_ONCE, cursor)
        for event in filter(None, (record.asset_materialization for record in records)):
            latest.setdefault(event.partition, event)

    def recorded(label: str) -> bool:
        event, version = latest.get(label), manifest.partitions[asset.name][label].version
        if event is None or getattr(event.metadata.get("month version"), "value", None) != version:
            return False
        return _agree(asset, event, tags | {_DATA: (event.tags or {}).get(_DATA, "")})

    *earlier, last = sorted(manifest.partitions[asset.name])
    # The last month always ends the list, so that the newest event shows that none is missing.
    lacking = [*(label for label in earlier if not recorded(label)), last]
    return month_events(asset, served, manifest, map(month_number, lacking))
