"""Series as their publishers lay them out, reshaped to a row for each period and a column for each series.

Only cells are moved here. Dates and numbers stay text, and are then read as in any other file.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import pyarrow as pa
import pyarrow.parquet as pq

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.files.paths import scratch_file
from mspd_pipeline.ingest.files.table import Field, Heading, ReadingContext, Table, whole_file
from mspd_pipeline.ingest.findings import counted, listed, nearest, quoted
from mspd_pipeline.ingest.macro.layout import (
    COUNTRY_HEADERS,
    SCENARIO_HEADERS,
    SERIES_HEADERS,
    WEIGHT_HEADERS,
    SeriesLayout,
    position_of,
    split_code,
)
from mspd_pipeline.ingest.values.headers import is_named, name_key
from mspd_pipeline.ingest.values.source import MISSING, SPACE, Source

_NO_VALUE = frozenset({"..", "...", "…", ":", "nd", "n.a."})  # as statistical offices write it
# What stands in place of a date on the rows that describe the columns, as in FRED-MD and FRED-QD.
_DESCRIBING = re.compile(r"(transform\w*|t.?codes?|factors?|units?|frequency|source|description):?", re.I)
_VALUE_HEADERS = ("value", "obs value")
_TOTALS = ("total", "grand total", "sum")
_SPANS = ("month", "quarter", "year")


@dataclass(frozen=True)
class Shaped:
    table: Table  # whose heading has names, but does not yet say which column is what
    published: bool  # it came in a publisher's layout, which may hold far more series than are wanted


@dataclass(frozen=True)
class _Row:
    position: int
    cells: list[str]


@dataclass(frozen=True)
class _Value:
    row: _Row
    period: str
    text: str


def reshape(table: Table, layout: SeriesLayout, context: ReadingContext) -> list[Shaped]:
    """One table, or one for each frequency where a publisher mixes them."""
    if table.rows > context.limits.series_rows:
        raise InputError(
            f"{table.name}: has {counted(table.rows, 'row')}, more than the limit of "
            f"{context.limits.series_rows:,}. Check that it is the right file, or raise limits.series_rows."
        )
    names, delivered = list(table.heading.names), _rows(table, context)
    across, month = layout.periods_across(names), position_of(layout.months, names)
    if month is None and not across and not names[0]:
        month, names[0] = 0, "date"
    rows = [row for row in _without_notes(delivered) if any(row.cells)]
    described = len(list(takewhile(lambda row: _describes_columns(row, month), rows)))
    rows = _of_one_country(table.name, names, rows[described:], layout)
    rows = [_Row(row.position, ["" if c.lower() in _NO_VALUE else c for c in row.cells]) for row in rows]

    year = position_of(["year"], names)
    if month is not None and year is not None and year != month:
        rows = _with_years(names, rows, month, year)

    labels = [at for header in SERIES_HEADERS if (at := position_of([header], names)) is not None]
    value = position_of(_VALUE_HEADERS, names)
    if across:
        labels = labels or [at for at in range(across[0]) if not _is_key(names[at])][:1]
        values = [_Value(row, names[at], row.cells[at]) for row in rows for at in across]
        return _pivot(table, names, labels, values, layout, context)
    if labels and month is not None and value is not None and _names_series(rows, labels, layout):
        values = [_Value(row, row.cells[month], row.cells[value]) for row in rows]
        return _pivot(table, names, labels, values, layout, context)

    coded = any(len(split_code(name)) > 1 for name in names) and is_named(names, ["time code"])
    names = [_spelling([name, *split_code(name)], layout) for name in names]
    if [row for row in delivered if any(row.cells)] != rows:
        place, staged = table.place, _staged(table, names, [row.cells for row in rows], context)
        table = replace(staged, place=lambda row: place(rows[row].position))
    return [Shaped(replace(table, heading=Heading(names, {})), bool(described) or coded)]


def _rows(table: Table, context: ReadingContext) -> list[_Row]:
    source, width = Source([table], context), len(table.heading.names)
    texts = [source.text(str(at)) if str(at) in source.fields else "null" for at in range(width)]
    found = source.fetch(f"select position, {', '.join(texts)} from {source.rows()} order by position")
    return [_Row(position, [(cell or "").strip(SPACE) for cell in cells]) for position, *cells in found]


def _without_notes(rows: list[_Row]) -> list[_Row]:
    """Lines such as "Last Updated: 12/16/2021" below the table fill only its first column."""
    end = len(rows)
    while end and len(rows[end - 1].cells) > 1 and not any(rows[end - 1].cells[1:]):
        end -= 1
    return rows[:end] or rows


def _describes_columns(row: _Row, month: int | None) -> bool:
    """A row of units has no digit, and one of codes has a word in place of its date."""
    if not any(map(str.isdigit, "".join(row.cells))):
        return True
    return month is not None and bool(_DESCRIBING.fullmatch(row.cells[month]))


def _of_one_country(file: str, names: list[str], rows: list[_Row], layout: SeriesLayout) -> list[_Row]:
    columns = [at for header in COUNTRY_HEADERS if (at := position_of([header], names)) is not None]
    columns = [at for at in columns if any(letter.isalpha() for row in rows for letter in row.cells[at])]
    if not columns:
        return rows
    countries, wanted = (
        {row.cells[columns[0]] for row in rows} - {"", names[columns[0]]},
        layout.options.country,
    )
    if wanted is None:
        if len(set(map(name_key, countries))) > 1:
            raise InputError(
                f"{file}: holds {len(countries):,} countries or regions: {listed(sorted(countries), 4)}. "
                "Set macro.country to the name or code of one."
            )
        return rows
    if kept := [row for row in rows if is_named([wanted], [row.cells[at] for at in columns])]:
        return kept
    raise InputError(
        f"{file}: has no rows for {quoted(wanted)}, which macro.country names."
        f"{nearest(wanted, countries) or f' It has {listed(sorted(countries), 4)}.'}"
    )


def _with_years(names: list[str], rows: list[_Row], month: int, year: int) -> list[_Row]:
    """Where the month or quarter lacks its year, it takes it from that column, which then loses its name."""
    if not all(re.fullmatch(r"[MQ]?\d\d?|[^\W\d]+\.?", row.cells[month], re.I) for row in rows):
        return rows
    names[year], dated = "", []
    for row in rows:
        part, cells = row.cells[month], list(row.cells)
        if re.fullmatch(r"M?\d+", part, re.I):
            part = f"Q{part}" if is_named([names[month]], ["quarter"]) else part.lstrip("Mm").zfill(2)
        cells[month] = f"{cells[year]}-{part}"
        dated.append(_Row(row.position, cells))
    return dated


def _is_key(header: str) -> bool:
    return is_named([header], [*SCENARIO_HEADERS, *WEIGHT_HEADERS, *COUNTRY_HEADERS])


def _names_series(rows: list[_Row], labels: list[int], layout: SeriesLayout) -> bool:
    """A lone series that no setting names stays under the header of its values."""
    series = {tuple(row.cells[at] for at in labels) for row in rows}
    return len(series) > 1 or any(name_key(name) in layout.known for names in series for name in names)


def _spelling(names: Sequence[str], layout: SeriesLayout) -> str:
    """Of a series' names and codes, the one that the settings use, or else the first."""
    return next((name for name in names if name_key(name) in layout.known), names[0])


