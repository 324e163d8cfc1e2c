"""The record of how a delivery was read. It is stored as JSON, so new fields need defaults."""

from typing import Literal

from pydantic import BaseModel

from mspd_pipeline.settings.reading import DecimalMark

DateOrder = Literal["day/month/year", "month/day/year", "year/month/day"]
Unit = Literal["fraction", "percent"]


class FileReading(BaseModel):
    name: str
    sha256: str
    bytes: int
    rows: int


class ColumnReading(BaseModel):
    name: str
    source: str
    kind: Literal["number", "category", "month", "id", "flag"]
    understood_as: str
    # Decisions that a later delivery, perhaps of one month, cannot make alone.
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    unit: Unit | None = None
    typical_size: float | None = None
    levels: list[str] = []
    blank: bool = False  # so far, which leaves open whether it holds numbers


class Adjustment(BaseModel):
    what: str
    rows: int


class PanelReading(BaseModel):
    files: list[FileReading]
    columns: list[ColumnReading]
    ignored_columns: list[str]
    rows_read: int
    rows: int
    month_rows: dict[int, int]
    shards: int
    adjustments: list[Adjustment]
    warnings: list[str]
    currencies: list[str] = []  # of this delivery and the earlier ones
    exchange_rates: dict[str, float] = {}  # those that its amounts were converted at


def describe_columns(columns: list[ColumnReading], ignored: list[str], title: str = "Columns:") -> str:
    names = max((len(column.name) for column in columns), default=0)
    sources = max((len(column.source) for column in columns), default=0)
    lines = [
        f"  {c.name.removeprefix('_'):{names}}  from {c.source:{sources}}  {c.understood_as}" for c in columns
    ]
    if ignored:
        lines.append(f"  Not used: {', '.join(ignored)}")
    return "\n".join([title, *lines]) if lines else ""
