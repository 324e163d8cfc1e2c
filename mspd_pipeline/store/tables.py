"""Result tables: a CSV that a spreadsheet can open safely, and a typed Parquet copy."""

import codecs
import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_table(results: Path, name: str, table: pd.DataFrame) -> None:
    (results / "tables").mkdir(parents=True, exist_ok=True)
    write_parquet(results / "tables" / f"{name}.parquet", table)
    (results / f"{name}.csv").write_text(csv_text(table), encoding="utf-8", newline="")


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    text = [name for name in table.columns if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].map(_as_text) for name in text})
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def write_excel_copies(results: Path, into: Path) -> None:
    """Excel reads a CSV as UTF-8 only after a byte-order mark, which other programs read as text."""
    for table in results.glob("*.csv"):
        if not (content := table.read_bytes()).isascii():
            (into / "excel").mkdir(exist_ok=True)
            (into / "excel" / table.name).write_bytes(codecs.BOM_UTF8 + content)


def table_files(results: Path) -> dict[str, Path]:
    found = [*results.glob("*.parquet"), *results.glob("tables/*.parquet")]
    return dict(sorted((path.stem, path) for path in found))


def write_parquet(path: Path, table: pd.DataFrame) -> None:
    with path.open("wb") as file:
        table.to_parquet(file, index=False)


def read_parquet(path: Path) -> pd.DataFrame:
    # Arrow's threads let go of a Python file late, which aborts a process that is already exiting.
    with pa.OSFile(os.fsencode(path)) as file:
        return pd.read_parquet(file)


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
