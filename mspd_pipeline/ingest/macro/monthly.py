"""Macro observations as one value for every month, using nothing from after the last month."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.ingest.findings import Findings, quoted
from mspd_pipeline.ingest.macro.periods import STEPS, longest_step
from mspd_pipeline.ingest.macro.record import MacroReading, SeriesReading

LONGEST_LAG = 36


@dataclass(frozen=True)
class MonthlyMacro:
    frame: pd.DataFrame  # indexed by month number, one column for each series
    notes: list[str]


def monthly_macro(reading: MacroReading, first: int, last: int) -> MonthlyMacro:
    """Every series for each month from 36 before `first` to `last`."""
    months = np.arange(first - LONGEST_LAG, last + 1)
    findings, columns = Findings(), {}
    for series in reading.series:
        with findings.collecting():
            known = _known_values(series, first, last, reading.publication_lag, findings.warnings)
            columns[series.name] = np.interp(months, known.index, known.to_numpy())
    findings.raise_problems()
    return MonthlyMacro(pd.DataFrame(columns, index=pd.Index(months, name="month")), findings.warnings)


def latest_run(series: SeriesReading, last: int) -> pd.Series:
    """The observations up to `last`, by month. Before a long gap, the series has not started."""
    observed, longest = sorted(m for m in series.observations if m <= last), longest_step(series.frequency)
    start = max((b for a, b in pairwise(observed) if b - a > longest), default=min(observed, default=last))
    run = [month for month in observed if month >= start]
    return pd.Series([series.observations[month] for month in run], index=run, dtype=float)


def as_modelled(series: SeriesReading, observed: pd.Series) -> pd.Series:
    """Levels as growth, at the series' own frequency. Anything else is modelled as it is."""
    if observed.empty or series.transform == "none":
        return observed
    step = STEPS[series.frequency]
    grid = np.arange(observed.index[0], observed.index[-1] + 1, step)
    regular = pd.Series(np.interp(grid, observed.index, observed.to_numpy()), index=grid)
    if series.transform != "year on year":
        regular = regular.rolling(12 // step).mean()
    return (regular / regular.shift(12 // step) - 1).dropna()


def _known_values(series: SeriesReading, first: int, last: int, lag: int, notes: list[str]) -> pd.Series:
    step, observed = STEPS[series.frequency], latest_run(series, last)
    values, run = as_modelled(series, observed), list(observed.index)
    if values.empty or values.index[0] > first + step - 1 or values.index[-1] < last - lag - step + 1:
        raise InputError(_too_short(series, first, last, step))

    name, earliest, latest = series.name, values.index[0], values.index[-1]
    if step == 1 and (holes := set(range(max(run[0], first - LONGEST_LAG), run[-1])) - set(run)):
        notes.append(f"{name} has no value for {describe_months(holes)}; it is interpolated there.")
    if series.frequency == "annual":
        notes.append(f"{name} is annual. A year's value stands at its end, so the series turns late.")
    if earliest > first - LONGEST_LAG:
        notes.append(f"{name} starts in {month_label(earliest)}; that value stands in for earlier months.")
    if latest < last:
        notes.append(
            f"{name} is known up to {month_label(latest)}; that value is held to {month_label(last)}."
        )
    return values


def _too_short(series: SeriesReading, first: int, last: int, step: int) -> str:
    covered = {month - back for month in series.observations for back in range(step)}
    run_up = {"none": 0, "year on year": 12}.get(series.transform, 24 - step)
    growth = f" Its growth needs levels from {month_label(first - run_up)}." if run_up else ""
    return (
        f"The macro series {quoted(series.name)} covers {describe_months(covered)}, but the panel needs "
        f"{month_label(first)} to {month_label(last)}.{growth} Add the missing months, or leave the series "
        "out with macro.ignore. If only its latest months are unpublished, raise macro.publication_lag."
    )
