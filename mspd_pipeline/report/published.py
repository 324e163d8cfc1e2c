"""The published tables that the report is made from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.report.formats import arrow, file_name
from mspd_pipeline.store.tables import read_parquet

# Below this, a rate's sampling error is over a third of the rate at 95%, and no rule is passed.
FEW_EVENTS = 30
# The beta model has no regression for these, and takes the training set's rate of the same month.
FILLED_IN = ("P→W", "D→P")
_NAMING_FILES = {"input_files": "file", "scenario_file": "file", "notes": "note", "data_quality": "what"}


class _StoredTables(Mapping[str, pd.DataFrame]):
    """Each is read when first asked for. The report travels, so files are named without their folders."""

    def __init__(self, results: Path) -> None:
        self._files = {path.stem: path for path in sorted((results / "tables").glob("*.parquet"))}
        self._read = cache(lambda name: read_parquet(self._files[name]))

    def __getitem__(self, name: str) -> pd.DataFrame:
        table = self._read(name)
        if column := _NAMING_FILES.get(name):
            return table.assign(**{column: table[column].map(self._without_folders)})
        return table

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    def _without_folders(self, text: str) -> str:
        lists = [self._read(name) for name in ("input_files", "scenario_file") if name in self._files]
        for path in sorted((path for files in lists for path in files["file"]), key=len, reverse=True):
            text = text.replace(path, file_name(path))
        return text


@dataclass(frozen=True)
class Published:
    tables: Mapping[str, pd.DataFrame]
    _labelled: dict[str, pd.DataFrame] = field(default_factory=dict)
    _rows: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def read(cls, results: Path) -> "Published":
        return cls(_StoredTables(results))

    def table(self, name: str, **equal: object) -> pd.DataFrame:
        """The rows with these values, and a `transition` such as "P→D". An absent table has no rows."""
        if name not in self._labelled:
            self._labelled[name] = _with_transition(self.tables.get(name, pd.DataFrame()))
        table = self._labelled[name]
        for column, value in equal.items() if len(table) else ():
            table = table[table[column] == value]
        return table

    def rows(self, name: str, **equal: object) -> list[Any]:
        if name not in self._rows:
            self._rows[name] = list(self.table(name).itertuples(index=False))
        return [row for row in self._rows[name] if all(getattr(row, k) == v for k, v in equal.items())]

    def row(self, name: str, **equal: object) -> Any:
        """The first such row, or None."""
        return next(iter(self.rows(name, **equal)), None)

    @property
    def last_month(self) -> str:
        return self.row("data_summary").last_month

    @property
    def total(self) -> Any:
        """The probability-weighted totals, or None where no loan is live."""
        return self.row("forecast_summary", scenario=WEIGHTED)

    @property
    def forecast(self) -> Any:
        """Those totals, where there is a PD."""
        return self.total if self.total and pd.notna(self.total.pd_12m) else None

    @property
    def has_ecl(self) -> bool:
        return bool(self.total and pd.notna(self.total.ecl))

    @property
    def verdict(self) -> Any:
        """That of the latest backtest."""
        return next(reversed(self.rows("backtest_verdict")), None)

    @property
    def frozen(self) -> bool:
        """Whether months have arrived since the models were fitted."""
        version, data = self.row("model_version"), self.row("data_summary")
        return bool(version and data and version.last_month < data.last_month)

    def validation_events(self, transition: str) -> int:
        """The rarer of the moves and the loan-months without one: what a rate's precision rests on."""
        rows = self.rows("discrepancy", model="markov", from_state=transition[0])
        events = sum(row.events for row in rows if row.transition == transition)
        return min(events, sum(row.events for row in rows) - events)


def _with_transition(table: pd.DataFrame) -> pd.DataFrame:
    if len(table) and "transition" in table:
        return table.assign(transition=table["transition"].map(arrow))
    if len(table) and "to_state" in table:
        return table.assign(transition=table["from_state"] + "→" + table["to_state"])
    return table
