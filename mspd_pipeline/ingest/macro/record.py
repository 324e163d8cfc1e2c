"""The record of the macro series as they were delivered. It is stored as JSON."""

from typing import Literal

from pydantic import BaseModel

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.reading import ColumnReading, FileReading


class SeriesReading(BaseModel):
    name: str
    source: str
    frequency: Literal["monthly", "quarterly"]
    unit: Literal["fraction", "percent", "level", "as given"]
    transform: Literal["none", "year on year", "year on year in the yearly average"]
    # By month number, a quarter under its last month. Percent is already divided by 100.
    observations: dict[int, float]
    # How the file was written, for a later delivery of a single row.
    written: list[ColumnReading] = []

    @property
    def understood_as(self) -> str:
        unit = {"fraction": "fractions", "level": "levels", "as given": "values as given"}.get(
            self.unit, self.unit
        )
        growth = "" if self.transform == "none" else f", as growth {self.transform}"
        first, last = month_label(min(self.observations)), month_label(max(self.observations))
        return f"{self.frequency} {unit} from {first} to {last}{growth}"


class MacroReading(BaseModel):
    files: list[FileReading]  # of every delivery that the observations come from
    series: list[SeriesReading]
    publication_lag: int = 3
    ignored_columns: list[str] = []
    warnings: list[str] = []
