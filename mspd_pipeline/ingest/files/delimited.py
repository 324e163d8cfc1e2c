"""Delimited text, staged as Parquet. A value stays text unless its column is plainly one of numbers.

Arrow reads a regular file, in pieces. Python's reader takes over for any other, and either copes
(stray quotes, lines of spaces) or names the faulty lines.
"""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.files.decoding import as_utf8
from mspd_pipeline.ingest.files.paths import PlainFile, scratch_file
from mspd_pipeline.ingest.files.table import (
    HEAD_ROWS,
    Field,
    Heading,
    Layout,
    Piece,
    ReadingContext,
    Table,
    whole_file,
)
from mspd_pipeline.ingest.files.text_pieces import StagedPiece, TextPiece, cut, stage_piece
from mspd_pipeline.ingest.findings import counted
from mspd_pipeline.settings.reading import DecimalMark

_DELIMITERS = (",", ";", "\t", "|")
_BATCH_ROWS = 100_000


@dataclass(frozen=True)
class _Text:
    name: str
    path: Path
    line_bytes: int

    def lines(self) -> Iterator[str]:
        with self.path.open(encoding="utf-8-sig") as stream:
            for number, line in enumerate(iter(partial(stream.readline, self.line_bytes + 1), ""), 1):
                if len(line) > self.line_bytes:
                    raise InputError(
                        f"{self.name}, line {number}: is longer than {self.line_bytes:,} bytes. "
                        "Check that the file is a table, or raise limits.line_bytes."
                    )
                yield line.rstrip("\x1a")

    def records(self, delimiter: str, skip: int) -> Iterator[tuple[int, list[str]]]:
        """Each record after the first `skip` lines, with the line that it starts on."""
        padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        lines = (
            padding.sub('"', line) if '" ' in line else line for line in islice(self.lines(), skip, None)
        )
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        line = skip + 1
        try:
            for cells in reader:
                if cells:
                    yield line, cells
                line = skip + reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{self.name}, line {line}: a quotation mark is unclosed or misplaced, "
                f"or a value is too long ({error}). Correct the line, or export the file again."
            ) from None


@dataclass(frozen=True)
class TextTable:
    """A table whose header has been read, and whose rows are still to be staged."""

    text: _Text
    heading: Heading
    delimiter: str
    skip: int  # lines before the first row of data
    named: int  # columns in the header
    width: int  # values in a row: more or fewer than `named` where a delimiter ends each line
    ranges: list[tuple[int, int]]

    @property
    def used(self) -> list[int]:
        return self.heading.used or [0]

    def place(self, row: int) -> str:
        line, _ = next(islice(self.text.records(self.delimiter, self.skip), row, None))
        return f"line {line}"

    def pieces(self) -> list[TextPiece]:
        form = self.delimiter, self.width, self.named, self.used, self.heading.numbers, self.text.line_bytes
        return [TextPiece(self.text.path, start, stop, *form) for start, stop in self.ranges]


def open_delimited(file: PlainFile, layout: Layout, context: ReadingContext) -> TextTable:
    csv.field_size_limit(max(csv.field_size_limit(), context.limits.line_bytes))
    text = _Text(file.name, as_utf8(file, context), context.limits.line_bytes)
    head = list(islice(text.lines(), HEAD_ROWS))
    delimiter, start, end, cells = _first_row(head, layout, context, file.name)
    heading = context.heading(layout, cells, file.name)
    if context.options.decimal_mark:  # which the values must then be held to
        heading = replace(heading, numbers=frozenset())
    skip = end if layout.has_header else start
    context.findings.changed["lines above the table, skipped"] += sum(bool(x.strip()) for x in head[:start])
    width = _row_width(text, delimiter, skip, cells)
    return TextTable(text, heading, delimiter, skip, len(cells), width, cut(text.path, skip))


