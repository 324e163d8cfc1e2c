"""Several tables as one relation under our column names, in which every row knows where it came from."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from mspd_pipeline.domain.sql_text import file_pattern, literal
from mspd_pipeline.ingest.files.table import PIECE_ROWS, Field, Piece, ReadingContext, Storage, Table
from mspd_pipeline.ingest.files.workers import ReadingWorkers
from mspd_pipeline.ingest.findings import counted, quoted
from mspd_pipeline.ingest.reading import ColumnReading
from mspd_pipeline.ingest.values.queries import Lookup, Query, unique_name

MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "(null)", "\\n", "none"})
SPACE = " \t\r\n\xa0\u2009\u202f\u200b\ufeff"
_EXAMPLES = 3
_MOST_TELLTALES = 10_000
# A file's statistics skip NaN. Without can_have_nan, DuckDB trusts them and drops every test for it.
_PARQUET_OPTIONS = "hive_partitioning = false, binary_as_string = true, can_have_nan = true"


@dataclass(frozen=True)
class Column:
    """A column as it was understood, and the SQL over its source that gives its clean values."""

    sql: str
    reading: ColumnReading


def as_text(field: Field) -> str:
    if field.storage != "float":
        return f"{field.sql}::varchar"
    # Whole numbers lose their ".0". A fourth decimal keeps 1.234 from looking like a thousand and more.
    return (
        f"case when isnan({field.sql}) then null "
        f"when abs({field.sql}) >= 2 ** 53 then printf('%.16E', {field.sql}) "
        f"when {field.sql} = trunc({field.sql}) then {field.sql}::bigint::varchar "
        rf"else regexp_replace({field.sql}::varchar, '(\.\d\d\d)$', '\10') end"
    )


def trimmed(text: str) -> str:
    return f"trim({text}, {literal(SPACE)})"


def is_missing(field: Field) -> str:
    markers = ", ".join(map(literal, sorted(MISSING)))
    return f"coalesce(lower({trimmed(as_text(field))}), '') in ({markers})"


def common_storage(fields: Sequence[Field]) -> Storage:
    kinds = {field.storage for field in fields}
    # Integers and floats together are text, because a float would round a long id.
    return kinds.pop() if len(kinds) == 1 else "text"


def as_storage(field: Field, storage: Storage) -> str:
    return field.sql if field.storage == storage else as_text(field)


class Source:
    """`rows()` has the columns `part` (the table's index), `position` (the row's) and one per field."""

    def __init__(self, tables: Sequence[Table], context: ReadingContext) -> None:
        self.tables, self.context = list(tables), context
        names = dict.fromkeys(name for table in tables for name in table.heading.positions)
        self._stored = {
            name: Field(f"v{index}", common_storage(self.delivered_fields(name)))
            for index, name in enumerate(names)
        }
        self.fields = dict(self._stored)  # a field may be replaced by SQL over the others
        self.refused: Counter[str] = Counter()  # the most rows of each column that one problem covers
        self._kept = "true"
        self._views: dict[tuple[int, ...], str] = {}
        self._lookups: list[Lookup] = []
        self._distinct: dict[tuple[str, str], dict[str | None, int]] = {}

    def delivered_fields(self, name: str) -> list[Field]:
        return [table.field_at(at) for table in self.tables for at in table.heading.positions.get(name, ())]

    def text(self, name: str) -> str:
        return as_text(self.fields[name])

    def is_missing(self, name: str) -> str:
        return is_missing(self.fields[name])

    def header(self, name: str) -> str:
        """The file's own name for a column."""
        return self.tables[self.parts_with(name)[0]].heading.source(name)

    def headers(self, name: str) -> set[str]:
        return {self.tables[part].heading.source(name) for part in self.parts_with(name)}

    def parts_with(self, name: str) -> list[int]:
        return [part for part, table in enumerate(self.tables) if name in table.heading.positions]

    def _chosen(self, parts: Sequence[int] | None) -> tuple[int, ...]:
        return tuple(range(len(self.tables)) if parts is None else parts)

    def rows(self, parts: Sequence[int] | None = None) -> str:
        chosen = self._chosen(parts)
        if chosen not in self._views:
            self._views[chosen] = unique_name()
            pieces = [(part, piece) for part in chosen for piece in self.tables[part].pieces]
            self.context.connection.execute(f"create view {self._views[chosen]} as {self._union(pieces)}")
        return f"(from {self._views[chosen]} where {self._kept})"

    def queries(self, select: str, parts: Sequence[int] | None, rows: int = PIECE_ROWS) -> list[Query]:
        """`select` over each batch of about so many rows, which it knows as the relation `delivered`."""
        batches: list[list[tuple[int, Piece]]] = []
        held = rows
        for part in self._chosen(parts):
            for piece in self.tables[part].pieces:
                if held >= rows:
                    batches, held = [*batches, []], 0
                batches[-1].append((part, piece))
                held += piece.stop - piece.start
        lookups = tuple(lookup for lookup in self._lookups if lookup.name in select + self._kept)
        return [
            Query(f"with delivered as (from ({self._union(batch)}) where {self._kept}) {select}", lookups)
            for batch in batches
        ]

    def partials(self, select: str, parts: Sequence[int] | None = None) -> str:
        """A relation of what `select` finds in `delivered`: in all the rows, or on a cluster in each batch.

        So the caller adds up counts, and takes the least of the least.
        """
        workers = self.context.workers
        if not workers.cluster or len(queries := self.queries(select, parts, 8 * PIECE_ROWS)) < 2:
            return f"(with delivered as {self.rows(parts)} {select})"
        found = pa.concat_tables(workers.map(partial(_run, workers), queries))
        self.context.connection.register(name := unique_name(), found)
        return name

    def _union(self, pieces: Sequence[tuple[int, Piece]]) -> str:
        files: dict[tuple[int, int], Piece] = {}
        for part, piece in pieces:
            start = files.get((part, piece.offset), piece).start
            files[part, piece.offset] = Piece(piece.path, start, piece.stop, piece.offset)
        values = {part: self._values(self.tables[part]) for part in {part for part, _ in files}}
        alike: dict[tuple[str, tuple[str, ...], str], list[tuple[int, Piece]]] = defaultdict(list)
        for (part, _), piece in files.items():
            table = self.tables[part]
            end = max(other.stop for other in table.pieces if other.offset == piece.offset)
            whole = (piece.start, piece.stop) == (0, end)
            within = "true" if whole else f"file_row_number between {piece.start} and {piece.stop - 1}"
            # DuckDB casts a list of files to the first one's types, so only like files share a list.
            alike[values[part], table.schema, within].append((part, piece))
        return " union all ".join(self._select(*form, group) for form, group in alike.items())

    def _select(self, values: str, schema: Sequence[str], within: str, files: list[tuple[int, Piece]]) -> str:
        def by_file(each: Sequence[object]) -> object:
            return (
                f"[{', '.join(map(str, each))}][file_index::integer + 1]" if len(set(each)) > 1 else each[0]
            )

        headings = [self.tables[part].heading for part, _ in files]
        constants = "".join(
            f", {by_file([literal(heading.constants[at]) for heading in headings])} as k{at}"
            for at in sorted(set.intersection(*(set(heading.constants) for heading in headings)))
        )
        paths = ", ".join(literal(file_pattern(piece.path)) for _, piece in files)
        return (
            f"select part, position, {values} from (select *, "
            f"{by_file([part for part, _ in files])} as part, "
            f"{by_file([piece.offset for _, piece in files])} + file_row_number as position{constants} "
            f"from read_parquet([{paths}], {_PARQUET_OPTIONS}) "
            f"as stored({', '.join(f'c{position}' for position in range(len(schema)))}) where {within})"
        )

    def _values(self, table: Table) -> str:
        return ", ".join(f"{self._value(table, name)} as {field.sql}" for name, field in self._stored.items())

    def _value(self, table: Table, name: str) -> str:
        storage = self._stored[name].storage
        values = [as_storage(table.field_at(at), storage) for at in table.heading.positions.get(name, ())]
        if not values:
            return "null::" + {"text": "varchar", "float": "double"}.get(storage, storage)
        if len(values) > 1 and storage == "text":
            values = [f"nullif(trim({value}), '')" for value in values]
        return values[0] if len(values) == 1 else f"coalesce({', '.join(values)})"

    def fetch(self, query: str) -> list[tuple[Any, ...]]:
        return self.context.connection.execute(query).fetchall()

    def count(self, condition: str, parts: Sequence[int] | None = None) -> int:
        counts = self.partials(f"select count(*) as found from delivered where {condition}", parts)
        return int(self.fetch(f"select sum(found) from {counts}")[0][0])

    def rows_by_part(self, parts: Sequence[int]) -> dict[int, int]:
        if self._kept == "true":
            return {part: self.tables[part].rows for part in parts if self.tables[part].rows}
        counts = self.partials("select part, count(*) as found from delivered group by 1", parts)
        return dict(self.fetch(f"select part, sum(found) from {counts} group by 1"))

    def drop(self, condition: str, what: str) -> None:
        """Leave out the rows that meet a condition, and count them."""
        if count := self.count(condition):
            self.context.findings.changed[what] += count
            self._kept, self._distinct = f"{self._kept} and ({condition}) is not true", {}

    def drop_filler(self, telltale: str) -> None:
        """Leave out empty rows, and the header where joining files has repeated it.

        `telltale` is a column that no real row lacks, so a look at it alone clears most files.
        """
        values = self.distinct(telltale, _MOST_TELLTALES)
        everywhere = len(self.parts_with(telltale)) == len(self.tables)
        if (
            everywhere
            and values
            and {"", *self.headers(telltale)}.isdisjoint((value or "").strip(SPACE) for value in values)
        ):
            return
        texts = {name: f"coalesce({trimmed(self.text(name))}, '')" for name in self.fields}
        empty = " and ".join(f"{text} = ''" for text in texts.values())
        header = " and ".join(
            f"{texts[name]} in ('', {', '.join(map(literal, self.headers(name)))})" for name in self.fields
        )
        self.drop(empty, "empty rows, dropped")
        self.drop(header, "repeated headers, dropped")

    def place(self, part: int, position: int) -> str:
        return f"{self.tables[part].name}, {self.tables[part].place(position)}"

    def examples(self, condition: str, shown: str, parts: Sequence[int] | None = None) -> str:
        """The first few rows that meet a condition, one to a line."""
        first = f"order by part, position limit {_EXAMPLES}"
        found = self.partials(
            f"select part, position, {shown} from delivered where {condition} {first}", parts
        )
        rows = self.fetch(f"from {found} {first}")
        return "".join(
            f"\n  {self.place(part, position)}: {', '.join(map(quoted, values))}"
            for part, position, *values in rows
        )

    def refuse(
        self, name: str, condition: str, what: str, fix: str, parts: Sequence[int] | None = None
    ) -> None:
        """Note a problem if any row meets the condition."""
        parts = self.parts_with(name) if parts is None else parts
        if count := self.count(condition, parts):
            self.refused[name] = max(count, self.refused[name])
            examples = self.examples(condition, self.text(name), parts)
            self.context.findings.problems.append(
                f"{self.label(name)} {what}, in {counted(count, 'row')}:{examples}\n{fix}"
            )

    def label(self, name: str) -> str:
        header = self.header(name)
        return f"Column {name}" if header == name else f"Column {quoted(header)} ({name})"

    def distinct(self, name: str, most: int, key: str | None = None) -> dict[str | None, int] | None:
        """Each text of a column (or a `key` made from it) with its rows. None if there are too many."""
        key = key or self.text(name)
        if (name, key) not in self._distinct:
            by = ", ".join(field.sql for field in self._stored_in(self.fields[name].sql))
            found = self.partials(
                f"select {key} as text, sum(found)::bigint as found "
                f"from (select {by}, count(*) as found from delivered group by all) group by 1 limit "
                f"{most + 1}",
                self.parts_with(name),
            )
            counts = self.fetch(f"select text, sum(found) from {found} group by 1 limit {most + 1}")
            if len(counts) > most:
                return None
            self._distinct[name, key] = dict(counts)
        return self._distinct[name, key] if len(self._distinct[name, key]) <= most else None

    def _stored_in(self, sql: str) -> list[Field]:
        return [field for field in self._stored.values() if re.search(rf"\b{field.sql}\b", sql)]

    def lookup(self, key: str, meanings: Mapping[str, object], kind: str) -> str:
        """SQL that gives each text its meaning, and null to any other."""
        if all(meaning is None for meaning in meanings.values()):
            return f"null::{kind}"
        self._lookups.append(lookup := Lookup.of(meanings, kind))
        lookup.define(self.context.connection)
        return lookup.sql(key)

    def is_among(self, key: str, values: Sequence[str | None]) -> str:
        known = self.lookup(key, {value: True for value in values if value is not None}, "boolean")
        return f"({known} is not null{f' or ({key}) is null' if None in values else ''})"


def _run(workers: ReadingWorkers, query: Query) -> pa.Table:
    with workers.connect() as connection:
        return query.run(connection)
