"""A table of any format, made ready for DuckDB as Parquet, and what is needed to open one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

import duckdb

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.findings import Findings
from mspd_pipeline.settings.reading import FileSettings, Limits

HEAD_ROWS = 100  # how far down the header may lie
Storage = Literal["text", "integer", "float", "date"]


@dataclass(frozen=True)
class Heading:
    names: list[str]
    # Our name to its position, or to several of which the first that is filled counts.
    positions: dict[str, tuple[int, ...]]

    @property
    def used(self) -> list[int]:
        return sorted({position for positions in self.positions.values() for position in positions})

    @property
    def ignored(self) -> list[str]:
        used = set(self.used)
        return [name for position, name in enumerate(self.names) if name and position not in used]

    def source(self, name: str) -> str:
        return self.names[self.positions[name][0]]


class Layout(Protocol):
    """Finds our columns from a table's first row: its header or, without one, its first data."""

    has_header: bool

    def likeness(self, cells: Sequence[str]) -> tuple[int, int]:
        """How much a row looks like the first: the columns recognised, then a tie-break."""

    def heading(self, cells: Sequence[str], table: str) -> Heading: ...


@dataclass(frozen=True)
class Field:
    sql: str  # over the Parquet file's columns, which are called c0, c1, ... by position
    storage: Storage


@dataclass(frozen=True)
class Table:
    name: str
    heading: Heading
    parquet: Path
    schema: tuple[str, ...]  # the name and type of each of its columns
    fields: dict[int, Field]  # by position in the heading
    rows: int
    place: Callable[[int], str]  # a row's number from 0 to, for example, "line 12"
    delimiter: str | None = None


@dataclass(frozen=True)
class ReadingContext:
    """What every step of one reading works with."""

    connection: duckdb.DuckDBPyConnection
    scratch: Path
    options: FileSettings
    section: str  # the table of the settings file that `options` came from
    limits: Limits
    findings: Findings

    def heading(self, layout: Layout, cells: Sequence[str], table: str) -> Heading:
        if len(cells) > self.limits.columns:
            raise InputError(
                f"{table}: has {len(cells):,} columns, more than the limit of {self.limits.columns:,}. "
                "Export fewer, or raise limits.columns."
            )
        return layout.heading(cells, table)
