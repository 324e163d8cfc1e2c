"""The allowance's tables as one Excel workbook. The same results give the same bytes."""

import math
from datetime import datetime
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from mspd_pipeline.report.formats import MISSING, STATUS_NAMES, Numeric
from mspd_pipeline.report.headline import headline
from mspd_pipeline.report.published import Published
from mspd_pipeline.report.tables import backtest, forecast, provisions
from mspd_pipeline.report.tables.layout import Column, Table

# The report's tables that each sheet holds, one below the other.
SHEETS = {
    "Allowance": ("forecast_stages", "forecast_intervals", "forecast_summary"),
    "Movement": ("movement_ecl", "movement_balance", "movement_loans"),
    "By stage": ("allowance_by_stage",),
    "Stage transfers": ("stage_transfers",),
    "PD bands": ("pd_bands",),
    "Scenarios": ("scenario_ecl",),
    "Staging": ("stage_reasons", "staging_performance"),
    "Repayment": ("repayment_kinds",),
    "Reconciliation": ("reconciliation",),
    "Backtest": ("backtest_rivals", "forecast_outcomes"),
}
_NARROWEST, _WIDEST, _TEXT_WIDTH = 12, 60, 110  # in characters
_HEADING = {"bold": True, "bg_color": "#f4f6f9", "bottom": 1, "text_wrap": True}


def write_workbook(published: Published, path: Path) -> None:
    parts = (forecast.forecast, provisions.provisions, backtest.backtest, backtest.outcomes)
    tables = {name: table for part in parts for name, table in part(published).items()}
    with path.open("wb") as file, Workbook(file, {"in_memory": True}) as book:
        # Without a date of its own, the file would bear the time of writing.
        month = published.last_month
        book.set_properties({"title": f"Allowance at {month}", "created": datetime.strptime(month, "%Y-%m")})
        writer = _Writer(book)
        writer.summary(published)
        for name, wanted in SHEETS.items():
            writer.tables(name, [tables[table] for table in wanted])


class _Writer:
    """Each cell is written by its type, so that no text becomes a formula, a link or a number."""

    def __init__(self, book: Workbook) -> None:
        self.book = book
        self.style = cache(lambda **properties: book.add_format({"valign": "top", **properties}))

    def summary(self, published: Published) -> None:
        sheet, opening, run = self._sheet("Summary"), headline(published), published.row("run")
        rows = [("Model version", str(run.model_version), False)]
        rows += [("The data are simulated", "They say nothing about any real book.", True)] * bool(
            run.simulated
        )
        rows += [(STATUS_NAMES["attention"], alert, True) for alert in opening.alerts]
        for answer in opening.answers:
            rows += [("", "", False), (answer.question, answer.answer, True)]
            rows += [(STATUS_NAMES.get(line.status, ""), line.text, False) for line in answer.lines]
        rows += [("", "", False), *((STATUS_NAMES["attention"], text, False) for text in opening.caveats)]
        sheet.write_string(0, 0, f"Allowance at {published.last_month}", self.style(bold=True, font_size=14))
        for row, (label, text, bold) in enumerate(rows, 1):
            for place, words in enumerate((label, text)):
                if words:
                    sheet.write_string(row, place, words, self.style(bold=bold, text_wrap=True))
        sheet.set_column(0, 0, 36)
        sheet.set_column(1, 1, _TEXT_WIDTH)

    def tables(self, name: str, tables: list[Table]) -> None:
        sheet, row = self._sheet(name), 0
        for table in tables:
            sheet.write_string(
                row, 0, f"{table.title} ({table.source}.csv)", self.style(bold=True, font_size=12)
            )
            if not table.values:
                sheet.write_string(row + 1, 0, "This publication has none.")
            for place, column in enumerate(table.columns):
                side = "right" if column.style == "number" else "left"
                sheet.write_string(row + 1, place, column.heading, self.style(**_HEADING, align=side))
                for offset, values in enumerate(table.values):
                    self._cell(sheet, row + 2 + offset, place, column, values[place], offset in table.totals)
            row += len(table.values) + 3
        lines = [line for table in tables for line in table.rows]
        for place in range(max(map(len, lines), default=0)):
            longest = max(len(line[place]) for line in lines if place < len(line))
            sheet.set_column(place, place, min(max(longest + 5, _NARROWEST), _WIDEST))

    def _sheet(self, name: str) -> Worksheet:
        sheet = self.book.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def _cell(self, sheet: Worksheet, row: int, place: int, column: Column, value: Any, total: bool) -> None:
        """An unknown value leaves its cell empty."""
        if not isinstance(column.format, Numeric):
            if (text := column.format(value)) != MISSING:
                sheet.write_string(row, place, text, self.style(bold=total, num_format="@"))
        elif isinstance(value, Real) and math.isfinite(value):
            sheet.write_number(row, place, value, self.style(bold=total, num_format=column.format.in_excel))
