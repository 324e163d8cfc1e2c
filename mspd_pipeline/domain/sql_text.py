"""The queries in sql/, and quoting that keeps users' text as text."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def shipped(name: str) -> Path:
    """A file or folder that lies inside an installed package, and beside it in a checkout."""
    inside = _PACKAGE / name
    return inside if inside.exists() else _PACKAGE.parent / name


def query(name: str) -> str:
    return (shipped("sql") / f"{name}.sql").read_text(encoding="utf-8")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str | Path) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def file_pattern(path: Path) -> str:
    """A path as DuckDB's readers need it: they treat *, ? and [ as wildcards."""
    return "".join(f"[{letter}]" if letter in "*?[" else letter for letter in str(path))
