"""Replacing a model version, and bringing an earlier one back."""

from dataclasses import replace

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import describe_months
from mspd_pipeline.portfolio.book import Book
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import AssetGraph, with_upstream
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.earlier import Past
from mspd_pipeline.store.files import copy_file
from mspd_pipeline.store.integrity import altered_files
from mspd_pipeline.store.manifest import (
    DELIVERIES,
    MACRO_DELIVERY,
    SCENARIO_DELIVERY,
    ChainLink,
    Manifest,
    Snapshot,
)
from mspd_pipeline.store.publishing import RESULTS

_SIDE_DELIVERIES = {MACRO_DELIVERY: "macro series", SCENARIO_DELIVERY: "scenarios"}


def replaced_by_starting_afresh(before: Manifest, after: Manifest) -> list[str]:
    """What a portfolio loses to `mspd run`, in words."""
    if before.publication is None or before.development is None:
        return []
    version = before.model_version
    lines = [
        f"This run replaces model version {version}, with its data and settings. It was fitted on "
        f"{describe_months(before.development.months())}, and last published at {before.publication.created}."
    ]
    if changed := changed_settings(before.settings, after.settings):
        lines.append(f"Settings replaced: {'; '.join(changed)}.")
    lost = [words for name, words in _SIDE_DELIVERIES.items() if name in before.assets.keys() - after.assets]
    if months := before.months().keys() - after.months().keys():
        lost.insert(0, describe_months(months))
    if lost:
        lines.append(f"No longer in the portfolio: {'; '.join(lost)}.")
    return [*lines, f"`mspd restore --model-version {version}` brings that model and its settings back."]


def changed_settings(before: Settings, after: Settings) -> list[str]:
    old, new = before.model_dump(exclude_none=True), after.model_dump(exclude_none=True)
    return [
        f"{table}.{name} from {old[table].get(name, 'unset')} to {new[table].get(name, 'unset')}"
        for table in old
        for name in old[table] | new[table]
        if old[table].get(name) != new[table].get(name)
    ]


def fit_again(draft: Draft, graph: AssetGraph, record: Manifest, run_id: str) -> Draft:
    """A draft of its own, with the record's model version fitted anew on that version's data and settings."""
    assert record.development is not None
    fitted_on = record.development.only(set(DELIVERIES))
    fitted_on.settings = _with_todays_compute(fitted_on.settings, draft)
    again = Manifest(
        **dict(fitted_on), share=record.share, refit=True, model_version=record.model_version - 1
    )
    rerun = replace(draft, manifest=again)
    build_stale(graph, with_upstream(graph, *(name for name in graph if graph[name].frozen)), rerun, run_id)
    return rerun


def _with_todays_compute(settings: Settings, draft: Draft) -> Settings:
    return settings.model_copy(update={"compute": draft.manifest.settings.compute})


def restore(draft: Draft, graph: AssetGraph, version: int, with_data: bool, run_id: str) -> list[str]:
    """Put an earlier version's models and settings into the draft. Returns what changed, in words."""
    today, past = draft.manifest, Past(draft)
    superseded = any(link.model_version == version for link in _before_the_last_change(past))
    if version == today.model_version and not (with_data and superseded):
        return [f"Model version {version} is already the current one."]
    link = _last_held(past, version)
    record = past.record(link)
    models, development = _models(past, graph, link, record, run_id)
    data, said = _data(draft, record, with_data)

    draft.manifest = restored = Manifest(
        settings=_with_todays_compute(record.settings, draft),
        folders=models.folders | data.folders,
        assets=models.assets | data.assets,
        partitions=data.partitions,
        share=record.share,
        simulated=record.simulated or (today.simulated and not with_data),
        model_version=version,
        development=development,
        month_ends=today.month_ends,
        publication=today.publication,
    )
    _keep_sample_and_backtests(draft, record)
    lines = [f"Model version {version} replaces version {today.model_version}, as in history/{link.name}."]
    if changed := changed_settings(today.settings, restored.settings):
        lines.append(f"Settings restored: {'; '.join(changed)}.")
    return lines + said


def _before_the_last_change(past: Past) -> list[ChainLink]:
    links = list(past.links)
    while links and links[-1].model_version == past.newest.model_version:
        links.pop()
    return links


