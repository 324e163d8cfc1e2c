"""Hashes of files, values, code and libraries."""

import hashlib
import json
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from mspd_pipeline.domain.sql_text import shipped

_LIBRARIES = (
    "mspd-pipeline",
    "dagster",
    "duckdb",
    "matplotlib",
    "numpy",
    "pandas",
    "pyarrow",
    "scipy",
    "statsmodels",
)


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def folder_hashes(folder: Path) -> dict[str, str]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): file_hash(path) for path in files}


def version_of(value: Any) -> str:
    """A short hash of any JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


@cache
def code_hashes() -> dict[str, str]:
    """A hash for each SQL file, and one for all the Python and templates."""
    package = Path(__file__).parents[1]

    def text_hash(path: Path) -> str:
        return version_of(path.read_text(encoding="utf-8"))  # as text, so line endings do not count

    sources = [path for path in package.rglob("*") if path.suffix in (".py", ".html", ".css")]
    python = version_of({path.relative_to(package).as_posix(): text_hash(path) for path in sources})
    queries = sorted(shipped("sql").glob("*.sql"))
    return {"mspd_pipeline": python} | {f"sql/{path.name}": text_hash(path) for path in queries}


def code_version() -> str:
    return version_of(code_hashes())


@cache
def library_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in _LIBRARIES}
