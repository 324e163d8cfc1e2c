"""Taking users' files and requests into a draft. The assets then bring the rest up to date."""

from contextlib import nullcontext

import pandas as pd
from pydantic import BaseModel

from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.ingest.macro.history import monthly_macro, read_macro
from mspd_pipeline.ingest.scenarios.reader import read_scenarios
from mspd_pipeline.portfolio.book import READING, Book, thread_count
from mspd_pipeline.portfolio.deliveries import DeliveredPanel, month_held, store_months, unchanged_months
from mspd_pipeline.portfolio.history.continuity import require_continuity
from mspd_pipeline.portfolio.model_versions import replaced_by_starting_afresh, restore
from mspd_pipeline.portfolio.reading import read_delivered_panel
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.named_inputs import require_buildable
from mspd_pipeline.settings.tables import MODEL_TABLES, Settings
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.integrity import altered_files
from mspd_pipeline.store.manifest import (
    DELIVERIES,
    MACRO_DELIVERY,
    PANEL_DELIVERY,
    SCENARIO_DELIVERY,
    Manifest,
    Partition,
    Snapshot,
)

HORIZONS = (12, 24, 36)  # of a backtest, in months
BACKTESTED_ASSETS = {
    PANEL_DELIVERY,
    MACRO_DELIVERY,
    "loan_sample",
    "loan_histories",
    "state_spell_features",
    "monthly_inputs",
}
FEWEST_TRAINING_MONTHS = 12


def carry_out(portfolio: Portfolio) -> None:
    draft, request = portfolio.draft, portfolio.request
    if request is None:
        return
    settings = request.settings or draft.manifest.settings
    if request.afresh:
        portfolio.changes = start(draft, settings, request.delivery, request.simulated)
        return
    if request.restore is not None:
        portfolio.changes = restore(
            draft, portfolio.graph, request.restore, request.with_data, portfolio.run_id
        )
        _finish(draft, Delivery())
        return
    if request.drop_scenarios:
        draft.manifest.assets.pop(SCENARIO_DELIVERY, None)
    portfolio.changes = amend(draft, settings, request.delivery, request.refit, request.force)
    if request.cutoffs:
        ask_for_backtests(draft, list(request.cutoffs))


def delivery_versions(manifest: Manifest) -> dict[str, str]:
    return {name: manifest.version(name) for name in DELIVERIES}


def list_files(portfolio: Portfolio) -> None:
    book, files = portfolio.book, []
    for name, reading in book.readings.items():
        months = describe_months(m for m, part in portfolio.data.months().items() if part.folder == name)
        files += [("panel", file.name, months, file.sha256) for file in reading.files]
    files += [("macro", file.name, "", file.sha256) for file in (book.macro.files if book.macro else [])]
    portfolio.save("input_files", pd.DataFrame(files, columns=["kind", "file", "months", "sha256"]))
    columns = [(c.name, c.source, c.understood_as) for c in list(book.readings.values())[-1].columns]
    portfolio.save("input_columns", pd.DataFrame(columns, columns=["column", "source", "understood_as"]))
    portfolio.facts["months"] = describe_months(portfolio.data.months())


def start(draft: Draft, settings: Settings, delivery: Delivery, simulated: bool = False) -> list[str]:
    """Begin afresh from these files. Returns what that replaces, in words."""
    before = draft.manifest
    draft.manifest = manifest = Manifest(
        settings=settings,
        simulated=simulated,
        refit=True,
        model_version=before.model_version,
        publication=before.publication,
    )
    _take_macro(draft, delivery)
    take_whole_panel(draft, _read_panel(draft, delivery), before.only({PANEL_DELIVERY}))
    _finish(draft, delivery)
    return replaced_by_starting_afresh(before, manifest)


def amend(
    draft: Draft, settings: Settings, delivery: Delivery, refit: bool = False, force: bool = False
) -> list[str]:
    """Add or restate months, macro series or scenarios. Returns what changed, in words."""
    manifest = draft.manifest
    _change_settings(manifest, settings, refit)
    _take_macro(draft, delivery)
    changes = []
    if delivery.loan_files and not delivery.panels:
        raise InputError(
            f"{delivery.loan_files[0]}: a loan file is read with a panel. Deliver the two together."
        )
    if delivery.panels:
        before = manifest.only({PANEL_DELIVERY})
        changed = _take_changed_months(draft, delivery, force)
        for month, partition in changed.items():
            manifest.set_month(PANEL_DELIVERY, month, partition)
        if changed and not force:
            require_continuity(draft, before, sorted(changed))
        if added := [month for month in changed if month > before.last_month]:
            changes.append(f"Added {describe_months(added)}.")
        if restated := [month for month in changed if month <= before.last_month]:
            changes.append(f"Restated {describe_months(restated)}.")
            manifest.restated_from = min([*restated, manifest.restated_from or restated[0]])
            if manifest.backtested and min(restated) <= manifest.backtested.last_month:
                manifest.backtested, manifest.cutoffs = None, []
                changes.append("The backtests read those months, so they leave the report.")
    if refit:
        manifest.refit, manifest.restated_from = True, None
    _finish(draft, delivery)
    return changes


