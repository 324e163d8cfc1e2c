"""Taking users' files and requests into a draft. The assets then bring the rest up to date."""

from functools import partial

import pandas as pd
from pydantic import BaseModel

from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.domain.sql_text import identifier
from mspd_pipeline.ingest.macro.history import monthly_macro, read_macro
from mspd_pipeline.ingest.macro.scenarios import read_scenarios
from mspd_pipeline.portfolio.book import READING, Book, Shard, thread_count
from mspd_pipeline.portfolio.history.continuity import require_continuity
from mspd_pipeline.portfolio.reading import Delivery, only_one, read_delivered_panel
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.named_inputs import require_buildable
from mspd_pipeline.settings.tables import MODEL_TABLES, Settings
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.fingerprints import version_of
from mspd_pipeline.store.integrity import altered_files, require_intact
from mspd_pipeline.store.manifest import (
    DELIVERIES,
    MACRO_DELIVERY,
    PANEL_DELIVERY,
    SCENARIO_DELIVERY,
    Manifest,
    Partition,
    Snapshot,
)
from mspd_pipeline.store.shards import Segment, ShardedTable

HORIZONS = (12, 24, 36)  # of a backtest, in months
BACKTESTED_ASSETS = {PANEL_DELIVERY, MACRO_DELIVERY, "state_spell_features", "monthly_inputs"}
_FEWEST_TRAINING_MONTHS = 12


def carry_out(portfolio: Portfolio) -> None:
    draft, request = portfolio.draft, portfolio.request
    if request is None:
        return
    settings = request.settings or draft.manifest.settings
    if request.afresh:
        start(draft, settings, request.delivery, request.simulated)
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


def start(draft: Draft, settings: Settings, delivery: Delivery, simulated: bool = False) -> None:
    """Begin afresh from these files. Earlier results stay in the folder's history."""
    before = draft.manifest
    draft.manifest = manifest = Manifest(
        settings=settings,
        simulated=simulated,
        refit=True,
        model_version=before.model_version,
        publication=before.publication,
    )
    _take_macro(draft, delivery)
    manifest.partitions[PANEL_DELIVERY] = {month_label(m): p for m, p in _take_panel(draft, delivery).items()}
    # The same rows, read the same way, need no second copy.
    same = before.version(PANEL_DELIVERY) == manifest.version(PANEL_DELIVERY)
    if same and _readings(draft, before) == _readings(draft, manifest):
        held = before.only({PANEL_DELIVERY})
        if not altered_files(draft.folder.store, held.folders):
            manifest.partitions |= held.partitions
            manifest.folders |= held.folders
    _finish(draft, delivery)


def _readings(draft: Draft, snapshot: Snapshot) -> list[str]:
    return [stored.files[READING] for stored in snapshot.only({PANEL_DELIVERY}).folders.values()]


def amend(
    draft: Draft, settings: Settings, delivery: Delivery, refit: bool = False, force: bool = False
) -> list[str]:
    """Add or restate months, macro series or scenarios. Returns what changed, in words."""
    manifest = draft.manifest
    require_intact(draft.folder.store, manifest.all_folders())
    _change_settings(manifest, settings, refit)
    _take_macro(draft, delivery)
    changes = []
    if delivery.loan_files and not delivery.panels:
        raise InputError(
            f"{delivery.loan_files[0]}: a loan file is read with a panel. Deliver the two together."
        )
    if delivery.panels:
        before = manifest.only({PANEL_DELIVERY})
        held, delivered = before.months(), _take_panel(draft, delivery)
        changed = {
            m: part for m, part in delivered.items() if m not in held or held[m].version != part.version
        }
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
    earliest, latest = manifest.first_month + _FEWEST_TRAINING_MONTHS, manifest.last_month - HORIZONS[0]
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


def _take_panel(draft: Draft, delivery: Delivery) -> dict[int, Partition]:
    manifest, book, workspace = draft.manifest, _book(draft), draft.workspace()
    earlier, rows_per_shard, number = None, None, 1
    if book.readings:
        name, earlier = list(book.readings.items())[-1]
        number = int(manifest.folders[name].inputs["delivery"]) + 1
        if sum(part.rows for part in manifest.months().values()) > manifest.settings.compute.shard_rows:
            # As many shards as the book has, so that no worker reads another's loans.
            rows_per_shard = max(
                20_000, 2 * manifest.months()[manifest.last_month].rows // len(book.panel_shards())
            )
    reading = read_delivered_panel(
        delivery, manifest.settings, book.macro, workspace, draft.workspace(), earlier, rows_per_shard
    )
    (workspace / READING).write_text(reading.model_dump_json(), encoding="utf-8")
    table = ShardedTable((Segment(workspace, reading.shards),))
    shards = [
        Shard(k, reading.shards, {"delivered": table}, {}, (), draft.folder.scratch, 512)
        for k in range(reading.shards)
    ]
    columns = sorted(column.name for column in reading.columns)
    with open_workers(thread_count(manifest.settings.compute), None, draft.folder.root) as workers:
        sums = [pair for pairs in workers.map(partial(_hash_months, columns), shards) for pair in pairs]
    totals = dict.fromkeys(reading.month_rows, 0)
    for month, total in sums:
        totals[month] += total
    folder = draft.seal(PANEL_DELIVERY, workspace, {"delivery": str(number)})
    return {
        month: Partition(folder=folder, version=version_of([columns, rows, totals[month]]), rows=rows)
        for month, rows in sorted(reading.month_rows.items())
    }


def _hash_months(columns: list[str], shard: Shard) -> list[tuple[int, int]]:
    """Sums of row hashes, which no row order or file split changes."""
    with shard.session() as session:
        row = ", ".join(map(identifier, columns))
        return session.sql(f"select month, sum(hash(hash({row}))) from delivered group by month").fetchall()


def _finish(draft: Draft, delivery: Delivery) -> None:
    """Refuse now whatever would otherwise fail minutes into the run."""
    manifest, book = draft.manifest, _book(draft)
    require_buildable(manifest.settings, book.catalogue, manifest.first_month, manifest.last_month)
    if book.macro:
        monthly_macro(book.macro, manifest.first_month, manifest.last_month)
    if delivery.scenarios:
        if not book.macro:
            raise InputError(
                f"{delivery.scenarios[0]}: scenarios need macro history to act through. Pass --macro too."
            )
        series, first = book.catalogue.series, manifest.last_month + 1
        _store_reading(
            draft,
            SCENARIO_DELIVERY,
            read_scenarios(only_one(delivery.scenarios), manifest.settings, series, first),
        )
