"""Scenario files as paths of the macro series, from the month after the panel's last."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.ingest.files.opening import open_reading, refusing_damage
from mspd_pipeline.ingest.findings import Findings, listed, nearest, quoted
from mspd_pipeline.ingest.macro.layout import SeriesLayout
from mspd_pipeline.ingest.macro.periods import STEPS
from mspd_pipeline.ingest.macro.record import MacroReading
from mspd_pipeline.ingest.macro.series_tables import open_shaped
from mspd_pipeline.ingest.scenarios.record import Scenario, ScenarioFile, ScenarioReading
from mspd_pipeline.ingest.scenarios.tables import DeliveredPath, DeliveredScenario, read_table, spellings
from mspd_pipeline.ingest.scenarios.units import Continuation, Path
from mspd_pipeline.ingest.scenarios.weights import weigh
from mspd_pipeline.ingest.values.codes import level_key
from mspd_pipeline.ingest.values.headers import is_named
from mspd_pipeline.settings.reading import MacroSettings, ReadingSettings


def read_scenarios(
    paths: Sequence[str], settings: ReadingSettings, history: MacroReading | None, first_month: int
) -> ScenarioReading:
    """The scenarios in the files' order, each with every series of the `history`, in its terms."""
    if history is None:
        raise InputError(f"{paths[0]}: scenarios need macro history to act through. Pass --macro too.")
    options = settings.macro
    known = [header for headers in spellings(options, history.series).values() for header in headers]
    layout = SeriesLayout(options, (options.columns | options.scenario_columns).get("month"), known)
    delivered: dict[str, list[DeliveredScenario]] = {}
    with open_reading(options, "macro", settings.limits) as context:
        findings, doubts = context.findings, list[str]()
        files, shaped = open_shaped(paths, layout, context)
        with refusing_damage(files, context):
            for one in shaped:
                with findings.collecting():
                    for part in read_table(one.table, context, options, history.series, first_month):
                        delivered.setdefault(level_key(part.name), []).append(part)
        _check_settings(options, history, [n for one in shaped for n in one.table.heading.names], findings)
        findings.raise_problems()
        read = [ScenarioFile(name=str(file.path), sha256=file.digest.result()) for file in files]

    months, scenarios = _months(list(delivered.values()), first_month, settings.limits.span_months), []
    continuations = {s.name: Continuation(s, first_month - 1, options, doubts) for s in history.series}
    for parts in delivered.values():
        with findings.collecting():
            scenarios.append(_scenario(parts, continuations, months, findings))
    reading = ScenarioReading(
        files=read,
        first_month=first_month,
        scenarios=scenarios,
        warnings=list(dict.fromkeys(findings.warnings)),
        doubts=list(dict.fromkeys(doubts)),
        continues={series.name: series.modelled_as for series in history.series},
    )
    if len(scenarios) == len(delivered):
        with findings.collecting():
            weigh(reading, settings.scenarios.weights, [])
    findings.raise_problems()
    return reading


def _check_settings(
    options: MacroSettings, history: MacroReading, headers: Sequence[str], findings: Findings
) -> None:
    series = [one.name for one in history.series]
    for name in options.scenario_columns:
        if name not in (*series, "month", "scenario", "weight") and not is_named([name], options.ignore):
            findings.problems.append(
                f"macro.scenario_columns names {quoted(name)}, which is not a series of the history."
                f"{nearest(name, series) or f' Those are {listed(series)}.'}"
            )
    known = [*series, *(one.source for one in history.series), *headers, *options.ignore]
    for setting in ("scenario_percent", "scenario_fractions", "scenario_as_given"):
        findings.warnings += [
            f"macro.{setting} names {quoted(name)}, which no file has.{nearest(name, known)}"
            for name in getattr(options, setting)
            if not is_named([name], known)
        ]
    findings.problems += [
        f"{quoted(name)} is in both macro.scenario_percent and macro.scenario_fractions. Keep one."
        for name in options.scenario_percent
        if is_named([name], options.scenario_fractions)
    ]


def _months(scenarios: Sequence[Sequence[DeliveredScenario]], first_month: int, most: int) -> range:
    paths = [one.path for parts in scenarios for part in parts for one in part.paths if one.path.points]
    longest = max(paths, key=lambda path: max(path.points), default=None)
    months = range(first_month, (max(longest.points) if longest else first_month) + 1)
    if longest and len(months) > most:
        raise InputError(
            f"{longest.file}: runs to {month_label(months[-1])}. Correct that, or raise limits.span_months."
        )
    return months


def _scenario(
    parts: Sequence[DeliveredScenario],
    continuations: Mapping[str, Continuation],
    months: range,
    findings: Findings,
) -> Scenario:
    name, files = parts[0].name, ", ".join(dict.fromkeys(part.table.name for part in parts))
    if name.casefold() == WEIGHTED:
        raise InputError(
            f'{files}: a scenario is called "{WEIGHTED}", which names the weighted result. Rename it.'
        )
    values: dict[str, list[float]] = {}
    gaps: dict[str, list[str]] = {}
    for series, continuation in continuations.items():
        pieces = [one for part in parts for one in part.paths if one.series == series]
        covered = {
            m - back for one in pieces for m in one.path.points for back in range(STEPS[one.frequency])
        }
        if not any(series in part.table.heading.positions for part in parts):
            findings.problems.append(_missing_column(files, series, parts[0].table.heading.ignored))
        elif missing := set(months) - covered:
            gaps.setdefault(describe_months(missing), []).append(series)
        else:
            with findings.collecting():
                points = continuation.modelled(_joined(pieces, files))
                values[series] = np.interp(months, list(points), list(points.values())).tolist()
    findings.problems += [
        f"{files}: scenario {quoted(name)} is missing months: {missing} for {listed(series)}. Each needs "
        f"every month or quarter from {month_label(months[0])}, the month after the panel's last, "
        f"to {month_label(months[-1])}."
        for missing, series in gaps.items()
    ]
    weights = sorted({weight for part in parts for weight in part.weights})
    if len(weights) > 1 or min(weights, default=0) < 0:
        what = "varies between its rows" if len(weights) > 1 else "is negative"
        raise InputError(
            f"{files}: the weight of scenario {quoted(name)} {what}: {listed(weights, 4)}. "
            "Give each scenario one weight between 0 and 1."
        )
    return Scenario(name=name, weight=weights[0] if weights else None, values=values)


def _missing_column(files: str, series: str, unused: Sequence[str]) -> str:
    return (
        f"{files}: the column {quoted(series)} is missing, a series that the models use."
        f"{nearest(series, unused)} Add it, name its header under [macro.scenario_columns], "
        "or leave the series out of the history with macro.ignore."
    )


def _joined(pieces: Sequence[DeliveredPath], files: str) -> Path:
    """A series of a scenario that several files share."""
    first, points = pieces[0], dict[int, float]()
    for piece in pieces:
        for month, value in piece.path.points.items():
            if points.setdefault(month, value) != value:
                raise InputError(
                    f"{files}: each has a scenario {quoted(first.path.scenario)}, and they differ in "
                    f"{month_label(month)}. Give every scenario a name of its own."
                )
    unit = first.path.unit if len({piece.path.unit for piece in pieces}) == 1 else None
    return replace(first.path, unit=unit, points=dict(sorted(points.items())))
