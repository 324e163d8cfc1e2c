"""Parquet and SAS files, whose columns come with types."""

import re
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.ingest.files.paths import PlainFile, folder_columns, scratch_file
from mspd_pipeline.ingest.files.table import (
    PIECE_ROWS,
    Field,
    Layout,
    Piece,
    ReadingContext,
    Table,
    whole_file,
)
from mspd_pipeline.ingest.findings import quoted
from mspd_pipeline.ingest.values.headers import is_named

_SAS_ROWS = 500_000
_UTC = re.compile(r"(?:Etc/)?(?:UTC|GMT|Zulu|Z)|[+-]00:00")
_SAS_DAY = re.compile(r"DATE(?!TIME|AMPM)|DDMM|MMDD|YYMM|MMYY|MONYY|YYMON|YYQ|[EB]8601DA|IS8601DA|W\w+DAT")
_SAS_SECOND = re.compile(r"DATETIME|DATEAMPM|DT|[EB]8601D[TNZ]|IS8601D[TN]")


def open_parquet(file: PlainFile, layout: Layout, context: ReadingContext) -> Table:
    try:
        with pq.ParquetFile(file.path) as parquet:
            schema, rows = parquet.schema_arrow, parquet.metadata.num_rows
            groups = [parquet.metadata.row_group(at).num_rows for at in range(parquet.num_row_groups)]
            # Spark's timestamps, which name no zone and are in UTC.
            spark = {column.path for column in parquet.schema if column.physical_type == "INT96"}
            cells: list[str] = schema.names
            if not layout.has_header and rows:
                first = next(parquet.iter_batches(1))
                cells = [str(column[0]) if column[0].is_valid else "" for column in first.columns]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{file.name}: the Parquet file is damaged or cut short ({str(error).strip()}). Export it again."
        ) from None
    named = folder_columns(file.name) if layout.has_header else {}
    folders = {name: value for name, value in named.items() if not is_named([name], cells)}
    heading = context.heading(layout, [*cells, *folders], file.name)
    heading = heading.ending_in(list(folders.values()), len(cells))
    fields = {at: _field(schema.field(at), f"c{at}", file.name) for at in heading.used}
    fields |= {at: replace(field, in_utc=True) for at, field in fields.items() if schema.names[at] in spark}
    pieces = _by_row_groups(file.path, groups)
    return Table(file.name, heading, pieces, _spelt(schema), fields, rows, lambda row: f"row {row + 1}")


def _by_row_groups(path: Path, groups: list[int]) -> tuple[Piece, ...]:
    """Whole row groups together, unless one is too large for a task."""
    ends = [0]
    for end in accumulate(groups):
        if end - ends[-1] > 4 * PIECE_ROWS:
            ends += range(ends[-1] + 2 * PIECE_ROWS, end, 2 * PIECE_ROWS)
        if end - ends[-1] >= PIECE_ROWS:
            ends.append(end)
    if len(ends) == 1 or ends[-1] < sum(groups):
        ends.append(sum(groups))
    return tuple(Piece(path, start, stop) for start, stop in pairwise(ends))


def _spelt(schema: pa.Schema) -> tuple[str, ...]:
    return tuple(f"{column.name} {column.type}" for column in schema)


def _field(column: pa.Field, sql: str, file: str) -> Field:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_nested(kind):
        raise InputError(f"{file}: column {quoted(column.name)} holds lists or records. Export plain values.")
    if pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
        return Field(sql, "integer")
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return Field(f"{sql}::double", "float")
    if pa.types.is_timestamp(kind) and (not kind.tz or _UTC.fullmatch(kind.tz)):
        moment = f"make_timestamp(epoch_us({sql}))" if kind.tz else f"{sql}::timestamp"
        return Field(moment, "timestamp", in_utc=bool(kind.tz))
    if pa.types.is_timestamp(kind):
        # Midnight on the first in Johannesburg is still last month in UTC.
        if re.fullmatch(r"[+-]\d\d:\d\d", kind.tz):
            offset = f"{kind.tz[0]} interval {literal(kind.tz[1:] + ':00')}"
            return Field(f"(timezone('UTC', {sql}) {offset})::date", "date")
        return Field(f"timezone({literal(kind.tz)}, {sql})::date", "date")
    if pa.types.is_date(kind):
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
    pieces = whole_file(staged, rows)
    return Table(file.name, heading, pieces, _spelt(schema), fields, rows, lambda row: f"row {row + 1}")