def stage_text(texts: Sequence[TextTable], context: ReadingContext) -> list[Table | None]:
    """The pieces of all the tables are shared among the workers. A faulty table gives None and a problem."""
    stage = partial(stage_piece, context.scratch)
    pieces = [text.pieces() for text in texts]
    every = [piece for own in pieces for piece in own]
    results = iter(context.workers.map(stage, every))
    tables: list[Table | None] = [None] * len(texts)
    for index, (text, own) in enumerate(zip(texts, pieces, strict=True)):
        staged = list(filter(None, islice(results, len(own))))
        with context.findings.collecting():
            if not staged or len(staged) < len(own):
                path = scratch_file(context.scratch)
                rows = _stage_with_python(text, path)
                tables[index] = _table(text, whole_file(path, rows), {}, line_per_row=False)
                continue
            marks = _agreed_numbers(staged)
            odd = [at for at, piece in enumerate(staged) if piece.numbers.keys() != marks.keys()]
            again = context.workers.map(stage, [replace(own[at], numbers=frozenset(marks)) for at in odd])
            for at, piece in zip(odd, filter(None, again), strict=True):
                staged[at].path.unlink()
                staged[at] = piece
            offsets = accumulate((piece.rows for piece in staged), initial=0)
            stored = tuple(Piece(one.path, 0, one.rows, at) for one, at in zip(staged, offsets, strict=False))
            line_per_row = all(piece.lines == piece.rows for piece in staged)
            if text.text.path.parent == context.scratch and line_per_row:
                text.text.path.unlink()
            tables[index] = _table(text, stored, marks, line_per_row)
    return tables


def _agreed_numbers(staged: Sequence[StagedPiece]) -> dict[int, DecimalMark | None]:
    """The columns that are numbers in every piece, under one decimal mark."""
    agreed = {}
    for position in set.intersection(*(set(piece.numbers) for piece in staged)):
        if len(marks := {piece.numbers[position] for piece in staged} - {None}) < 2:
            agreed[position] = marks.pop() if marks else None
    return agreed


def _table(
    text: TextTable, pieces: tuple[Piece, ...], marks: Mapping[int, DecimalMark | None], line_per_row: bool
) -> Table:
    fields = {
        position: Field(f"c{index}", "float" if position in marks else "text", marks.get(position))
        for index, position in enumerate(text.used)
    }
    return Table(
        name=text.text.name,
        heading=text.heading,
        pieces=pieces,
        schema=tuple(f"c{position} {field.storage}" for position, field in fields.items()),
        fields=fields,
        rows=sum(piece.stop - piece.start for piece in pieces),
        place=(lambda row: f"line {text.skip + row + 1}") if line_per_row else text.place,
        delimiter=text.delimiter,
    )


def _first_row(
    head: list[str], layout: Layout, context: ReadingContext, name: str
) -> tuple[str, int, int, list[str]]:
    """The delimiter, and the start, end and cells of the row most like a table's first."""
    best, best_likeness = None, (-1, 0)
    for start, line in enumerate(head):
        if not line.strip():
            continue
        for delimiter in [context.options.delimiter] if context.options.delimiter else _DELIMITERS:
            reader = csv.reader(head[start:], delimiter=delimiter, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error:
                continue
            likeness = layout.likeness(cells[: context.limits.columns + 1])
            if likeness > best_likeness:
                best, best_likeness = (delimiter, start, start + reader.line_num, cells), likeness
    if best is None:
        what = "has no header row" if "".join(head).strip() else "is empty"
        raise InputError(f"{name}: the file {what}. Export it again.")
    return best


def _row_width(text: _Text, delimiter: str, skip: int, header: list[str]) -> int:
    """The header's width, unless the first rows all differ from it by empty cells at the end."""
    rows = [cells for _, cells in islice(text.records(delimiter, skip), 20) if "".join(cells).strip()]
    if len({len(cells) for cells in rows}) == 1:
        width = len(rows[0])
        if not "".join([*header[width:], *rows[0][len(header) :]]).strip():
            return width
    return len(header)


def _stage_with_python(body: TextTable, staged: Path) -> int:
    schema = pa.schema([(f"c{position}", pa.string()) for position in body.used])
    records = body.text.records(body.delimiter, body.skip)
    rows, ragged, examples = 0, 0, list[str]()
    with pq.ParquetWriter(staged, schema) as writer:
        while True:
            batch: list[list[str | None]] = []
            for line, cells in islice(records, _BATCH_ROWS):
                if len(cells) == body.width and not "".join(cells[body.named :]).strip():
                    batch.append([cells[at] or None if at < len(cells) else None for at in body.used])
                    continue
                batch.append([None] * len(body.used))
                if "".join(cells).strip():
                    ragged += 1
                    if len(examples) < 3:
                        examples.append(f"\n  {body.text.name}, line {line}: {counted(len(cells), 'value')}")
            if not batch:
                break
            rows += len(batch)
            writer.write_table(pa.table(list(map(list, zip(*batch, strict=True))), schema=schema))
    if ragged:
        raise InputError(
            f"{body.text.name}: the table has {counted(body.named, 'column')}, but not on "
            f"{counted(ragged, 'line')}.{''.join(examples)}\n"
            "Remove notes and totals, quote values that hold the delimiter, "
            "and check that the file is complete."
        )
    return rows
