"""The code and libraries that this process runs."""

import hashlib
import json
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

from mspd_pipeline.domain.sql_text import shipped

# Those that a number can depend on, and then the others that a result's record names.
NUMERICAL_LIBRARIES = ("duckdb", "numpy", "pandas", "pyarrow", "scipy")
_LIBRARIES = ("mspd-pipeline", *sorted(["dagster", "matplotlib", "statsmodels", *NUMERICAL_LIBRARIES]))


def _digest(value: str | dict[str, str]) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def _text_hash(path: Path) -> str:
    return _digest(path.read_text(encoding="utf-8"))  # as text, so line endings do not count


@cache
def code_hashes() -> dict[str, str]:
    """A hash for each SQL file, and one for all the Python and templates."""
    package = Path(__file__).parents[1]
    sources = [path for path in package.rglob("*") if path.suffix in (".py", ".html", ".css")]
    python = _digest({path.relative_to(package).as_posix(): _text_hash(path) for path in sources})
    sql = shipped("sql")
    queries = {
        path.relative_to(sql.parent).as_posix(): _text_hash(path) for path in sorted(sql.rglob("*.sql"))
    }
    return {"mspd_pipeline": python} | queries


@cache
def library_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in _LIBRARIES}
