"""A table of any format, made ready for DuckDB as Parquet, and what is needed to open one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Protocol

import duckdb

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.files.workers import ReadingWorkers
from mspd_pipeline.ingest.findings import Findings
from mspd_pipeline.settings.reading import DecimalMark, FileSettings, Limits

HEAD_ROWS = 100  # how far down the header may lie
PIECE_ROWS = 500_000  # about as many as one task holds
Storage = Literal["text", "integer", "float", "date", "timestamp"]


@dataclass(frozen=True)
class Heading:
    names: list[str]
    # Our name to its position, or to several of which the first that is filled counts.
    positions: dict[str, tuple[int, ...]]
    # Columns past the file's own, which its path gives: their one value, by position.
    constants: Mapping[int, str] = field(default_factory=dict)
    # Positions that will be read as numbers if they look so, whose spelling need not be kept.
    numbers: frozenset[int] = frozenset()

    @property
    def used(self) -> list[int]:
        """The file's own columns that are read."""
        positions = {position for positions in self.positions.values() for position in positions}
        return sorted(positions - self.constants.keys())

    @property
    def ignored(self) -> list[str]:
        used = {position for positions in self.positions.values() for position in positions}
        return [name for position, name in enumerate(self.names) if name and position not in used]

    def source(self, name: str) -> str:
        return self.names[self.positions[name][0]]

    def ending_in(self, values: Sequence[str], start: int) -> "Heading":
        """With the columns from `start` on taken as constants."""
        return replace(self, constants={**self.constants, **dict(enumerate(values, start))})


class Layout(Protocol):
    """Finds our columns from a table's first row: its header or, without one, its first data."""

    @property
    def has_header(self) -> bool: ...

    def likeness(self, cells: Sequence[str]) -> tuple[int, int]:
        """How much a row looks like the first: the columns recognised, then a tie-break."""

    def heading(self, cells: Sequence[str], table: str) -> Heading: ...


@dataclass(frozen=True)
class Field:
    sql: str  # over the Parquet file's columns, which are called c0, c1, ... by position
    storage: Storage
    decimal_mark: DecimalMark | None = None  # of numbers that were text, and showed one
    in_utc: bool = False  # of timestamps that the format says are


@dataclass(frozen=True)
class Piece:
    """Rows `start` to `stop` of a Parquet file, whose first row is row `offset` of its table."""

    path: Path
    start: int
    stop: int
    offset: int = 0


def whole_file(path: Path, rows: int) -> tuple[Piece, ...]:
    starts = range(0, rows or 1, PIECE_ROWS)
    return tuple(Piece(path.absolute(), start, min(start + PIECE_ROWS, rows)) for start in starts)


@dataclass(frozen=True)
class Table:
    name: str
    heading: Heading
    pieces: tuple[Piece, ...]
    schema: tuple[str, ...]  # the name and type of each of their columns
    fields: dict[int, Field]  # by position in the heading
    rows: int
    place: Callable[[int], str]  # a row's number from 0 to, for example, "line 12"
    delimiter: str | None = None

    def field_at(self, position: int) -> Field:
        return Field(f"k{position}", "text") if position in self.heading.constants else self.fields[position]


@dataclass(frozen=True)
class ReadingContext:
    """What every step of one reading works with."""

    workers: ReadingWorkers
    options: FileSettings
    section: str  # the table of the settings file that `options` came from
    limits: Limits
    findings: Findings

    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        assert self.workers.connection, "a task must use workers.connect()"
        return self.workers.connection

    @property
    def scratch(self) -> Path:
        return self.workers.scratch

    def heading(self, layout: Layout, cells: Sequence[str], table: str) -> Heading:
        if len(cells) > self.limits.columns:
            raise InputError(
                f"{table}: has {len(cells):,} columns, more than the limit of {self.limits.columns:,}. "
                "Export fewer, or raise limits.columns."
            )
        return layout.heading(cells, table)
