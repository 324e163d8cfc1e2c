"""Tables whose log, and not their folder, says which Parquet files count."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from urllib.parse import unquote

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.findings import Findings, counted

_EXPORT = "Export the table as plain Parquet or CSV."


def current_files(files: Sequence[Path], findings: Findings) -> list[Path]:
    """The files, without those that the log of their Delta table has deleted or never took in."""

    @cache
    def table_of(folder: Path) -> Path | None:
        if (folder / "_delta_log").is_dir():
            return folder
        if (folder / ".hoodie").is_dir() or any((folder / "metadata").glob("*.metadata.json")):
            raise InputError(f"{folder}: is an Iceberg or Hudi table, whose log mspd cannot read. {_EXPORT}")
        return table_of(folder.parent) if folder.parent != folder else None

    tables = {file: table_of(file.resolve().parent) for file in files if file.suffix == ".parquet"}
    current = {table: _delta_files(table) for table in set(tables.values()) if table}
    dead = {file for file, table in tables.items() if table and file.resolve() not in current[table]}
    for table in sorted(current):
        if count := sum(tables[file] == table for file in dead):
            findings.warnings.append(
                f"{table}: left out {counted(count, 'file')} that its log does not count."
            )
    return [file for file in files if file not in dead]


def _delta_files(folder: Path) -> set[Path]:
    from deltalake import DeltaTable  # slow to load, and seldom needed

    try:
        table = DeltaTable(folder)
        names = table.get_add_actions().column("path").to_pylist()
        renames = table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none"
        marks_rows = "deletionVectors" in (table.protocol().reader_features or [])
        deleted_rows = marks_rows and any(batch.num_rows for batch in table.deletion_vectors())
    except Exception as error:  # the library's errors have no common class
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{folder}: the Delta table's log cannot be read ({cause}). {_EXPORT}") from None
    if renames:
        raise InputError(f"{folder}: the Delta table maps its columns to other names. {_EXPORT}")
    if deleted_rows:
        raise InputError(
            f"{folder}: the Delta table marks rows as deleted inside its files. "
            "Run REORG TABLE ... APPLY (PURGE) on it, or export it as plain Parquet or CSV."
        )
    files = set()
    for name in names:
        found = [path for path in (folder / name, folder / unquote(name)) if path.is_file()]
        if not found or not found[0].resolve().is_relative_to(folder):
            raise InputError(f"{folder}: lacks {name}, which its log names. Copy the whole table again.")
        files.add(found[0].resolve())
    return files
