"""Wide tapes: a row for each loan, and a column for each field and month."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pyarrow.parquet as pq

from mspd_pipeline.domain.months import month_number
from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.ingest.files.paths import scratch_file
from mspd_pipeline.ingest.files.table import Field, Heading, ReadingContext, Table, whole_file
from mspd_pipeline.ingest.values.dates import readings
from mspd_pipeline.ingest.values.source import Source, as_storage, as_text, common_storage, is_missing
from mspd_pipeline.settings.reading import FileSettings

_GAPS = " _-.:/|()[]"
_BOUNDARY = re.compile(r"(?<![^\W_])|(?![^\W_])|(?<=\d)(?=\D)|(?<=\D)(?=\d)|(?<=[a-z])(?=[A-Z])")


@dataclass(frozen=True)
class DatedHeader:
    field: str  # "" where the month is all of it
    month: str  # as written
    months: frozenset[int]  # that it may be


@dataclass(frozen=True)
class WideHeading(Heading):
    """A monthly field has a position for each of its months."""

    dated: Mapping[int, DatedHeader] = field(default_factory=dict)


def dated_header(header: str, options: FileSettings) -> DatedHeader | None:
    """A header such as "balance_2020-01" or "Jan-20 DPD", parted into its field and its month."""
    if not re.search(r"\d", header) or len(header) > 200:
        return None
    zero = month_number(options.month_zero) if options.month_zero else None
    cuts = sorted({found.start() for found in _BOUNDARY.finditer(header)})
    splits = [(header[:at], header[at:]) for at in cuts] + [(header[at:], header[:at]) for at in cuts]
    for name, written in sorted(splits, key=lambda split: -len(split[1])):
        month = written.strip(_GAPS.replace("-", "") if zero is not None else _GAPS).replace("_", "-")
        month = re.sub(r"^[mMtT](?=-?\d)", "", month)
        found = readings(month, [options.date_format] if options.date_format else (), zero)
        if (
            found
            and all(moment.span == "month" for moment in found.values())
            and not re.fullmatch(r"\d{5}", month)
        ):
            return DatedHeader(name.strip(_GAPS), month, frozenset(moment.month for moment in found.values()))
    return None


def lengthen(table: Table, context: ReadingContext) -> Table:
    """A wide table as one row for each loan and month in which it has any value. Others stay as they are."""
    heading = table.heading
    if not isinstance(heading, WideHeading):
        return table
    each = Heading(heading.names, {str(at): (at,) for at in heading.used})
    source = Source([replace(table, heading=each)], context)
    months = {header.months: header.month for header in heading.dated.values()}
    columns = {"month": Field(f"unnest([{', '.join(map(literal, months.values()))}])", "text")}
    headers, blank = ["the headers"], []
    for name, positions in heading.positions.items():
        fields = [source.fields[str(at)] for at in positions]
        if positions[0] not in heading.dated:
            columns[name] = replace(table.fields[positions[0]], sql=fields[0].sql)
            headers.append(heading.source(name))
            continue
        storage = common_storage(fields)
        given = {
            heading.dated[at].months: as_storage(one, storage)
            for at, one in zip(positions, fields, strict=True)
        }
        cell = Field(f"c{len(columns)}", storage)
        blank.append(f"({is_missing(cell)} or trim({as_text(cell)}) = '-')")
        columns[name] = Field(f"unnest([{', '.join(given.get(month, 'null') for month in months)}])", storage)
        headers.append(heading.dated[positions[0]].field or name)

    staged = scratch_file(context.scratch)
    values = ", ".join(f"{column.sql} as c{at}" for at, column in enumerate(columns.values()))
    ((rows,),) = source.fetch(
        f"copy (from (select {values}, position as wide_row from {source.rows()}) where not "
        f"({' and '.join(blank)})) "
        f"to {literal(staged)} (format parquet)"
    )
    return replace(
        table,
        heading=Heading([*headers, *heading.ignored], {name: (at,) for at, name in enumerate(columns)}),
        pieces=whole_file(staged, rows),
        schema=tuple(f"{column.name} {column.type}" for column in pq.read_schema(staged)),
        fields={at: replace(column, sql=f"c{at}") for at, column in enumerate(columns.values())},
        rows=rows,
        place=partial(_place, table, staged),
    )


def _place(wide: Table, staged: Path, row: int) -> str:
    (found,) = pq.read_table(staged, columns=["c0", "wide_row"]).slice(row, 1).to_pylist()
    return f"{wide.place(found['wide_row'])}, the columns of {found['c0']}"
