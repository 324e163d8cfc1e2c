"""Reading a delivery of files as the settings describe them, before anything is stored."""

from collections.abc import Callable, Collection
from pathlib import Path

from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.inputs import BUILT_IN, STANDARD_MACRO, split_lag
from mspd_pipeline.domain.terms import parse_terms
from mspd_pipeline.ingest.macro.history import MacroReading
from mspd_pipeline.ingest.panel.reader import PanelReading, read_panel
from mspd_pipeline.ingest.values.headers import is_named
from mspd_pipeline.portfolio.book import PANEL_TYPES, thread_count
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.settings.reading import AGENCY_INPUTS
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.shards import ShardedTable


def read_delivered_panel(
    delivery: Delivery,
    settings: Settings,
    macro: MacroReading | None,
    into: Path,
    scratch: Path,
    earlier: PanelReading | None = None,
    rows_per_shard: int | None = None,
    held: Callable[[int], ShardedTable | None] = lambda month: None,
    cluster: Workers | None = None,
    held_months: Collection[int] = (),
    held_rows: Callable[[list[int]], ShardedTable | None] = lambda months: None,
) -> PanelReading:
    series = {*STANDARD_MACRO, *(one.name for one in macro.series)} if macro else set()
    if clash := series & BUILT_IN:
        raise InputError(
            f'The macro series "{min(clash)}" has the name of a built-in input. Rename it in [macro.columns].'
        )
    named = [
        *(term.column for term in parse_terms(settings.models.extra_inputs)[0]),
        *settings.forecast.segments,
    ]
    if reserved := [name for name in named if name.startswith("_") or name in set(PANEL_TYPES) - BUILT_IN]:
        raise InputError(
            f'"{reserved[0]}" cannot be an input or a segment. Give the column another name in [columns].'
        )
    ours = [name for name in named if {name, split_lag(name)[0]} & (BUILT_IN | series)]
    agency = AGENCY_INPUTS if settings.input.layout != "generic" else ()
    reading = read_panel(
        delivery.panels,
        settings,
        into,
        scratch=scratch,
        extra_columns=list(dict.fromkeys([*(name for name in named if name not in ours), *agency])),
        loan_files=delivery.loan_files,
        earlier=earlier,
        held=held,
        held_months=held_months,
        held_rows=held_rows,
        cluster=cluster,
        rows_per_shard=rows_per_shard or settings.compute.shard_rows,
        memory_mb=int(settings.compute.memory_gb * 512),
        threads=thread_count(settings.compute),
        exchange_rates=settings.ecl.exchange_rates,
    )
    for name in ours:
        if is_named([name], reading.ignored_columns):
            raise InputError(
                f'"{name}" is both a column of the panel and an input that mspd builds. To use the column, '
                f'set own_{name} = "{name}" under [columns] and name own_{name} instead.'
            )
    return reading
