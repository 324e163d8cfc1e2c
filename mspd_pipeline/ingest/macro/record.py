"""The record of the macro series as they were delivered. It is stored as JSON."""

from collections.abc import Collection
from typing import Literal

from pydantic import BaseModel

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.macro.periods import Frequency
from mspd_pipeline.ingest.reading import ColumnReading, FileReading


def describe_value(value: float, is_rate: bool) -> str:
    return f"{100 * value:.4g}%" if is_rate else f"{value:.6g}"


def describe_range(values: Collection[float], is_rate: bool) -> str:
    return " to ".join(dict.fromkeys(describe_value(end(values), is_rate) for end in (min, max)))


class SeriesReading(BaseModel):
    name: str
    source: str
    frequency: Frequency
    unit: Literal["fraction", "percent", "level", "as given"]
    transform: Literal["none", "year on year", "year on year in the yearly average"]
    # By month number, a quarter or a year under its last month. Percent is already divided by 100.
    observations: dict[int, float]
    # How the file was written, for a later delivery of a single row.
    written: list[ColumnReading] = []

    @property
    def modelled_as(self) -> str:
        if self.unit == "as given":
            return "taken as given"
        return "a rate" if self.transform == "none" else "growth from levels"

    @property
    def understood_as(self) -> str:
        unit = {"fraction": "fractions", "level": "levels", "as given": "values as given"}.get(
            self.unit, self.unit
        )
        growth = "" if self.transform == "none" else f", as growth {self.transform}"
        first, last = month_label(min(self.observations)), month_label(max(self.observations))
        values = describe_range(self.observations.values(), self.unit in ("fraction", "percent"))
        return f"{self.frequency} {unit} ({values}) from {first} to {last}{growth}"


class MacroReading(BaseModel):
    files: list[FileReading]  # of every delivery that the observations come from
    series: list[SeriesReading]
    publication_lag: int = 3
    ignored_columns: list[str] = []
    warnings: list[str] = []