def _change_settings(manifest: Manifest, settings: Settings, refit: bool) -> None:
    changed = [
        table for table in MODEL_TABLES if getattr(settings, table) != getattr(manifest.settings, table)
    ]
    if changed and not refit:
        raise InputError(
            f"The settings under [{changed[0]}] differ from those that the frozen models were fitted with. "
            "Leave that table out, or make a new model version with `mspd refresh --refit`."
        )
    if "sample" in changed:
        manifest.share = None
    if changed:
        manifest.backtested, manifest.cutoffs = None, []
    manifest.settings = settings


def ask_for_backtests(draft: Draft, cutoffs: list[int]) -> None:
    manifest = draft.manifest
    earliest, latest = manifest.first_month + FEWEST_TRAINING_MONTHS, manifest.last_month - HORIZONS[0]
    for cutoff in cutoffs:
        if not earliest <= cutoff <= latest or cutoff not in manifest.months():
            choice = f"Choose a month of the panel from {month_label(earliest)} to {month_label(latest)}."
            raise InputError(
                f"--cutoff {month_label(cutoff)} needs a year of data before it and a year after. "
                + (choice if earliest <= latest else "This panel is too short for a backtest.")
            )
    manifest.cutoffs = sorted({*manifest.cutoffs, *map(month_label, cutoffs)})
    manifest.backtested = manifest.only(BACKTESTED_ASSETS)


def _book(draft: Draft) -> Book:
    return Book(draft.folder, draft.manifest, draft.manifest.settings.compute)


def _store_reading(draft: Draft, asset: str, reading: BaseModel) -> None:
    workspace = draft.workspace()
    (workspace / READING).write_text(reading.model_dump_json(), encoding="utf-8")
    held, name = draft.manifest.stored(asset), draft.seal(asset, workspace)
    if held is None or held.files != draft.manifest.folders[name].files:
        draft.manifest.assets[asset] = name


def _take_macro(draft: Draft, delivery: Delivery) -> None:
    if delivery.macros:
        _store_reading(
            draft, MACRO_DELIVERY, read_macro(delivery.macros, draft.manifest.settings, _book(draft).macro)
        )


def _read_panel(draft: Draft, delivery: Delivery, force: bool = False) -> DeliveredPanel:
    manifest, book, workspace = draft.manifest, _book(draft), draft.workspace()
    earlier, rows_per_shard = None, None
    if book.readings:
        earlier = list(book.readings.values())[-1]
        if sum(part.rows for part in manifest.months().values()) > manifest.settings.compute.shard_rows:
            # As many shards as the book has, so that no worker reads another's loans.
            rows_per_shard = max(
                20_000, 2 * manifest.months()[manifest.last_month].rows // len(book.panel_shards())
            )
    scheduler = draft.scheduler or book.compute.scheduler
    with open_workers(1, scheduler, draft.folder.root) if scheduler else nullcontext() as cluster:
        reading = read_delivered_panel(
            delivery,
            manifest.settings,
            book.macro,
            workspace,
            draft.workspace(),
            earlier,
            rows_per_shard,
            held=lambda month: None if force else month_held(book, month),
            cluster=cluster,
            held_months=list(manifest.months()),
            held_rows=lambda months: book.monthly(PANEL_DELIVERY, months),
        )
    return DeliveredPanel(workspace, reading)


def take_whole_panel(draft: Draft, delivered: DeliveredPanel, before: Snapshot) -> None:
    manifest, compute = draft.manifest, draft.manifest.settings.compute
    intact = not altered_files(draft.folder.store, before.folders)
    held = Book(draft.folder, before if intact else before.only(set()), compute)
    with open_workers(thread_count(compute), None, draft.folder.root) as workers:
        unchanged = unchanged_months(delivered, held, workers)
        same_rows = unchanged == set(before.months()) == set(delivered.reading.month_rows)
        if same_rows and list(held.readings.values()) == [delivered.reading]:
            manifest.partitions |= before.partitions  # the same rows, read the same way, need no second copy
            manifest.folders |= before.folders
            return
        stored = store_months(draft, delivered, set(delivered.reading.month_rows), _book(draft), workers)
    versions = {month: part.version for month, part in before.months().items() if month in unchanged}
    for month, partition in stored.items():
        partition.version = versions.get(month, partition.version)
        manifest.set_month(PANEL_DELIVERY, month, partition)


def _take_changed_months(draft: Draft, delivery: Delivery, force: bool) -> dict[int, Partition]:
    delivered, book = _read_panel(draft, delivery, force), _book(draft)
    with open_workers(thread_count(book.compute), None, draft.folder.root) as workers:
        changed = set(delivered.reading.month_rows) - unchanged_months(delivered, book, workers)
        return store_months(draft, delivered, changed, book, workers) if changed else {}


def _finish(draft: Draft, delivery: Delivery) -> None:
    """Refuse now whatever would otherwise fail minutes into the run."""
    manifest, book = draft.manifest, _book(draft)
    require_buildable(manifest.settings, book.catalogue, manifest.first_month, manifest.last_month)
    if book.macro:
        monthly_macro(book.macro, manifest.first_month, manifest.last_month)
    if delivery.scenarios:
        reading = read_scenarios(delivery.scenarios, manifest.settings, book.macro, manifest.last_month + 1)
        _store_reading(draft, SCENARIO_DELIVERY, reading)
    _book(draft).outlook()
