"""Columns of numbers. Types and decimal marks are decided from every row."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.ingest.files.table import Field
from mspd_pipeline.ingest.findings import counted, quoted
from mspd_pipeline.ingest.reading import ColumnReading
from mspd_pipeline.ingest.values.codes import ANY_OTHER, CodeBook, code_key
from mspd_pipeline.ingest.values.number_shapes import Shape, currency_sql, shape_sql, understand, value_sql
from mspd_pipeline.ingest.values.source import Source, trimmed
from mspd_pipeline.settings.reading import DecimalMark

NEGATIVE = "negative"  # as a code, it stands for every value below zero
_MOST_SHAPES = 20_000
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Numbers:
    """A column's values as written: 7.5 for "7.5%"."""

    name: str
    sql: str
    percent_sign: str | None = None  # SQL that is true where the value carries one
    decimal_mark: DecimalMark | None = None
    currencies: frozenset[str] = frozenset()  # the signs and codes that values carry
    currency_sign: str = "''"  # SQL for a value's own


@dataclass(frozen=True)
class _Written:
    part: int
    text: str | None
    shape: Shape
    rows: int


class NumberReader:
    """Surveys the columns together, because one column's decimal mark can settle another's."""

    def __init__(
        self,
        source: Source,
        names: Sequence[str],
        codes: Mapping[str, CodeBook],
        earlier: Mapping[str, ColumnReading],
    ) -> None:
        self._source, self._earlier = source, earlier
        self._coded = {name: self._code_sql(name, codes[name]) for name in names if name in codes}
        self._codes = codes
        self._written = {name: self._survey(name) for name in names if not self._is_typed(name)}

    def _field(self, name: str, part: int) -> Field:
        table = self._source.tables[part]
        return table.field_at(table.heading.positions[name][0])

    def _is_typed(self, name: str) -> bool:
        return self._source.fields[name].storage in ("integer", "float")

    def _code_sql(self, name: str, codes: CodeBook) -> str:
        """SQL for the code that a value is, as it is spelt in the settings, or null."""
        spelt = {code_key(text): text for text in codes.codes if text not in (NEGATIVE, ANY_OTHER)}
        text = f"coalesce({self._source.text(name)}, '')"
        if (values := self._source.distinct(name, _MOST_SHAPES)) is not None:
            found = {value or "": spelt.get(code_key(value or "")) for value in values}
            return self._source.lookup(text, found, "varchar")
        key = rf"regexp_replace(lower({trimmed(text)}), '^(-?)0*(\d+)([.,]0+)?$', '\1\2')"
        return self._source.lookup(rf"regexp_replace({key}, '[\s_]', '', 'g')", spelt, "varchar")

    def _text(self, name: str) -> str:
        text = self._source.text(name)
        return f"if({self._coded[name]} is null, {text}, null)" if name in self._coded else text

    def _survey(self, name: str) -> list[_Written]:
        source = self._source
        parts = source.parts_with(name)
        commonest = f"group by all order by 3 desc, 2, 1 limit {_MOST_SHAPES + 100 * len(parts)}"
        counts = source.partials(
            f"select part, {shape_sql('written')} as shape, count(*) as found "
            f"from (select part, {self._text(name)} as written from delivered) {commonest}",
            parts,
        )
        found = source.fetch(f"select part, shape, sum(found) from {counts} {commonest}")
        shapes = {text: understand(text) for text in {text for _, text, _ in found}}
        written = [_Written(part, text, shapes[text], rows) for part, text, rows in found]
        if len(found) == _MOST_SHAPES + 100 * len(parts):
            written.append(_Written(parts[0], "", Shape(), 1))  # too varied to be numbers
        return written

    def _has_shape(self, name: str, written: Sequence[_Written]) -> str:
        keys = list({f"{item.part} {item.text}": None for item in written})
        return self._source.is_among(f"part || ' ' || {shape_sql(self._text(name))}", [*keys])

    def why_not_numbers(self, name: str) -> str | None:
        """None for a column of numbers. Otherwise the exceptions, if most of it is numbers, or ""."""
        if name in self._codes and any(
            c != "" and isinstance(c, str) for c in self._codes[name].codes.values()
        ):
            return ""
        filled = [item for item in self._written.get(name, []) if not item.shape.missing]
        others = [item for item in filled if not item.shape.marks or item.shape.code_like]
        if not others:
            return None
        count = sum(item.rows for item in others)
        if 2 * count > sum(item.rows for item in filled):
            return ""
        examples = self._source.examples(self._has_shape(name, others), self._source.text(name))
        return f" It holds numbers, except in {counted(count, 'row')}:{examples}"

    def read(self, names: Sequence[str]) -> dict[str, Numbers]:
        evidence = {name: self._evidence(name) for name in names}
        return {name: self._with_codes(self._read(name, evidence)) for name in names}

    def _evidence(self, name: str) -> list[_Written]:
        """The values that fit one decimal mark only, those of files staged as numbers included."""
        shown = {part: self._field(name, part).decimal_mark for part in self._source.parts_with(name)}
        return [
            *(
                w
                for w in self._written.get(name, [])
                if len(w.shape.marks) == 1 and self._was_text(name, w.part)
            ),
            *(
                _Written(part, None, Shape(marks=frozenset([mark])), 1)
                for part, mark in shown.items()
                if mark
            ),
        ]

    def _was_text(self, name: str, part: int) -> bool:
        return self._field(name, part).storage == "text"

    def _read(self, name: str, evidence: Mapping[str, list[_Written]]) -> Numbers:
        source = self._source
        field = source.fields[name]
        before = self._earlier[name].decimal_mark if name in self._earlier else None
        staged = {part: self._field(name, part).decimal_mark for part in source.parts_with(name)}
        shown = {self._held_to(before, mark, name, part) for part, mark in staged.items() if mark}
        if self._is_typed(name):
            sql = f"nullif({field.sql}, 'nan')" if field.storage == "float" else f"{field.sql}::double"
            return Numbers(name, sql, decimal_mark=shown.pop() if len(shown) == 1 else before)
        written, text = self._written[name], source.text(name)
        marks = {part: self._mark(name, part, evidence, before) for part in source.parts_with(name)}
        fix = f'Correct the values, or say what each means under [codes.{name}]: a number, or "" for missing.'
        if source.context.section != "input":
            fix = "Correct the values, or leave them blank."
        if wrong := [item for item in written if not item.shape.missing and not item.shape.marks]:
            source.refuse(name, self._has_shape(name, wrong), "is not a number", fix)
        if wrong := [w for w in written if w.shape.marks and (marks[w.part] or ".") not in w.shape.marks]:
            what = f"does not fit the decimal {_MARK_NAMES[marks[wrong[0].part] or '.']} of the file"
            fix = f"Write all numbers one way, and check {source.context.section}.decimal_mark."
            source.refuse(name, self._has_shape(name, wrong), what, fix)
        if wrong := [w for w in written if w.shape.marks and w.shape.depends_on_mark and not marks[w.part]]:
            what = "has a mark that could separate either decimals or thousands"
            fix = f'Set {source.context.section}.decimal_mark to "." or ",".'
            source.refuse(name, self._has_shape(name, wrong), what, fix)
        source.context.findings.changed[f"{name} read as missing from a marker such as NA"] += sum(
            item.rows for item in written if item.shape.missing and (item.text or "").strip()
        )
        commas = [part for part, mark in marks.items() if mark == ","]
        if all(w.shape.bare and not (w.shape.depends_on_mark and w.part in commas) for w in written):
            sql = f"try_cast({text} as double)"
        elif 0 < len(commas) < len(marks):
            sql = f"if(part in {commas}, {value_sql(text, ',')}, {value_sql(text, '.')})"
        else:
            sql = value_sql(text, "," if commas else ".")
        signed = f"contains({text}, '%')" if any(item.shape.percent for item in written) else None
        marked = {w.part for w in written if w.shape.depends_on_mark and self._was_text(name, w.part)}
        shown.update(filter(None, (marks[part] for part in marked)))
        currencies = frozenset(item.shape.currency for item in written if item.shape.currency)
        mark = shown.pop() if len(shown) == 1 else before
        return Numbers(name, sql, signed, mark, currencies, currency_sql(self._text(name)))

    def _mark(
        self, name: str, part: int, evidence: Mapping[str, list[_Written]], before: DecimalMark | None
    ) -> DecimalMark | None:
        """The nearest evidence decides: the column, then its file, then other files and deliveries."""
        source = self._source
        if not self._was_text(name, part):
            return "."
        if source.context.options.decimal_mark:
            return source.context.options.decimal_mark
        votes: Counter[DecimalMark] = Counter()
        for item in evidence[name]:
            if item.part == part:
                votes[min(item.shape.marks)] += item.rows
        if votes:
            return self._held_to(before, max(sorted(votes), key=lambda mark: votes[mark]), name, part)
        everywhere = [item for items in evidence.values() for item in items]
        for marks in (
            {min(item.shape.marks) for item in everywhere if item.part == part},
            {before} if before else set(),
            {min(item.shape.marks) for item in everywhere},
            {column.decimal_mark for column in self._earlier.values() if column.decimal_mark},
        ):
            if marks:
                return marks.pop() if len(marks) == 1 else None
        has_commas = any("," in (item.text or "") for item in self._written[name] if item.part == part)
        return "." if source.tables[part].delimiter == "," and not has_commas else None

    def _held_to(self, before: DecimalMark | None, mark: DecimalMark, name: str, part: int) -> DecimalMark:
        source = self._source
        if before and mark != before:
            source.context.findings.problems.append(
                f"{source.tables[part].name}: {name} has a decimal {_MARK_NAMES[mark]}, but the earlier "
                f"delivery had a decimal {_MARK_NAMES[before]}. If the change is meant, "
                f"set {source.context.section}.decimal_mark = {quoted(mark)}."
            )
        return mark

    def _with_codes(self, numbers: Numbers) -> Numbers:
        name, source = numbers.name, self._source
        if name not in self._coded:
            return numbers
        values: dict[str, float | None] = {}
        for text, code in self._codes[name].codes.items():
            if text == ANY_OTHER or isinstance(code, bool) or (isinstance(code, str) and code != ""):
                source.context.findings.problems.append(
                    f"codes.{name} sets {quoted(text)} to {quoted(code)}. In a column of numbers, "
                    'name each value and set it to a number without quotes, or to "" for missing.'
                )
            else:
                values[text] = None if isinstance(code, str) else float(code)
        code = self._coded[name]
        if NEGATIVE in values:
            code = f"coalesce({code}, if({numbers.sql} < 0, {literal(NEGATIVE)}, null))"
        changed = source.count(f"{code} is not null", source.parts_with(name))
        source.context.findings.changed[f"{name} translated from a code"] += changed
        if not changed:
            return numbers
        sql = f"if({code} is null, {numbers.sql}, {source.lookup(code, values, 'double')})"
        return replace(numbers, sql=sql)
