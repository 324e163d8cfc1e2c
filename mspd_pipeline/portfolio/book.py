"""A portfolio's stored loan-months, as shards that a worker can query on its own."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import duckdb
import pandas as pd

from mspd_pipeline.compute.database import shard_count, task_database
from mspd_pipeline.domain.inputs import Catalogue
from mspd_pipeline.domain.scenarios import Outlook
from mspd_pipeline.domain.sql_text import identifier, literal, query
from mspd_pipeline.ingest.macro.history import MacroReading, monthly_macro
from mspd_pipeline.ingest.reading import PanelReading
from mspd_pipeline.ingest.scenarios.outlook import outlook
from mspd_pipeline.ingest.scenarios.record import ScenarioReading
from mspd_pipeline.settings.tables import Compute
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.integrity import verified
from mspd_pipeline.store.manifest import MACRO_DELIVERY, PANEL_DELIVERY, SCENARIO_DELIVERY, Snapshot
from mspd_pipeline.store.shards import ShardedTable

READING = "reading.json"
# The user's own columns carry this prefix in SQL, so that no name of theirs can clash with ours.
EXTRA = "extra:"
PANEL_TYPES = {
    "loan_id": "varchar",
    "bucket": "usmallint",
    **dict.fromkeys(
        ["month", "payments_in_arrears", "days_past_due", "origination_month", "term"], "integer"
    ),
    **dict.fromkeys(["state", "closure", "payment_method"], "varchar"),
    **dict.fromkeys(["arrears", "instalment", "principal", "balance", "interest_rate"], "double"),
    **dict.fromkeys(["prepaid_share", "origination_pd", "lgd"], "double"),
    "default_flag": "boolean",
    "stage": "tinyint",
    # No column of the user's own can start with an underscore.
    **dict.fromkeys(["_repayment", "_currency"], "varchar"),
    **dict.fromkeys(["_limit", "_effective_rate"], "double"),
    **dict.fromkeys(["_maturity_date", "_remaining_term", "_closure_date"], "integer"),
    "_forborne": "boolean",
}
_SMALLEST_SHARD = 50_000
_GB_PER_THREAD = 1.2


def thread_count(compute: Compute) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return compute.threads or max(1, min(cores, int((compute.memory_gb - 1) / _GB_PER_THREAD)))


class ShardDatabase:
    """A DuckDB connection in which each file of sql/ becomes a view or table of the same name."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection

    def define(self, name: str, select: str | None = None) -> None:
        self.connection.execute(f"create or replace temporary view {name} as {select or query(name)}")

    def materialise(self, name: str, select: str | None = None) -> None:
        self.connection.execute(f"create temporary table {name} as {select or query(name)}")

    def sql(self, select: str) -> duckdb.DuckDBPyRelation:
        return self.connection.sql(select)

    def write(self, select: str, path: Path) -> None:
        options = "format parquet, use_tmp_file false, write_bloom_filter false"
        self.connection.execute(f"copy ({select}) to {literal(path)} ({options})")


@dataclass(frozen=True)
class Shard:
    number: int
    count: int
    tables: Mapping[str, ShardedTable]
    variables: Mapping[str, float]
    extras: tuple[tuple[str, str], ...]  # the name and type of each of the user's own columns
    scratch: Path
    memory_mb: int

    @contextmanager
    def session(self, threads: int = 1) -> Iterator[ShardDatabase]:
        """One thread by default, so that floating-point sums come out the same on every run."""
        with task_database(self.scratch, self.memory_mb * threads, threads) as connection:
            # Joins run as written, the larger side first. Left to its estimates, the planner can
            # join two tables of loan-months on the month alone, which never ends.
            connection.execute("set disabled_optimizers = 'join_order,build_side_probe_side'")
            for name, value in self.variables.items():
                kind = "double" if isinstance(value, float) else "integer"
                connection.execute(f"set variable {name} = {value!r}::{kind}")
            session = ShardDatabase(connection)
            for name, table in self.tables.items():
                select = table.select(self.number, self.count)
                session.define(name, self._with_every_column(select) if name == "panel" else select)
            yield session

    def _with_every_column(self, select: str) -> str:
        types = [*PANEL_TYPES.items(), *self.extras]
        absent = ", ".join(f"null::{kind} as {identifier(name)}" for name, kind in types)
        columns = [
            *PANEL_TYPES,
            *(f"{identifier(name)} as {identifier(EXTRA + name)}" for name, _ in self.extras),
        ]
        return f"select {', '.join(columns)} from ({select} union all by name select {absent} where false)"


