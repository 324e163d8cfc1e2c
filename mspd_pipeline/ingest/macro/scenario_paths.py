"""From the rows of a scenario file to one weight and one monthly path for each scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.ingest.findings import Findings, listed, quoted
from mspd_pipeline.ingest.macro.series_tables import SeriesTable, is_quarterly, quarter_end_shift

_WEIGHT_TOLERANCE = 2e-4  # thirds written as 0.3333 pass


class Scenario(BaseModel):
    name: str
    weight: float
    values: dict[str, list[float]]  # each series, month by month from the reading's first month


@dataclass(frozen=True)
class ScenarioRow:
    scenario: str
    month: int
    weight: float | None
    values: dict[str, float | None]


@dataclass(frozen=True)
class _Path:
    series: str
    points: dict[int, float]  # in order of month, a quarter under its last
    step: int

    def missing(self, months: range) -> set[int]:
        return set(months) - {month - back for month in self.points for back in range(self.step)}

    def monthly(self, months: range) -> list[float]:
        return list(map(float, np.interp(months, list(self.points), list(self.points.values()))))


def build_scenarios(table: SeriesTable, rows: Sequence[ScenarioRow], first_month: int) -> list[Scenario]:
    file, findings = table.source.tables[0].name, table.source.context.findings
    grouped: dict[str, list[ScenarioRow]] = {}
    for row in rows:
        grouped.setdefault(row.scenario, []).append(row)
    if any(name.casefold() == WEIGHTED for name in grouped):
        findings.problems.append(
            f'{file}: a scenario is called "{WEIGHTED}", which names the weighted result. Rename it.'
        )
    weights = _weights(grouped, file, findings)
    paths = {
        name: [_path(table, own, series, first_month) for series in own[0].values]
        for name, own in grouped.items()
    }
    last = max([first_month, *(max(path.points) for own in paths.values() for path in own if path.points)])
    months = range(first_month, last + 1)
    if len(months) > table.source.context.limits.span_months:
        findings.problems.append(
            f"{file}: runs to {month_label(last)}. Correct that, or raise limits.span_months."
        )
        return []
    scenarios = []
    for name, own_paths in paths.items():
        gaps: dict[str, list[str]] = {}
        for path in own_paths:
            if missing := path.missing(months):
                gaps.setdefault(describe_months(missing), []).append(path.series)
        findings.problems += [
            f"{file}: scenario {quoted(name)} is missing months: {missing} for {listed(series)}. Each needs "
            f"every month or quarter from {month_label(first_month)}, the month after the panel's last, "
            f"to {month_label(last)}."
            for missing, series in gaps.items()
        ]
        if not gaps and name in weights:
            values = {path.series: path.monthly(months) for path in own_paths}
            scenarios.append(Scenario(name=name, weight=weights[name], values=values))
    return scenarios


def _weights(grouped: dict[str, list[ScenarioRow]], file: str, findings: Findings) -> dict[str, float]:
    weights = {}
    for name, rows in grouped.items():
        given = sorted({row.weight for row in rows if row.weight is not None})
        if len(given) == 1 and given[0] >= 0:
            weights[name] = given[0]
            continue
        what = "varies between its rows" if len(given) > 1 else "is negative" if given else "is blank"
        findings.problems.append(
            f"{file}: the weight of scenario {quoted(name)} {what}: {listed(given or [''], 4)}. "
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


def _path(table: SeriesTable, rows: Sequence[ScenarioRow], series: str, first_month: int) -> _Path:
    file, findings = table.source.tables[0].name, table.source.context.findings
    points: dict[int, float] = {}
    for row in sorted(rows, key=lambda row: row.month):
        value = row.values[series]
        if value is not None and points.setdefault(row.month, value) != value:
            findings.problems.append(
                f"{file}: scenario {quoted(row.scenario)} has two different rows "
                f"for {month_label(row.month)}. Keep one row for each scenario and month."
            )
    months, moments = list(points), table.month.moments
    quarterly = is_quarterly(months, moments)
    shift = quarter_end_shift(months, moments) if quarterly else 0
    ahead = {month + shift: value for month, value in points.items() if month + shift >= first_month}
    if len(ahead) < len(points):
        findings.warnings.append(
            f"{file}: months before {month_label(first_month)} are ignored, as the forecast starts there."
        )
    if quarterly:
        findings.warnings.append(f"{file}: {series} is quarterly, and is interpolated to months.")
    return _Path(series, ahead, 3 if quarterly else 1)
