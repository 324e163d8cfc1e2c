"""Several tables as one relation under our column names, in which every row knows where it came from."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from mspd_pipeline.domain.sql_text import file_pattern, literal
from mspd_pipeline.ingest.files.table import Field, ReadingContext, Storage, Table
from mspd_pipeline.ingest.findings import counted, quoted
from mspd_pipeline.ingest.reading import ColumnReading

MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "(null)", "\\n", "none"})
SPACE = " \t\r\n\xa0\u2009\u202f\u200b\ufeff"
_EXAMPLES = 3
_MOST_TELLTALES = 10_000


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


class Source:
    """`rows()` has the columns `part` (the table's index), `position` (the row's) and one per field."""

    def __init__(self, tables: Sequence[Table], context: ReadingContext) -> None:
        self.tables, self.context = list(tables), context
        names = dict.fromkeys(name for table in tables for name in table.heading.positions)
        self.fields = {name: Field(f"v{index}", self._storage(name)) for index, name in enumerate(names)}
        self.refused: Counter[str] = Counter()  # the most rows of each column that one problem covers
        self._kept = "true"
        self._views: dict[tuple[int, ...], str] = {}

    def _storage(self, name: str) -> Storage:
        kinds = {t.fields[p].storage for t in self.tables for p in t.heading.positions.get(name, ())}
        # Integers and floats together are text, because a float would round a long id.
        return kinds.pop() if len(kinds) == 1 else "text"

    def text(self, name: str) -> str:
        return as_text(self.fields[name])

    def is_missing(self, name: str) -> str:
        markers = ", ".join(map(literal, sorted(MISSING)))
        return f"coalesce(lower({trimmed(self.text(name))}), '') in ({markers})"

    def header(self, name: str) -> str:
        """The file's own name for a column."""
        return self.tables[self.parts_with(name)[0]].heading.source(name)

    def _headers(self, name: str) -> set[str]:
        return {self.tables[part].heading.source(name) for part in self.parts_with(name)}

    def parts_with(self, name: str) -> list[int]:
        return [part for part, table in enumerate(self.tables) if name in table.heading.positions]

    def rows(self, parts: Sequence[int] | None = None) -> str:
        chosen = tuple(range(len(self.tables)) if parts is None else parts)
        if chosen not in self._views:
            self._views[chosen] = unique_name()
            self.context.connection.execute(f"create view {self._views[chosen]} as {self._union(chosen)}")
        return f"(from {self._views[chosen]} where {self._kept})"

    def _union(self, parts: Sequence[int]) -> str:
        alike: dict[tuple[str, tuple[str, ...]], list[int]] = defaultdict(list)
        for part in parts:
            table = self.tables[part]
            values = ", ".join(f"{self._value(table, name)} as {f.sql}" for name, f in self.fields.items())
            # DuckDB casts a list of files to the first one's types, so only like files share a list.
            alike[values, table.schema].append(part)
        selects = []
        for (values, schema), group in alike.items():
            paths = ", ".join(literal(file_pattern(self.tables[part].parquet.absolute())) for part in group)
            index = f"{group}[file_index::integer + 1]" if len(group) > 1 else group[0]
            selects.append(
                f"select {index} as part, file_row_number as position, {values} "
                f"from read_parquet([{paths}], hive_partitioning = false, binary_as_string = true) "
                f"as stored({', '.join(f'c{position}' for position in range(len(schema)))})"
            )
        return " union all ".join(selects)

    def _value(self, table: Table, name: str) -> str:
        storage = self.fields[name].storage
        fields = [table.fields[position] for position in table.heading.positions.get(name, ())]
        values = [field.sql if field.storage == storage else as_text(field) for field in fields]
        if not values:
            return "null::" + {"text": "varchar", "float": "double"}.get(storage, storage)
        if len(values) > 1 and storage == "text":
            values = [f"nullif(trim({value}), '')" for value in values]
        return values[0] if len(values) == 1 else f"coalesce({', '.join(values)})"

    def fetch(self, query: str) -> list[tuple[Any, ...]]:
        return self.context.connection.execute(query).fetchall()

    def count(self, condition: str, parts: Sequence[int] | None = None) -> int:
        return int(self.fetch(f"select count(*) from {self.rows(parts)} where {condition}")[0][0])

    def drop_filler(self, telltale: str) -> None:
        """Leave out empty rows, and the header where joining files has repeated it.

        `telltale` is a column that no real row lacks, so a look at it alone clears most files.
        """
        values = self.distinct(telltale, _MOST_TELLTALES)
        everywhere = len(self.parts_with(telltale)) == len(self.tables)
        if (
            everywhere
            and values
            and {"", *self._headers(telltale)}.isdisjoint((value or "").strip(SPACE) for value in values)
        ):
            return
        texts = {name: f"coalesce({trimmed(self.text(name))}, '')" for name in self.fields}
        empty = " and ".join(f"{text} = ''" for text in texts.values())
        header = " and ".join(
            f"{texts[name]} in ('', {', '.join(map(literal, self._headers(name)))})" for name in self.fields
        )
        self.context.findings.changed["empty rows, dropped"] += (empties := self.count(empty))
        self.context.findings.changed["repeated headers, dropped"] += (filler := self.count(header)) - empties
        if filler:
            self._kept = f"not ({header})"

    def place(self, part: int, position: int) -> str:
        return f"{self.tables[part].name}, {self.tables[part].place(position)}"

    def examples(self, condition: str, shown: str, parts: Sequence[int] | None = None) -> str:
        """The first few rows that meet a condition, one to a line."""
        rows = self.fetch(
            f"select part, position, {shown} from {self.rows(parts)} where {condition} "
            f"order by part, position limit {_EXAMPLES}"
        )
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
        counts = self.fetch(
            f"select {key or self.text(name)}, sum(found) "
            f"from (select {self.fields[name].sql}, count(*) as found "
            f"from {self.rows(self.parts_with(name))} group by 1) group by 1 limit {most + 1}"
        )
        return dict(counts) if len(counts) <= most else None

    def lookup(self, key: str, meanings: Mapping[str, object], kind: str) -> str:
        """SQL that gives each text its meaning, and null to any other. No value enters the SQL."""
        if all(meaning is None for meaning in meanings.values()):
            return f"null::{kind}"
        name, connection = unique_name(), self.context.connection
        connection.register("meanings", pa.table({"key": list(meanings), "meaning": list(meanings.values())}))
        connection.execute(f"create type {name} as enum (select key from meanings)")
        connection.execute(
            f"set variable {name} = "
            f"(select list(meaning::{kind} order by enum_code(key::{name})) from meanings)"
        )
        connection.unregister("meanings")
        return f"getvariable('{name}')[enum_code(try_cast({key} as {name}))::integer + 1]"

    def is_among(self, key: str, values: Sequence[str | None]) -> str:
        known = self.lookup(key, {value: True for value in values if value is not None}, "boolean")
        return f"({known} is not null{f' or ({key}) is null' if None in values else ''})"


def unique_name() -> str:
    return f"n{uuid.uuid4().hex}"
