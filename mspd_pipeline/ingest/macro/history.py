"""The user's macro files as series of observations."""

from collections.abc import Sequence
from dataclasses import replace

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.files.opening import open_reading, refusing_damage
from mspd_pipeline.ingest.files.table import Heading, ReadingContext, Table
from mspd_pipeline.ingest.findings import Findings, nearest, quoted
from mspd_pipeline.ingest.macro.layout import COUNTRY_HEADERS, SeriesLayout, is_month_header, month_headers
from mspd_pipeline.ingest.macro.monthly import MonthlyMacro, monthly_macro
from mspd_pipeline.ingest.macro.record import MacroReading, SeriesReading
from mspd_pipeline.ingest.macro.series import join_files, read_series, restate
from mspd_pipeline.ingest.macro.series_tables import (
    STANDARD_SERIES,
    open_series_table,
    open_shaped,
    refuse_infinite,
)
from mspd_pipeline.ingest.macro.shapes import Shaped
from mspd_pipeline.ingest.reading import ColumnReading, describe_columns
from mspd_pipeline.ingest.values.headers import NamedColumns, is_named
from mspd_pipeline.ingest.values.numbers import NumberReader
from mspd_pipeline.settings.reading import MacroSettings, ReadingSettings

__all__ = ["MacroReading", "MonthlyMacro", "describe", "monthly_macro", "read_macro"]


_CATALOGUE = 20  # series, beyond which a publisher's file is there to be chosen from
_MOST_UNCHOSEN = 300
_NOT_SERIES = ("month", "scenario", "weight")


class _MacroColumns(NamedColumns):
    """The month, the series that we know by name, and every other column as a series of the user's own."""

    def __init__(self, options: MacroSettings, earlier: Sequence[str]) -> None:
        self._options, self._months = options, month_headers(options.columns.get("month"))
        renamed = {name: header for name, header in options.columns.items() if name not in _NOT_SERIES}
        spellings = {n: [n] for n in [*STANDARD_SERIES, *earlier] if not is_named([n], renamed.values())}
        # Where the header is a scenario file's, the history may have the series under its own name.
        spellings |= {n: [h] if is_named([n], renamed.values()) else [h, n] for n, h in renamed.items()}
        self._known = list(spellings)
        self.named = [*spellings, *renamed.values(), *options.levels, *options.percent, *options.fractions]
        self.named += options.scenario_columns
        super().__init__(spellings | {"month": self._months})

    def choose(self, shaped: Shaped, findings: Findings) -> Table:
        table = shaped.table
        found = self.heading(table.heading.names, table.name)
        positions = dict(found.positions)
        for position, name in enumerate(found.names):
            if not name or position in found.used or is_month_header(name) or is_named([name], self._known):
                continue
            if shaped.published and is_named([name], [*COUNTRY_HEADERS, "time code"]):
                continue
            if is_named([name], positions):
                raise InputError(
                    f"{table.name}: has two columns called {quoted(name)}. Rename or remove one."
                )
            if name.isprintable() and not name.startswith(("__index_level_", "Unnamed: ")):
                positions[name] = (position,)
        unnamed = [name for name in positions if name != "month" and not is_named([name], self.named)]
        if self._ignores_unnamed(shaped, len(unnamed), len(positions) - 1, findings):
            positions = {name: at for name, at in positions.items() if name not in unnamed}
        ignore = self._options.ignore
        kept = {n: at for n, at in positions.items() if not is_named([n, found.names[at[0]]], ignore)}
        return replace(table, heading=Heading(found.names, kept))

    def _ignores_unnamed(self, shaped: Shaped, unnamed: int, series: int, findings: Findings) -> bool:
        if self._options.other_columns or not shaped.published or unnamed <= _CATALOGUE:
            return self._options.other_columns == "ignore"
        if unnamed < series:
            return True
        holds = f"{shaped.table.name}: holds {series:,} series"
        fix = 'Name the few that bear on the book under [macro.columns], as policy_rate = "FEDFUNDS".'
        if series > _MOST_UNCHOSEN:
            raise InputError(f"{holds}. {fix}")
        findings.warnings.append(f"{holds}, and all of them enter the models as they are. {fix}")
        return False


