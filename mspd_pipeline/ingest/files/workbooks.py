"""Excel workbooks."""

import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePosixPath
from xml.etree import ElementTree

import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.text import BLOCK_BYTES
from mspd_pipeline.ingest.files.paths import PlainFile, scratch_file
from mspd_pipeline.ingest.files.table import HEAD_ROWS, Field, Layout, ReadingContext, Table, whole_file
from mspd_pipeline.ingest.findings import listed, quoted

_EXACT_BELOW = 1e15  # a spreadsheet keeps 15 digits
_LAST_ROW = 1_048_576
_CELL = re.compile(rb"""\br=["']([A-Z]+)(\d{1,12})["'][^<>/]*>""")
# A formula's cell: its column, its row, its other attributes, and the value stored with it.
_FORMULA = re.compile(
    rb"""\br=["']([A-Z]+)(\d{1,12})["']([^<>/]*)>\s*<(?:\w+:)?f\b[^<>]*?(?:/>|>[^<]*</(?:\w+:)?f>)\s*"""
    rb"""(?:<(?:\w+:)?v>([^<]*)</(?:\w+:)?v>|<(?:\w+:)?v ?/>)?\s*</"""
)


@dataclass(frozen=True)
class _Sheet:
    cells: CalamineSheet
    first_row: int
    first_cells: list[str]
    recognised: int


def open_workbook(file: PlainFile, layout: Layout, context: ReadingContext) -> list[Table]:
    """The one sheet that holds the table, or those that the settings ask for."""
    try:
        with zipfile.ZipFile(file.path) as archive:
            uncalculated = _survey_sheets(archive, file, context)
        with file.path.open("rb") as stream:
            workbook = CalamineWorkbook.from_filelike(stream)
        return [
            _stage(sheet, file, layout, context, uncalculated.get(sheet.cells.name, {}))
            for sheet in _choose_sheets(workbook, file, layout, context)
        ]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise InputError(
            f"{file.name}: the workbook is damaged or locked ({error}). Save it again, or export it as CSV."
        ) from None


def _survey_sheets(
    archive: zipfile.ZipFile, file: PlainFile, context: ReadingContext
) -> dict[str, dict[int, str]]:
    """Look for what the reader would not mention, and give each sheet's columns of uncalculated formulas.

    The reader holds a sheet's whole rectangle, so one stray cell far out would exhaust memory. It reads
    an error such as #REF! as a blank, and so too a formula that no spreadsheet has yet worked out.
    """
    titles, never_calculated = _sheet_titles(archive)
    uncalculated = {}
    for name in archive.namelist():
        if "worksheets/" not in name:
            continue
        rows, columns, tail = 0, 0, b""
        empty, zero, filled = dict[int, str](), dict[int, str](), set[int]()
        with archive.open(name) as stream:
            while block := stream.read(BLOCK_BYTES):
                text, tail = tail + block, block[-200:]
                if cells := _CELL.findall(text):
                    rows = max(rows, *{int(row) for _, row in cells})
                    columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
                if b' t="e"' in text:
                    context.findings.warnings.append(
                        f"{file.name} has cells that show an error such as #REF!. They are read as blank."
                    )
                for letters, row, attributes, value in _FORMULA.findall(text):
                    column, cell = _column_number(letters) - 1, (letters + row).decode()
                    if value == b"0":
                        zero.setdefault(column, cell)
                    elif value or b'"str"' in attributes:
                        filled.add(column)
                    else:
                        empty.setdefault(column, cell)
        if rows * columns > context.limits.sheet_cells:
            raise InputError(
                f"{file.name}: a sheet spans {rows:,} rows by {columns:,} columns, more than "
                f"{context.limits.sheet_cells:,} cells. Export it as CSV, or raise limits.sheet_cells."
            )
        # Some libraries store 0 for every formula, and leave it to Excel to calculate them on opening.
        stand_ins = zero if never_calculated and not filled else {}
        uncalculated[titles.get(PurePosixPath(name).name, "")] = stand_ins | empty
    return uncalculated


def _sheet_titles(archive: zipfile.ZipFile) -> tuple[dict[str, str], bool]:
    """Each sheet's name by that of its file, and whether the workbook asks to be calculated on opening."""
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    files = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    titles = {
        files[link]: sheet.get("name", "")
        for sheet in workbook.iterfind(".//{*}sheet")
        for attribute, link in sheet.attrib.items()
        if attribute.endswith("}id") and link in files
    }
    return titles, any(one.get("fullCalcOnLoad") in ("1", "true") for one in workbook.iterfind("{*}calcPr"))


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


def _stage(
    sheet: _Sheet, file: PlainFile, layout: Layout, context: ReadingContext, uncalculated: Mapping[int, str]
) -> Table:
    name = f"{file.name}, sheet {quoted(sheet.cells.name)}"
    heading = context.heading(layout, sheet.first_cells, name)
    used, skip = heading.used or [0], sheet.first_row + layout.has_header
    first_column = sheet.cells.start[1] if sheet.cells.start else 0
    if cells := [uncalculated[first_column + at] for at in used if first_column + at in uncalculated]:
        raise InputError(
            f"{name}: has formulas with no stored values, as in {', '.join(cells[:5])}. "
            "Open the workbook in Excel, recalculate it and save it."
        )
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
    pieces = whole_file(staged, len(rows))
    return Table(name, heading, pieces, schema, fields, len(rows), lambda row: f"row {skip + row + 1}")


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
