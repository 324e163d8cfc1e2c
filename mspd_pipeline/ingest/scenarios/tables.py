"""What one table of a scenario file says: a path for each of its scenarios and series, and their weights."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.files.table import ReadingContext, Table
from mspd_pipeline.ingest.findings import listed, quoted
from mspd_pipeline.ingest.macro.layout import SCENARIO_HEADERS, WEIGHT_HEADERS, month_headers
from mspd_pipeline.ingest.macro.periods import Frequency, frequency_of, months_to_end
from mspd_pipeline.ingest.macro.record import SeriesReading
from mspd_pipeline.ingest.macro.series_tables import (
    SeriesTable,
    open_series_table,
    refuse_infinite,
    unsigned_values,
)
from mspd_pipeline.ingest.reading import Unit
from mspd_pipeline.ingest.scenarios.units import Path
from mspd_pipeline.ingest.values.codes import CodeBook, read_category
from mspd_pipeline.ingest.values.headers import NamedColumns, is_named
from mspd_pipeline.ingest.values.numbers import NumberReader, Numbers
from mspd_pipeline.ingest.values.source import Source
from mspd_pipeline.ingest.values.units import as_fractions
from mspd_pipeline.settings.reading import MacroSettings


@dataclass(frozen=True)
class DeliveredPath:
    series: str
    frequency: Frequency
    path: Path


@dataclass
class DeliveredScenario:
    """As much of a scenario as one table holds."""

    name: str
    table: Table
    weights: set[float] = field(default_factory=set)
    paths: list[DeliveredPath] = field(default_factory=list)


def spellings(options: MacroSettings, history: Sequence[SeriesReading]) -> dict[str, list[str]]:
    """The headers to look for, best first."""
    named = options.columns | options.scenario_columns
    own = {name: [header] for name, header in options.scenario_columns.items()}
    return {
        **{s.name: [*own.get(s.name, []), s.name, named.get(s.name, s.source), s.source] for s in history},
        "scenario": [*filter(None, [named.get("scenario")]), *SCENARIO_HEADERS],
        "weight": [*filter(None, [named.get("weight")]), *WEIGHT_HEADERS],
        "month": [*own.get("month", []), *month_headers(options.columns.get("month"))],
    }


def read_table(
    table: Table,
    context: ReadingContext,
    options: MacroSettings,
    history: Sequence[SeriesReading],
    first_month: int,
) -> list[DeliveredScenario]:
    table = replace(
        table, heading=NamedColumns(spellings(options, history)).heading(table.heading.names, table.name)
    )
    if table.heading.ignored:
        context.findings.warnings.append(
            f"{table.name}: the models do not use {listed(table.heading.ignored)}."
        )
    opened = open_series_table(table, context, {})
    if opened is None:
        return []
    source, series = opened.source, [one for one in history if one.name in opened.source.fields]
    if "scenario" in source.fields:
        named = read_category(source, "scenario", CodeBook({}), None).sql
        source.refuse("scenario", f"{named} is null", "is blank", "Name the scenario on every row.")
    else:
        named = "null"
    wanted = [name for name in source.fields if name not in ("scenario", "month")]
    numbers = NumberReader(source, wanted, {}, {}).read(wanted)
    for column in numbers.values():
        refuse_infinite(source, column)
    if source.refused:
        return []

    units = {one.name: _stated_unit(source, numbers[one.name], one, options) for one in series}
    weight = as_fractions(numbers["weight"], None) if "weight" in numbers else "null"
    values = "".join(f", {as_fractions(numbers[name], unit)}" for name, unit in units.items())
    scenarios: dict[str, DeliveredScenario] = {}
    points: dict[tuple[str, str], dict[int, float]] = {}
    for name, month, given, *row in source.fetch(
        f"select {named}, {opened.month.sql}, {weight}{values} from {source.rows()} order by position"
    ):
        name = name or _name_of(table)
        scenarios.setdefault(name, DeliveredScenario(name, table)).weights |= {given} - {None}
        for one, value in zip(units, row, strict=True):
            if value is not None and points.setdefault((name, one), {}).setdefault(month, value) != value:
                context.findings.problems.append(
                    f"{table.name}: scenario {quoted(name)} has two different rows "
                    f"for {month_label(month)}. Keep one row for each scenario and month."
                )
    for (name, one), found in points.items():
        frequency, ahead = _ahead(opened, found, first_month)
        path = Path(table.name, name, source.header(one), units[one], ahead)
        scenarios[name].paths.append(DeliveredPath(one, frequency, path))
    return list(scenarios.values())


def _name_of(table: Table) -> str:
    """A table without a column of names is one scenario, called after its file, or its sheet among many."""
    file, _, sheet = table.name.partition(", sheet ")
    if sheet and not re.fullmatch(r'"(\D+ ?1|data|scenarios?)"', sheet, re.IGNORECASE):
        return sheet.strip('"')
    return re.sub(r"(\.[A-Za-z]\w{0,7}){1,2}$", "", PurePath(file).name)


def _stated_unit(
    source: Source, numbers: Numbers, history: SeriesReading, options: MacroSettings
) -> Unit | None:
    names = [history.name, history.source, source.header(history.name)]
    if is_named(names, options.scenario_percent) or (
        numbers.percent_sign and not unsigned_values(source, numbers)
    ):
        return "percent"
    return "fraction" if is_named(names, options.scenario_fractions) else None


def _ahead(
    table: SeriesTable, points: dict[int, float], first_month: int
) -> tuple[Frequency, dict[int, float]]:
    file, warnings = table.source.tables[0].name, table.source.context.findings.warnings
    frequency = frequency_of(points, table.month.moments)
    shift = months_to_end(frequency, points, table.month.moments)
    ahead = {month + shift: points[month] for month in sorted(points) if month + shift >= first_month}
    if len(ahead) < len(points):
        warnings.append(
            f"{file}: months before {month_label(first_month)} are ignored, as the forecast starts there."
        )
    if frequency != "monthly":
        warnings.append(f"{file}: {frequency} values are interpolated to months.")
    return frequency, ahead