def read_macro(
    paths: Sequence[str], settings: ReadingSettings, earlier: MacroReading | None = None
) -> MacroReading:
    """Read macro files. With `earlier`, they add to or restate its observations."""
    options = settings.macro
    before = {
        s.name: s
        for s in (earlier.series if earlier else [])
        if not is_named([s.name, s.source], options.ignore)
    }
    columns = _MacroColumns(options, list(before))
    with open_reading(options, "macro", settings.limits) as context:
        findings, tables = context.findings, []
        layout = SeriesLayout(options, options.columns.get("month"), columns.named)
        files, shaped = open_shaped(paths, layout, context)
        for one in shaped:
            with findings.collecting():
                tables.append(columns.choose(one, findings))
        if tables and not findings.problems:
            _check_settings(options, tables, before, findings)
        delivered: dict[str, SeriesReading] = {}
        with refusing_damage(files, context):
            for table in tables:
                for series in _read_table(table, context, options, before):
                    with findings.collecting():
                        name = next(
                            (name for name in delivered if is_named([name], [series.name])), series.name
                        )
                        delivered[name] = join_files(
                            delivered.get(name, series), series, table.name, findings.warnings
                        )
        merged = before | delivered
        for name in [name for name in delivered if name in before]:
            with findings.collecting():
                merged[name] = restate(before[name], delivered[name], findings.warnings)
        ignored = list(dict.fromkeys(name for table in tables for name in table.heading.ignored))
        findings.raise_problems(_describe_series(list(merged.values()), ignored))
        lineage = [*(earlier.files if earlier else []), *(file.reading() for file in files)]
    order = {name: rank for rank, name in enumerate(STANDARD_SERIES)}
    return MacroReading(
        files=list({(file.name, file.sha256): file for file in lineage}.values()),
        series=sorted(merged.values(), key=lambda series: (order.get(series.name, len(order)), series.name)),
        publication_lag=options.publication_lag,
        ignored_columns=ignored,
        warnings=list(dict.fromkeys(findings.warnings)),
    )


def _check_settings(
    options: MacroSettings, tables: Sequence[Table], before: dict[str, SeriesReading], findings: Findings
) -> None:
    headers = [name for table in tables for name in table.heading.names]
    known = [*headers, *options.columns, *before, *(series.source for series in before.values())]
    for name, header in options.columns.items():
        if name not in (*_NOT_SERIES, *before) and not is_named([header, name], headers):
            findings.problems.append(
                f"No macro file has the column {quoted(header)} that macro.columns names for {name}."
                f"{nearest(header, headers)}"
            )
        elif name not in (*_NOT_SERIES, *before) and not is_named([header], headers):
            findings.warnings.append(
                f"No macro file has {quoted(header)}, so {name} is read under its own name."
            )
    units = {"levels": options.levels, "percent": options.percent, "fractions": options.fractions}
    for setting, names in units.items():
        for name in names:
            if not is_named([name], [*known, *STANDARD_SERIES]):
                findings.problems.append(
                    f"macro.{setting} names {quoted(name)}, which no macro file has.{nearest(name, known)}"
                )
            elif sum(is_named([name], others) for others in units.values()) > 1:
                findings.problems.append(
                    f"{quoted(name)} is in more than one of macro.levels, macro.percent and macro.fractions."
                )
    for name in ("policy_rate", "debt_to_income"):
        if is_named([name, options.columns.get(name, name)], options.levels):
            findings.problems.append(
                f"macro.levels turns a series into growth, which {name} is not. Remove it."
            )


def _read_table(
    table: Table, context: ReadingContext, options: MacroSettings, before: dict[str, SeriesReading]
) -> list[SeriesReading]:
    findings, problems = context.findings, len(context.findings.problems)
    names = [name for name in table.heading.positions if name != "month"]
    written: dict[str, ColumnReading] = {
        column.name: column for name in names if name in before for column in before[name].written
    }
    opened = open_series_table(table, context, written)
    if opened is None:
        return []
    reader = NumberReader(opened.source, names, {}, written)
    expected = {*STANDARD_SERIES, *options.columns, *before}
    words = [name for name in names if name not in expected and reader.why_not_numbers(name) == ""]
    findings.warnings += [
        f"{table.name}: {quoted(name)} holds text, so it is not a series." for name in words
    ]
    found = []
    for numbers in reader.read([name for name in names if name not in words]).values():
        refuse_infinite(opened.source, numbers)
        with findings.collecting():
            if series := read_series(opened, numbers, options, before.get(numbers.name)):
                found.append(series)
            elif numbers.name not in before:
                findings.warnings.append(f"{table.name}: {quoted(numbers.name)} is blank in every row.")
    if not found and len(findings.problems) == problems:
        findings.problems.append(f"{table.name}: holds no series. It needs numbers beside the month.")
    return found


def _describe_series(series: Sequence[SeriesReading], ignored: list[str]) -> str:
    columns = [
        ColumnReading(name=one.name, source=one.source, kind="number", understood_as=one.understood_as)
        for one in series
    ]
    unused = ignored if len(ignored) <= _CATALOGUE else [*ignored[:10], f"and {len(ignored) - 10:,} more"]
    return describe_columns(columns, unused, "Macro series:")


def describe(reading: MacroReading) -> str:
    """How the macro files were understood, for people."""
    warnings = (f"Warning: {warning}" for warning in reading.warnings)
    return "\n".join([_describe_series(reading.series, reading.ignored_columns), *warnings])
