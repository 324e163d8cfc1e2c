"""A scenario file: weighted paths of the macro series, from the month after the panel's last."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.ingest.files.opening import open_files, open_reading, refusing_damage
from mspd_pipeline.ingest.files.paths import find_files
from mspd_pipeline.ingest.files.table import Table
from mspd_pipeline.ingest.findings import Findings, listed, nearest, quoted
from mspd_pipeline.ingest.macro.scenario_paths import Scenario, ScenarioRow, build_scenarios
from mspd_pipeline.ingest.macro.series_tables import (
    STANDARD_SERIES,
    SeriesTable,
    month_headers,
    open_series_table,
    refuse_infinite,
    unlike_fractions,
    unsigned_values,
)
from mspd_pipeline.ingest.values.codes import CodeBook, read_category
from mspd_pipeline.ingest.values.headers import NamedColumns, is_named
from mspd_pipeline.ingest.values.numbers import NumberReader, Numbers
from mspd_pipeline.ingest.values.source import Source
from mspd_pipeline.ingest.values.units import as_fractions
from mspd_pipeline.settings.reading import MacroSettings, ReadingSettings

__all__ = ["WEIGHTED", "Scenario", "ScenarioReading", "read_scenarios"]


class ScenarioReading(BaseModel):
    name: str
    sha256: str
    first_month: int
    scenarios: list[Scenario]
    warnings: list[str]


def read_scenarios(
    path: str | Path, settings: ReadingSettings, series: Sequence[str], first_month: int
) -> ScenarioReading:
    """The scenarios in the file's order, each with all of `series`. The weights sum to exactly 1."""
    options = settings.macro
    # A header that stands for levels in the history cannot stand for growth here.
    renamed = {n: [h] for n, h in options.columns.items() if not is_named([n, h], options.levels)}
    layout = NamedColumns(
        {
            **{name: [name, *renamed.get(name, [])] for name in series},
            "scenario": ["scenario"],
            "weight": ["weight", "probability"],
            "month": month_headers(options),
        }
    )
    with open_reading(options, "macro", settings.limits) as context:
        findings = context.findings
        files = open_files(find_files([str(path)], findings), layout, context)
        findings.raise_problems()
        tables = [table for file in files for table in file.tables]
        if len(tables) != 1:
            raise InputError(f"{path}: holds {len(tables)} tables. Put all the scenarios in one.")
        _check_columns(tables[0], series, findings)
        with refusing_damage(files, context):
            opened = open_series_table(tables[0], context, {})
            scenarios = []
            if opened and {"scenario", "weight"} <= opened.source.fields.keys():
                rows = _read_rows(opened, [name for name in series if name in opened.source.fields], options)
                if not opened.source.refused and not any(row.scenario is None for row in rows):
                    scenarios = build_scenarios(opened, rows, first_month)
        findings.raise_problems()
        file = files[0].reading()
    return ScenarioReading(
        name=file.name,
        sha256=file.sha256,
        first_month=first_month,
        scenarios=scenarios,
        warnings=list(dict.fromkeys(findings.warnings)),
    )


def _check_columns(table: Table, series: Sequence[str], findings: Findings) -> None:
    for name in ("scenario", "weight", *series):
        if name not in table.heading.positions:
            why = ", a series that the models use" if name in series else ""
            findings.problems.append(
                f"{table.name}: the column {quoted(name)} is missing{why}."
                f"{nearest(name, table.heading.ignored) or ' Add it.'}"
            )
    if table.heading.ignored:
        findings.warnings.append(f"{table.name}: the models do not use {listed(table.heading.ignored)}.")


def _read_rows(table: SeriesTable, series: Sequence[str], options: MacroSettings) -> list[ScenarioRow]:
    source = table.source
    name = read_category(source, "scenario", CodeBook({}), None).sql
    source.refuse("scenario", f"{name} is null", "is blank", "Name the scenario on every row.")
    numbers = NumberReader(source, ["weight", *series], {}, {}).read(["weight", *series])
    for column in numbers.values():
        refuse_infinite(source, column)
    values = "".join(f", {_fractions(source, numbers[one], options)}" for one in series)
    rows = source.fetch(
        f"select {name}, {table.month.sql}, {as_fractions(numbers['weight'], None)}{values} "
        f"from {source.rows()} order by position"
    )
    return [ScenarioRow(row[0], row[1], row[2], dict(zip(series, row[3:], strict=True))) for row in rows]


def _fractions(source: Source, numbers: Numbers, options: MacroSettings) -> str:
    name, file, findings = numbers.name, source.tables[0].name, source.context.findings
    names = [name, source.header(name), options.columns.get(name, name)]
    if is_named(names, options.scenario_percent):
        return as_fractions(numbers, "percent")
    history_in_percent = is_named(names, options.percent)
    is_rate = name in STANDARD_SERIES or history_in_percent or is_named(names, options.levels)
    if is_rate and not is_named(names, [*options.scenario_fractions, *options.fractions]):
        unsigned = unsigned_values(source, numbers)
        if why := unlike_fractions(name, unsigned):
            findings.problems.append(
                f"{file}: {why}. Scenarios give rates and growth rates, never levels. Write fractions, or "
                f"list {quoted(name)} in macro.scenario_percent or macro.scenario_fractions."
            )
        elif history_in_percent and unsigned:
            findings.warnings.append(
                f"{file}: {name} is read as fractions, though its history is in percent. "
                "macro.scenario_percent or macro.scenario_fractions settles it."
            )
    return as_fractions(numbers, None)
