"""A table as the page and the workbook show it, with the CSV file that it came from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from mspd_pipeline.report import formats
from mspd_pipeline.report.formats import Format
from mspd_pipeline.report.published import Published


class Column(NamedTuple):
    heading: str
    format: Format
    style: str  # a class of the style sheet


@dataclass(frozen=True)
class Table:
    title: str
    source: str
    columns: list[Column] = field(default_factory=list)
    values: list[tuple[Any, ...]] = field(default_factory=list)
    totals: tuple[int, ...] = ()  # the places of rows that stand out

    @cached_property
    def rows(self) -> list[list[str]]:
        return [
            [column.format(x) for column, x in zip(self.columns, row, strict=True)] for row in self.values
        ]

    def with_totals(self, *places: int) -> "Table":
        return replace(self, totals=places)


def words(heading: str, format: Format = formats.text) -> Column:
    """Text that wraps between words."""
    return Column(heading, format, "")


def label(heading: str, format: Format = formats.text) -> Column:
    """Our own short text, which stays on one line."""
    return Column(heading, format, "tight")


def name(heading: str) -> Column:
    """The user's text, which may be of any length."""
    return Column(heading, formats.text, "long")


def figure(heading: str, format: Format = formats.number) -> Column:
    return Column(heading, format, "number")


def tabulate(title: str, source: str, frame: pd.DataFrame, /, **columns: Column) -> Table:
    if frame.empty:
        return Table(title, source)
    cells = [frame[key].tolist() for key in columns]
    return Table(title, source, list(columns.values()), list(zip(*cells, strict=True)))


def published_table(published: Published, title: str, source: str, /, **columns: Column) -> Table:
    return tabulate(title, source, published.table(source), **columns)


def with_interval(frame: pd.DataFrame, format: Format, low: str = "low", high: str = "high") -> pd.DataFrame:
    """Adds `interval`, as text."""
    if frame.empty:
        return frame
    ends = zip(frame[low], frame[high], strict=True)
    return frame.assign(interval=[None if pd.isna(a) else f"{format(a)} to {format(b)}" for a, b in ends])


def side_by_side(frame: pd.DataFrame, rows: list[str], across: str) -> pd.DataFrame:
    """One row per value of `rows`, in the frame's order, with columns named like `ad_markov`."""
    if frame.empty:
        return frame
    parts = [
        part.set_index(rows).add_suffix(f"_{value}") for value, part in frame.groupby(across, sort=False)
    ]
    return pd.concat(parts, axis=1, sort=False).reset_index()


TRANSITION, MODEL = label("Transition"), label("Model", formats.model_name)
INTERVAL, P_VALUE = figure("95% interval", formats.text), figure("p", formats.p_value)
LOANS = figure("Loans", formats.count)
BALANCE, ECL = figure("Balance", formats.amount), figure("ECL", formats.amount)