@lru_cache(maxsize=1024)
def _panel_reading(text: bytes) -> PanelReading:
    """Every asset asks for them all, and each month-end adds one."""
    return PanelReading.model_validate_json(text)


def catalogue_of(readings: Iterable[PanelReading], macro: MacroReading | None) -> Catalogue:
    columns = {column.name for reading in readings for column in reading.columns}
    series = tuple(series.name for series in macro.series) if macro else ()
    return Catalogue(columns, tuple(sorted(columns - set(PANEL_TYPES))), series)


@dataclass(frozen=True)
class Book:
    folder: Folder
    snapshot: Snapshot
    compute: Compute

    @cached_property
    def readings(self) -> dict[str, PanelReading]:
        """How each delivery that still supplies a month was read, oldest first."""
        names = {partition.folder for partition in self.snapshot.months().values()}
        return {
            name: _panel_reading(self._verified(name, READING).read_bytes())
            for name in sorted(names, key=lambda name: int(self.snapshot.folders[name].inputs["delivery"]))
        }

    @cached_property
    def macro(self) -> MacroReading | None:
        if MACRO_DELIVERY not in self.snapshot.assets:
            return None
        return MacroReading.model_validate_json(self.file(MACRO_DELIVERY, READING).read_bytes())

    def macro_as_of(self, month: int) -> pd.DataFrame:
        """The series by month. Quarters are interpolated from what had been published by then."""
        return (
            monthly_macro(self.macro, self.snapshot.first_month, month).frame
            if self.macro
            else pd.DataFrame()
        )

    def outlook(self) -> Outlook:
        return outlook(self.scenarios, self.macro, self.snapshot.settings, self.snapshot.last_month)

    def file(self, asset: str, name: str) -> Path:
        """A file of an unpartitioned asset, verified."""
        return self._verified(self.snapshot.assets[asset], name)

    def _verified(self, folder: str, name: str) -> Path:
        return verified(self.folder.store / folder / name, self.snapshot.folders[folder].files[name])

    @cached_property
    def scenarios(self) -> ScenarioReading | None:
        if SCENARIO_DELIVERY not in self.snapshot.assets:
            return None
        return ScenarioReading.model_validate_json(self.file(SCENARIO_DELIVERY, READING).read_bytes())

    @cached_property
    def catalogue(self) -> Catalogue:
        return catalogue_of(self.readings.values(), self.macro)

    def monthly(self, asset: str, months: range | list[int] | None = None) -> ShardedTable:
        return ShardedTable.monthly(self.folder.store, self.snapshot, asset, months)

    @cached_property
    def _extra_types(self) -> tuple[tuple[str, str], ...]:
        kinds = {column.name: column.kind for reading in self.readings.values() for column in reading.columns}
        return tuple(
            (name, "varchar" if kinds[name] == "category" else "double") for name in self.catalogue.extras
        )

    def whole(self, asset: str, subfolder: str = "") -> ShardedTable:
        return ShardedTable.whole(self.folder.store, self.snapshot, asset, subfolder)

    def panel(self) -> ShardedTable:
        return self.monthly(PANEL_DELIVERY)

    def shards(
        self, rows: int, variables: Mapping[str, float] | None = None, **tables: ShardedTable
    ) -> list[Shard]:
        """Enough shards for about `rows` rows. A mid-sized book gets four, to share among threads."""
        size = min(self.compute.shard_rows, max(_SMALLEST_SHARD, rows // 4 + 1))
        count, settings = shard_count(rows, size), self.snapshot.settings
        common = settings.states.model_dump() | {
            "seed": settings.sample.seed,
            "panel_start": self.snapshot.first_month,
            "last_month": self.snapshot.last_month,
        }
        memory_mb = int(min(1024, self.compute.memory_gb * 256) * max(1, size / 1_500_000))
        first = Shard(
            0,
            count,
            tables,
            common | dict(variables or {}),
            self._extra_types,
            self.folder.scratch,
            memory_mb,
        )
        return [replace(first, number=number) for number in range(count)]

    def panel_shards(
        self, variables: Mapping[str, float] | None = None, **tables: ShardedTable
    ) -> list[Shard]:
        return self.shards(self.panel().rows, variables, **({"panel": self.panel()} | tables))
