"""Parquet and SAS files, whose columns come with types."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.ingest.files.paths import PlainFile, scratch_file
from mspd_pipeline.ingest.files.table import Field, Layout, ReadingContext, Table
from mspd_pipeline.ingest.findings import quoted
from mspd_pipeline.ingest.values.headers import is_named

_SAS_ROWS = 500_000
_SAS_DAY = re.compile(r"DATE(?!TIME|AMPM)|DDMM|MMDD|YYMM|MMYY|MONYY|YYMON|YYQ|[EB]8601DA|IS8601DA|W\w+DAT")
_SAS_SECOND = re.compile(r"DATETIME|DATEAMPM|DT|[EB]8601D[TNZ]|IS8601D[TN]")


def open_parquet(file: PlainFile, layout: Layout, context: ReadingContext) -> Table:
    try:
        with pq.ParquetFile(file.path) as parquet:
            schema, rows = parquet.schema_arrow, parquet.metadata.num_rows
            cells: list[str] = schema.names
            if not layout.has_header and rows:
                first = next(parquet.iter_batches(1))
                cells = [str(column[0]) if column[0].is_valid else "" for column in first.columns]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{file.name}: the Parquet file is damaged or cut short ({str(error).strip()}). Export it again."
        ) from None
    folders = _folder_columns(file.name, cells) if layout.has_header else {}
    heading = context.heading(layout, [*cells, *folders], file.name)
    constants = [Field(literal(value), "text") for value in folders.values()]
    fields = {
        position: _field(schema.field(position), f"c{position}", file.name)
        if position < len(cells)
        else constants[position - len(cells)]
        for position in heading.used
    }
    return Table(file.name, heading, file.path, _spelt(schema), fields, rows, lambda row: f"row {row + 1}")


def _spelt(schema: pa.Schema) -> tuple[str, ...]:
    return tuple(f"{column.name} {column.type}" for column in schema)


def _folder_columns(name: str, taken: Sequence[str]) -> dict[str, str]:
    """The columns that a partitioned export keeps in folder names, such as month=2020-01."""
    pairs = (folder.partition("=") for folder in Path(name).parent.parts)
    return {
        key: unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
        for key, _, value in pairs
        if value and not is_named([key], taken)
    }


def _field(column: pa.Field, sql: str, file: str) -> Field:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_nested(kind):
        raise InputError(f"{file}: column {quoted(column.name)} holds lists or records. Export plain values.")
    if pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
        return Field(sql, "integer")
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return Field(f"{sql}::double", "float")
    if pa.types.is_timestamp(kind) and kind.tz:
        # Midnight on the first in Johannesburg is still last month in UTC.
        if re.fullmatch(r"[+-]\d\d:\d\d", kind.tz):
            offset = f"{kind.tz[0]} interval {literal(kind.tz[1:] + ':00')}"
            return Field(f"(timezone('UTC', {sql}) {offset})::date", "date")
        return Field(f"timezone({literal(kind.tz)}, {sql})::date", "date")
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return Field(f"{sql}::date", "date")
    return Field(f"{sql}::varchar", "text")


def open_sas(file: PlainFile, layout: Layout, context: ReadingContext) -> Table:
    import pyreadstat  # slow to load, and seldom needed

    def read(**options: Any) -> tuple:
        try:
            return pyreadstat.read_sas7bdat(
                str(file.path),
                encoding=context.options.encoding,
                output_format="dict",
                disable_datetime_conversion=True,
                **options,
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, MemoryError) as error:
            raise InputError(
                f"{file.name}: the SAS file cannot be read ({error}). "
                f"Export it again, or set {context.section}.encoding."
            ) from None

    first, about = read(row_limit=1)
    names: list[str] = about.column_names
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{file.name}: the SAS file is empty or damaged. Export it again.")
    first_row = ["" if value is None else str(value) for values in first.values() for value in values]
    heading = context.heading(layout, names if layout.has_header else first_row, file.name)
    used = [names[position] for position in heading.used or [0]]
    schema = pa.schema(
        (name, pa.string() if about.readstat_variable_types[name] == "string" else pa.float64())
        for name in used
    )
    staged, rows = scratch_file(context.scratch), 0
    with pq.ParquetWriter(staged, schema) as writer:
        while True:
            chunk = pa.table(read(usecols=used, row_offset=rows, row_limit=_SAS_ROWS)[0], schema=schema)
            writer.write_table(chunk)
            rows += len(chunk)
            if len(chunk) < _SAS_ROWS:
                break
    fields = {}
    for index, position in enumerate(heading.used):
        field = _field(schema.field(index), f"c{index}", file.name)
        shown_as = (about.original_variable_types.get(used[index]) or "").upper()
        per_day = 86400 if _SAS_SECOND.match(shown_as) else 1 if _SAS_DAY.match(shown_as) else None
        if per_day and field.storage == "float":
            day = f"date '1960-01-01' + floor(nullif(c{index}, 'nan') / {per_day})::integer"
            field = replace(field, sql=f"({day})", storage="date")
        fields[position] = field
    return Table(file.name, heading, staged, _spelt(schema), fields, rows, lambda row: f"row {row + 1}")