def _last_held(past: Past, version: int) -> ChainLink:
    held = {link.model_version: link for link in _before_the_last_change(past) if link.number in past.paths}
    if version in held:
        return held[version]
    others = ", ".join(map(str, sorted(held.keys() - {past.newest.model_version})))
    once = 0 < version < past.newest.next_model_version
    raise InputError(
        (
            f"Every publication of model version {version} has been deleted from history/. "
            if once
            else f"There is no model version {version}. "
        )
        + f"The current version is {past.newest.model_version}, and "
        + (f"these can be restored: {others}." if others else "no other can be restored.")
    )


def _models(
    past: Past, graph: AssetGraph, link: ChainLink, record: Manifest, run_id: str
) -> tuple[Snapshot, Snapshot | None]:
    """The version's frozen assets, and what they were fitted on."""
    assert record.development is not None
    store, models = past.folder.store, record.only({name for name in graph if graph[name].frozen})
    if not altered_files(store, models.folders | record.development.folders):
        return models, record.development

    # Format 1 kept only what a superseded version published. Its working files are made again.
    rerun = fit_again(past.draft, graph, record, run_id)
    for asset, name in models.assets.items():
        workspace, refitted = rerun.workspace(), rerun.manifest.assets[asset]
        for file in rerun.manifest.folders[refitted].files:
            if not file.startswith(f"{RESULTS}/"):
                copy_file(store / refitted / file, workspace / file)
        past.published_part(link, record, asset, workspace)
        inputs = rerun.manifest.folders[refitted].inputs | {"code": models.folders[name].inputs["code"]}
        rerun.manifest.assets[asset] = rerun.seal(asset, workspace, inputs, run_id, frozen=True)
    for asset in models.assets:
        stored = rerun.manifest.folders[rerun.manifest.assets[asset]]
        stored.inputs |= {
            name: rerun.manifest.version(name) for name in stored.inputs if name in models.assets
        }
    return rerun.manifest.only(set(models.assets)), rerun.manifest.development


def _data(draft: Draft, record: Manifest, with_data: bool) -> tuple[Snapshot, list[str]]:
    """Today's deliveries where the models can work on them, and otherwise the version's own."""
    today, own = draft.manifest.only(set(DELIVERIES)), record.only(set(DELIVERIES))
    brought_back = f"Its data are back too: {describe_months(own.months())}."
    if with_data:
        return own, [brought_back]
    said = []
    for name, words in _SIDE_DELIVERIES.items():
        if name in own.assets and name not in today.assets:
            today.assets[name], today.folders = own.assets[name], today.folders | own.only({name}).folders
            said.append(f"The portfolio had no {words}, so that version's are back.")
    had, has = (Book(draft.folder, data, draft.manifest.settings.compute).catalogue for data in (own, today))
    if lacking := ", ".join(sorted({*had.columns, *had.series} - {*has.columns, *has.series})):
        if later := [month for month in today.months() if month > own.last_month]:
            raise InputError(
                f"Today's data lack {lacking}, which model version {record.model_version} had. "
                f"Pass --with-data to bring back its data too, and deliver {describe_months(later)} again."
            )
        return own, [f"Today's data lack {lacking}. {brought_back}"]
    said.append(f"The data stay as they are: {describe_months(today.months())}.")
    if differing := _differing_months(own, today):
        said.append(
            f"That version had other rows for {describe_months(differing)}. --with-data brings them back."
        )
    return today, said


def _differing_months(then: Snapshot, now: Snapshot) -> list[int]:
    before, after = ({m: part.version for m, part in data.months().items()} for data in (then, now))
    months = sorted(before.keys() | after.keys())
    return [month for month in months if month <= then.last_month and before.get(month) != after.get(month)]


def _keep_sample_and_backtests(draft: Draft, record: Manifest) -> None:
    """As if the months since had come as month-ends and restatements."""
    manifest, store = draft.manifest, draft.folder.store
    restated, sample = _differing_months(record, manifest), record.only({"loan_sample"})
    since = [*restated, *filter(None, [record.restated_from])]
    if since and not altered_files(store, sample.folders):
        manifest.restated_from = min(
            (month for month in manifest.months() if month >= min(since)), default=None
        )
        manifest.assets |= sample.assets
        manifest.folders |= sample.folders
    tested = record.backtested
    still_holds = tested and all(month > tested.last_month for month in restated)
    if tested and still_holds and not altered_files(store, tested.folders):
        manifest.backtested, manifest.cutoffs = tested, record.cutoffs