def _pivot(
    table: Table,
    names: list[str],
    labels: list[int],
    values: list[_Value],
    layout: SeriesLayout,
    context: ReadingContext,
) -> list[Shaped]:
    keys = [at for kind in (SCENARIO_HEADERS, WEIGHT_HEADERS) if (at := position_of(kind, names)) is not None]
    periods = {text: layout.read_period(text).values() for text in {value.period for value in values}}
    spans = {
        text: min((_SPANS.index(one.span) for one in found), default=0) for text, found in periods.items()
    }
    series: dict[str, list[_Value]] = {}
    for value in values:
        if value.text.lower() not in MISSING:
            name = _spelling([value.row.cells[at] for at in labels] or [""], layout)
            if not name:
                raise InputError(
                    f"{table.name}, {table.place(value.row.position)}: names no series. Name it."
                )
            series.setdefault(" ".join(name.split()), []).append(value)
    for name in [name for name in series if is_named([name], _TOTALS) and name_key(name) not in layout.known]:
        context.findings.warnings.append(f"{table.name}: the row {quoted(name)} is a total, not a series.")
        del series[name]
    if not series:
        raise InputError(f"{table.name}: holds no series. It needs numbers under the periods.")

    shaped, finest = [], {name: min(spans[value.period] for value in own) for name, own in series.items()}
    for span in sorted(set(finest.values())):
        chosen = [name for name in series if finest[name] == span]
        cells: dict[tuple[str, ...], dict[str, str]] = {}
        for name in chosen:
            for value in (value for value in series[name] if spans[value.period] == span):
                key = (split_code(value.period)[0], *(value.row.cells[at] for at in keys))
                if cells.setdefault(key, {}).setdefault(name, value.text) != value.text:
                    raise InputError(
                        f"{table.name}, {table.place(value.row.position)}: gives {quoted(name)} a second "
                        f"value for {quoted(key[0])}. Keep one row for each series."
                    )
        headers = [layout.months[0] if span == 0 else _SPANS[span], *(names[at] for at in keys), *chosen]
        rows = [[*key, *(row.get(name, "") for name in chosen)] for key, row in cells.items()]
        places = [f"period {quoted(key[0])}" for key in cells]
        shaped.append(Shaped(replace(_staged(table, headers, rows, context), place=places.__getitem__), True))
    return shaped


def _staged(table: Table, names: list[str], rows: list[list[str]], context: ReadingContext) -> Table:
    columns = {f"c{at}": pa.array([row[at] or None for row in rows], pa.string()) for at in range(len(names))}
    parquet = scratch_file(context.scratch)
    pq.write_table(pa.table(columns), parquet)
    fields = {at: Field(column, "text") for at, column in enumerate(columns)}
    return replace(
        table,
        heading=Heading(names, {}),
        pieces=whole_file(parquet, len(rows)),
        schema=tuple(columns),
        fields=fields,
        rows=len(rows),
    )
