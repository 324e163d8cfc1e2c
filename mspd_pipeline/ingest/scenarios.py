"""A scenario file: weighted paths of the macro series, from the month after the panel's last."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from mspd_pipeline.errors import InputError
from mspd_pipeline.ingest.codes import CodeBook, read_category
from mspd_pipeline.ingest.delivery import open_desk, open_files, refusing_damage
from mspd_pipeline.ingest.files import find_files
from mspd_pipeline.ingest.findings import Findings, counted, listed, nearest, quoted
from mspd_pipeline.ingest.headers import NamedColumns, is_named
from mspd_pipeline.ingest.numbers import NumberReader, Numbers
from mspd_pipeline.ingest.series_tables import (
    STANDARD_SERIES,
    SeriesTable,
    is_quarterly,
    month_headers,
    open_series_table,
    quarter_end_shift,
    refuse_infinite,
    unlike_fractions,
)
from mspd_pipeline.ingest.settings import MacroSettings, ReadingSettings
from mspd_pipeline.ingest.source import Source
from mspd_pipeline.ingest.table import Table
from mspd_pipeline.ingest.units import as_fractions
from mspd_pipeline.months import describe_months, month_label

WEIGHTED = "weighted"
_WEIGHT_TOLERANCE = 2e-4  # thirds written as 0.3333 pass


class Scenario(BaseModel):
    name: str
    weight: float
    values: dict[str, list[float]]  # each series, month by month from the reading's first month


class ScenarioReading(BaseModel):
    name: str
    sha256: str
    first_month: int
    scenarios: list[Scenario]
    warnings: list[str]


@dataclass(frozen=True)
class _Row:
    scenario: str
    month: int
    weight: float | None
    values: dict[str, float | None]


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
    with open_desk(options, "macro", settings.limits) as desk:
        findings = desk.findings
        files = open_files(find_files([str(path)], findings), layout, desk)
        findings.raise_problems()
        tables = [table for file in files for table in file.tables]
        if len(tables) != 1:
            raise InputError(f"{path}: holds {len(tables)} tables. Put all the scenarios in one.")
        _check_columns(tables[0], series, findings)
        with refusing_damage(files, desk):
            opened = open_series_table(tables[0], desk, {})
            scenarios = []
            if opened and {"scenario", "weight"} <= opened.source.fields.keys():
                rows = _read_rows(opened, [name for name in series if name in opened.source.fields], options)
                if all(row.scenario is not None and row.month is not None for row in rows):
                    scenarios = _scenarios(opened, rows, first_month)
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


def _read_rows(table: SeriesTable, series: Sequence[str], options: MacroSettings) -> list[_Row]:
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
    return [_Row(row[0], row[1], row[2], dict(zip(series, row[3:], strict=True))) for row in rows]


def _fractions(source: Source, numbers: Numbers, options: MacroSettings) -> str:
    name, file, findings = numbers.name, source.tables[0].name, source.desk.findings
    names = [name, source.header(name), options.columns.get(name, name)]
    if is_named(names, options.scenario_percent):
        return as_fractions(numbers, "percent")
    history_in_percent = is_named(names, options.percent)
    is_rate = name in STANDARD_SERIES or history_in_percent or is_named(names, options.levels)
    if is_rate and not is_named(names, [*options.scenario_fractions, *options.fractions]):
        unsigned = source.fetch(
            f"select {numbers.sql} from {source.rows()} "
            f"where {numbers.sql} is not null and not {numbers.percent_sign or 'false'}"
        )
        if why := unlike_fractions(name, [value for (value,) in unsigned]):
            findings.problems.append(
                f"{file}: {why}. Scenarios give rates and growth rates, never levels. Write fractions, or set "
                f"macro.scenario_percent = [{quoted(name)}] or macro.scenario_fractions = [{quoted(name)}]."
            )
        elif history_in_percent and unsigned:
            findings.warnings.append(
                f"{file}: {name} is read as fractions, though its history is in percent. "
                "macro.scenario_percent or macro.scenario_fractions settles it."
            )
    return as_fractions(numbers, None)


def _scenarios(table: SeriesTable, rows: Sequence[_Row], first_month: int) -> list[Scenario]:
    file, findings = table.source.tables[0].name, table.source.desk.findings
    grouped: dict[str, list[_Row]] = {}
    for row in rows:
        grouped.setdefault(row.scenario, []).append(row)
    if any(name.casefold() == WEIGHTED for name in grouped):
        findings.problems.append(
            f'{file}: a scenario is called "{WEIGHTED}", the name of the probability-weighted result. Rename it.'
        )
    weights = _weights(grouped, file, findings)
    paths = {
        name: {series: _points(table, own, series) for series in own[0].values}
        for name, own in grouped.items()
    }
    ends = [max(points) for path in paths.values() for points in path.values() if points]
    last = max([first_month, *ends])
    if last - first_month >= table.source.desk.limits.span_months:
        raise InputError(f"{file}: runs to {month_label(last)}. Correct that, or raise limits.span_months.")
    early = sum(
        month < first_month for month in {m for path in paths.values() for p in path.values() for m in p}
    )
    if early:
        findings.warnings.append(
            f"{file}: {counted(early, 'month')} before {month_label(first_month)} ignored, "
            "as the forecast starts there."
        )
    scenarios = []
    for name, path in paths.items():
        gaps: dict[str, list[str]] = {}
        for series, points in path.items():
            if missing := _missing_months(table, points, first_month, last):
                gaps.setdefault(describe_months(missing), []).append(series)
        findings.problems += [
            f"{file}: scenario {quoted(name)} is missing months: {months} for {listed(series)}. Each needs "
            f"every month or quarter from {month_label(first_month)}, the month after the panel's last, "
            f"to {month_label(last)}."
            for months, series in gaps.items()
        ]
        if not gaps:
            months = np.arange(first_month, last + 1)
            values = {s: np.interp(months, list(p), list(p.values())).tolist() for s, p in path.items()}
            scenarios.append(Scenario(name=name, weight=weights.get(name, 0), values=values))
    return scenarios


def _weights(grouped: dict[str, list[_Row]], file: str, findings: Findings) -> dict[str, float]:
    weights = {}
    for name, rows in grouped.items():
        given = sorted({row.weight for row in rows if row.weight is not None})
        if len(given) == 1 and given[0] >= 0:
            weights[name] = given[0]
            continue
        what = "varies between its rows" if len(given) > 1 else "is negative" if given else "is blank"
        findings.problems.append(
            f"{file}: the weight of scenario {quoted(name)} {what}{f' ({listed(given, 4)})' if given else ''}. "
            "Give each scenario one weight between 0 and 1."
        )
    total = sum(weights.values())
    if len(weights) < len(grouped):
        return {}
    if abs(total - 1) > _WEIGHT_TOLERANCE:
        each = ", ".join(f"{quoted(name)} {weight:g}" for name, weight in list(weights.items())[:12])
        fix = "Write them as fractions, or with a % sign." if abs(total - 100) < 1 else "Correct them."
        findings.problems.append(f"{file}: the weights sum to {total:g}, not to 1 ({each}). {fix}")
        return {}
    return weights if abs(total - 1) < 1e-12 else {name: weight / total for name, weight in weights.items()}


def _points(table: SeriesTable, rows: Sequence[_Row], series: str) -> dict[int, float]:
    """One scenario's values of a series by month, a quarter's under its last month."""
    points: dict[int, float] = {}
    for row in sorted(rows, key=lambda row: row.month):
        value = row.values[series]
        if value is not None and points.setdefault(row.month, value) != value:
            table.source.desk.findings.problems.append(
                f"{table.source.tables[0].name}: scenario {quoted(row.scenario)} has two different rows "
                f"for {month_label(row.month)}. Keep one row for each scenario and month."
            )
    months, moments = list(points), table.month.moments
    shift = quarter_end_shift(months, moments) if is_quarterly(months, moments) else 0
    return {month + shift: value for month, value in points.items()}


def _missing_months(table: SeriesTable, points: dict[int, float], first: int, last: int) -> set[int]:
    step = 3 if is_quarterly(list(points), table.month.moments) else 1
    return set(range(first, last + 1)) - {month - back for month in points for back in range(step)}
