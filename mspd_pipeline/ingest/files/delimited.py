"""Delimited text, staged as Parquet with every value still text.

DuckDB reads a regular file. Python's reader takes over for one that it rejects, and either copes
(mixed line endings, stray quotes, lines of spaces) or names the faulty lines.
"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.sql_text import file_pattern, literal
from mspd_pipeline.domain.text import blocks
from mspd_pipeline.ingest.files.decoding import as_utf8
from mspd_pipeline.ingest.files.paths import PlainFile, scratch_file
from mspd_pipeline.ingest.files.table import HEAD_ROWS, Field, Layout, ReadingContext, Table
from mspd_pipeline.ingest.findings import counted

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
        reader = csv.reader(
            islice(self.lines(), skip, None), delimiter=delimiter, skipinitialspace=True, strict=True
        )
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
class _Body:
    text: _Text
    delimiter: str
    skip: int  # lines before the first row of data
    named: int  # columns in the header
    width: int  # values in a row: more or fewer than `named` where a delimiter ends each line
    used: list[int]

    def place(self, row: int) -> str:
        line, _ = next(islice(self.text.records(self.delimiter, self.skip), row, None))
        return f"line {line}"


def open_delimited(file: PlainFile, layout: Layout, context: ReadingContext) -> Table:
    csv.field_size_limit(max(csv.field_size_limit(), context.limits.line_bytes))
    text = _Text(file.name, as_utf8(file, context), context.limits.line_bytes)
    head = list(islice(text.lines(), HEAD_ROWS))
    delimiter, start, end, cells = _first_row(head, layout, context, file.name)
    heading = context.heading(layout, cells, file.name)
    skip = end if layout.has_header else start
    context.findings.changed["lines above the table, skipped"] += sum(bool(x.strip()) for x in head[:start])
    width = _row_width(text, delimiter, skip, cells)
    body = _Body(text, delimiter, skip, len(cells), width, heading.used or [0])

    staged = scratch_file(context.scratch)
    delimiters, line_ends = _count_marks(text.path, delimiter, "".join(head[:skip]))
    rows = _stage_with_duckdb(body, staged, context)
    # DuckDB lets a row end in spare delimiters, which is also how an unquoted "1,5" can look.
    if rows is None or delimiters != rows * (width - 1):
        rows, line_ends = _stage_with_python(body, staged), -1
    line_per_row = line_ends == skip + rows
    if text.path.parent == context.scratch and line_per_row:
        text.path.unlink()
    return Table(
        name=file.name,
        heading=heading,
        parquet=staged,
        schema=tuple(f"c{position}" for position in body.used),
        fields={position: Field(f"c{index}", "text") for index, position in enumerate(body.used)},
        rows=rows,
        place=(lambda row: f"line {skip + row + 1}") if line_per_row else body.place,
        delimiter=delimiter,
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


def _count_marks(path: Path, delimiter: str, above: str) -> tuple[int, int]:
    """Delimiters outside quotes below the header, and lines in the file."""
    delimiters = -"".join(above.split('"')[::2]).count(delimiter)
    lines, in_quotes, last = 0, False, b"\n"
    for block in blocks(path):
        codes = np.frombuffer(block, np.uint8)
        lines += int(np.count_nonzero(codes == ord("\n")))
        marks = codes == ord(delimiter)
        if in_quotes or b'"' in block:
            inside = np.logical_xor.accumulate(codes == ord('"')) ^ in_quotes
            marks &= ~inside
            in_quotes = bool(inside[-1])
        delimiters += int(np.count_nonzero(marks))
        last = block[-1:]
    return delimiters, lines + (last != b"\n")


def _stage_with_duckdb(body: _Body, staged: Path, context: ReadingContext) -> int | None:
    columns = ", ".join(f"c{position}: 'varchar'" for position in range(body.width))
    spare = "".join(f" and c{position} is null" for position in range(body.named, body.width))
    try:
        copied = context.connection.execute(
            f"""copy (
                select {", ".join(f"c{position}" for position in body.used)}
                from read_csv(
                    {literal(file_pattern(body.text.path.absolute()))}, columns = {{{columns}}},
                    delim = {literal(body.delimiter)}, quote = '"', escape = '"', skip = {body.skip},
                    header = false, auto_detect = false, strict_mode = true, compression = 'none',
                    hive_partitioning = false, max_line_size = {body.text.line_bytes})
                where true {spare}
            ) to {literal(staged)} (format parquet, preserve_order true)"""
        ).fetchall()
    except (duckdb.InvalidInputException, duckdb.ConversionException, duckdb.NotImplementedException):
        return None
    except UnicodeError:  # DuckDB's message quoted the faulty line and cut a letter in two
        return None
    return int(copied[0][0])


def _stage_with_python(body: _Body, staged: Path) -> int:
    schema = pa.schema([(f"c{position}", pa.string()) for position in body.used])
    records = body.text.records(body.delimiter, body.skip)
    rows, ragged, examples = 0, 0, list[str]()
    with pq.ParquetWriter(staged, schema) as writer:
        while True:
            batch: list[list[str | None]] = []
            for line, cells in islice(records, _BATCH_ROWS):
                if len(cells) == body.width and not "".join(cells[body.named :]).strip():
                    batch.append([cells[position] or None for position in body.used])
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
