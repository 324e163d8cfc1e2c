"""The portfolio as one asset sees it: what it may read, and where its tables, notes and verdicts go."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from pathlib import Path
from typing import Any, Literal, TypeVar

import pandas as pd

from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.portfolio.book import Book
from mspd_pipeline.portfolio.freshness import Asset, AssetGraph
from mspd_pipeline.portfolio.request import Request
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.integrity import verified, verified_folder
from mspd_pipeline.store.manifest import Manifest, Snapshot, Stored
from mspd_pipeline.store.publishing import RESULTS
from mspd_pipeline.store.tables import read_parquet, write_parquet, write_table

Item = TypeVar("Item")
Sum = TypeVar("Sum")
Level = Literal["info", "attention", "not_evaluated"]
NOTES = "notes"
FACTS = "facts.json"
_SUMS_AT_ONCE = 32


@dataclass(frozen=True)
class Verdict:
    check: str
    passed: bool
    detail: str


@dataclass
class Portfolio:
    draft: Draft
    workers: Workers
    out: Path
    graph: AssetGraph = field(default_factory=dict)
    asset: Asset | None = None  # being computed; with none, anything stored may be read
    run_id: str = ""
    months: list[int] = field(default_factory=list)  # to compute, for a monthly asset
    request: Request | None = None  # to carry out, for the asset that reads the files
    changes: list[str] = field(default_factory=list)  # what that did, in words
    month_rows: dict[int, int] = field(default_factory=dict)
    month_marks: dict[str, str] = field(default_factory=dict)  # stored with an unpartitioned asset
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, float | int | str] = field(default_factory=dict)  # shown on the asset
    verdicts: list[Verdict] = field(default_factory=list)
    notes: list[tuple[Level, str]] = field(default_factory=list)

    @property
    def manifest(self) -> Manifest:
        return self.draft.manifest

    @property
    def data(self) -> Snapshot:
        """A frozen asset sees the data as they were when the models were fitted."""
        return (self.asset and self.asset.frozen and self.manifest.development) or self.manifest

    @property
    def settings(self) -> Settings:
        return self.data.settings

    @cached_property
    def book(self) -> Book:
        return Book(self.draft.folder, self.data, self.manifest.settings.compute)

    def _stored(self, source: str) -> tuple[Path, Stored]:
        if self.asset and source not in [asset.name for asset in (self.asset, *self.asset.upstream)]:
            raise LookupError(f"{self.asset.name} reads {source}, which is not upstream of it.")
        frozen = source in self.graph and self.graph[source].frozen
        holder = self.manifest if frozen else self.data
        return self.draft.folder.store / holder.assets[source], holder.folders[holder.assets[source]]

    def path(self, source: str) -> Path:
        """An asset's folder, with every file in it verified."""
        return verified_folder(*self._stored(source))

    def file(self, source: str, *names: str) -> Path | None:
        """The first of these files that the asset has, verified."""
        folder, stored = self._stored(source)
        return next((verified(folder / n, stored.files[n]) for n in names if n in stored.files), None)

    def read(self, source: str, name: str) -> pd.DataFrame:
        path = self.file(source, f"{RESULTS}/tables/{name}.parquet", f"{name}.parquet")
        if path is None:
            raise FileNotFoundError(f"{source} has no table {name}.")
        return read_parquet(path)

    def read_model(self, source: str, name: str) -> Any:
        return json.loads((self.path(source) / RESULTS / "models" / f"{name}.json").read_bytes())

    def result_file(self, name: str) -> Path:
        """Where to write a file that is published under this name."""
        path = self.out / RESULTS / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def save(self, name: str, table: pd.DataFrame) -> None:
        """Publish a table."""
        table = table.infer_objects()  # joined to an empty table, numbers become objects
        write_table(self.out / RESULTS, name, table)
        self.tables[name] = table

    def keep(self, name: str, table: pd.DataFrame) -> None:
        """Store a table for later assets alone."""
        write_parquet(self.out / f"{name}.parquet", table)

    def save_model(self, name: str, model: Any) -> None:
        self.result_file(f"models/{name}.json").write_text(json.dumps(model), encoding="utf-8")

    def note(self, text: str, level: Level = "info") -> None:
        """Something that the report must say."""
        self.notes.append((level, text))

    def verdict(self, check: str, passed: bool, detail: str) -> bool:
        self.verdicts.append(Verdict(check, bool(passed), detail))
        return bool(passed)

    def total(self, function: Callable[[Item], Sum], items: Sequence[Item]) -> Sum:
        """The sum of the function's results, a batch at a time so that large ones do not pile up."""
        sums: list[Any] = []
        for start in range(0, len(items), _SUMS_AT_ONCE):
            sums = [reduce(add, [*sums, *self.workers.map(function, items[start : start + _SUMS_AT_ONCE])])]
        return sums[0]
