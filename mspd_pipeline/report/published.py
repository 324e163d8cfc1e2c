"""The published tables that the report is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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


@dataclass(frozen=True)
class Published:
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def read(cls, results: Path) -> "Published":
        tables = {path.stem: read_parquet(path) for path in sorted((results / "tables").glob("*.parquet"))}
        return cls(_without_folders(tables))

    def table(self, name: str, **equal: object) -> pd.DataFrame:
        """The rows with these values, and a `transition` such as "P→D". An absent table has no rows."""
        table = self.tables.get(name, pd.DataFrame())
        if table.empty:
            return table
        if "transition" in table:
            table = table.assign(transition=table["transition"].map(arrow))
        elif "to_state" in table:
            table = table.assign(transition=table["from_state"] + "→" + table["to_state"])
        for column, value in equal.items():
            table = table[table[column] == value]
        return table

    def rows(self, name: str, **equal: object) -> list[Any]:
        return list(self.table(name, **equal).itertuples(index=False))

    def row(self, name: str, **equal: object) -> Any:
        """The first such row, or None."""
        return next(iter(self.rows(name, **equal)), None)

    @property
    def forecast(self) -> Any:
        """The probability-weighted totals, or None where there is no PD."""
        total = self.row("forecast_summary", scenario=WEIGHTED)
        return total if total and pd.notna(total.pd_12m) else None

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


def _without_folders(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The report travels, and where a file lay on one machine is no part of it."""
    paths = [
        path for name in ("input_files", "scenario_file") if name in tables for path in tables[name]["file"]
    ]

    def shortened(text: str) -> str:
        for path in sorted(paths, key=len, reverse=True):
            text = text.replace(path, file_name(path))
        return text

    worded = {"input_files": "file", "scenario_file": "file", "notes": "note", "data_quality": "what"}
    return tables | {
        name: tables[name].assign(**{column: tables[name][column].map(shortened)})
        for name, column in worded.items()
        if name in tables
    }
