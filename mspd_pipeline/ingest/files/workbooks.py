"""Excel workbooks."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.text import BLOCK_BYTES
from mspd_pipeline.ingest.files.paths import PlainFile, scratch_file
from mspd_pipeline.ingest.files.table import HEAD_ROWS, Field, Layout, ReadingContext, Table
from mspd_pipeline.ingest.findings import listed, quoted

_EXACT_BELOW = 1e15  # a spreadsheet keeps 15 digits
_LAST_ROW = 1_048_576
_CELL = re.compile(rb"""\br=["']([A-Z]+)(\d{1,12})["'][^<>/]*>""")


@dataclass(frozen=True)
class _Sheet:
    cells: CalamineSheet
    first_row: int
    first_cells: list[str]
    recognised: int


def open_workbook(file: PlainFile, layout: Layout, context: ReadingContext) -> list[Table]:
    """The one sheet that holds the table, or those that the settings ask for."""
    try:
        _survey_sheets(file, context)
        with file.path.open("rb") as stream:
            workbook = CalamineWorkbook.from_filelike(stream)
        return [
            _stage(sheet, file, layout, context) for sheet in _choose_sheets(workbook, file, layout, context)
        ]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise InputError(
            f"{file.name}: the workbook is damaged or locked ({error}). Save it again, or export it as CSV."
        ) from None


def _survey_sheets(file: PlainFile, context: ReadingContext) -> None:
    """Look for what the reader would not mention.

    It holds a sheet's whole rectangle, so one stray cell far out would exhaust memory,
    and it reads an error such as #REF! as a blank.
    """
    with zipfile.ZipFile(file.path) as archive:
        for name in archive.namelist():
            if "worksheets/" not in name:
                continue
            rows, columns, tail = 0, 0, b""
            with archive.open(name) as stream:
                while block := stream.read(BLOCK_BYTES):
                    if cells := _CELL.findall(tail + block):
                        rows = max(rows, *{int(row) for _, row in cells})
                        columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
                    if b' t="e"' in tail + block:
                        context.findings.warnings.append(
                            f"{file.name} has cells that show an error such as #REF!. They are read as blank."
                        )
                    tail = block[-200:]
            if rows * columns > context.limits.sheet_cells:
                raise InputError(
                    f"{file.name}: a sheet spans {rows:,} rows by {columns:,} columns, more than "
                    f"{context.limits.sheet_cells:,} cells. Export it as CSV, or raise limits.sheet_cells."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1][:8]))


def _choose_sheets(
    workbook: CalamineWorkbook, file: PlainFile, layout: Layout, context: ReadingContext
) -> list[_Sheet]:
    wanted, setting = context.options.sheet, f"{context.section}.sheet"
    worksheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted in (None, "*"):
        names = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        names = [s.name for s in worksheets if s.name.strip().casefold() == str(wanted).strip().casefold()]
        if not names:
            raise InputError(
                f"{file.name}: has no sheet {quoted(wanted)}. "
                f"Set {setting} to one of {listed(workbook.sheet_names)}."
            )
    sheets = []
    for name in names:
        cells = workbook.get_sheet_by_name(name)
        if cells.start is not None:
            head = [list(map(_text, row)) for row in islice(cells.iter_rows(), HEAD_ROWS)]
            likeness = [layout.likeness(row) for row in head]
            first = likeness.index(max(likeness))
            sheets.append(_Sheet(cells, first, head[first], likeness[first][0]))
    if not sheets:
        raise InputError(f"{file.name}: the workbook is empty. Export it again.")
    best = max(sheet.recognised for sheet in sheets)
    tables = [sheet for sheet in sheets if sheet.recognised >= min(best, 2)]
    if len(tables) > 1 and wanted is None:
        raise InputError(
            f"{file.name}: the table could be on any of the sheets {listed(s.cells.name for s in tables)}. "
            f'Set {setting} to one of them, or to "*" to read them all.'
        )
    return tables


def _stage(sheet: _Sheet, file: PlainFile, layout: Layout, context: ReadingContext) -> Table:
    name = f"{file.name}, sheet {quoted(sheet.cells.name)}"
    heading = context.heading(layout, sheet.first_cells, name)
    used, skip = heading.used or [0], sheet.first_row + layout.has_header
    rows = [[row[position] for position in used] for row in islice(sheet.cells.iter_rows(), skip, None)]
    if skip + len(rows) == _LAST_ROW:
        context.findings.warnings.append(
            f"{name} is full to Excel's last row. Check that no rows were cut off."
        )
    columns = [_column([row[index] for row in rows]) for index in range(len(used))]
    staged = scratch_file(context.scratch)
    pq.write_table(pa.table(columns, names=[f"c{index}" for index in range(len(used))]), staged)
    fields = {
        position: Field(f"c{index}", "text" if columns[index].type == pa.string() else "float")
        for index, position in enumerate(used)
    }
    schema = tuple(f"c{index} {column.type}" for index, column in enumerate(columns))
    return Table(name, heading, staged, schema, fields, len(rows), lambda row: f"row {skip + row + 1}")


def _column(cells: Sequence[object]) -> pa.Array:
    if all(cell == "" or (isinstance(cell, float) and abs(cell) < _EXACT_BELOW) for cell in cells):
        return pa.array([None if cell == "" else cell for cell in cells], pa.float64())
    return pa.array([_text(cell) or None for cell in cells], pa.string())


def _text(cell: object) -> str:
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return str(cell)
    if not abs(cell) < _EXACT_BELOW:
        return f"{cell:.14E}"
    if cell == int(cell):
        return str(int(cell))
    # A fourth decimal keeps 1.234 from looking like a thousand and more.
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))
