"""Macro paths: a scenario for as long as it runs, then a straight line back to each long-run mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class MacroPath:
    name: str
    weight: float
    monthly: pd.DataFrame  # every monthly input, past and future


def long_run_means(monthly: pd.DataFrame, series: Sequence[str]) -> dict[str, float]:
    return {name: float(monthly[name].mean()) for name in series if name in monthly}


def extend(
    monthly: pd.DataFrame,
    long_run: Mapping[str, float],
    given: Mapping[str, Sequence[float]],
    reversion_months: int,
    months: int,
) -> pd.DataFrame:
    """`monthly` with `months` more. The series in `long_run` revert; the others hold their last value."""
    future = {}
    for name in monthly.columns:
        known = [monthly[name].iloc[-1], *given.get(name, [])]
        path = [*known, long_run.get(name, known[-1])]
        future[name] = np.interp(
            np.arange(1, months + 1), [*range(len(known)), len(known) - 1 + reversion_months], path
        )
    ahead = pd.DataFrame(future, index=monthly.index[-1] + np.arange(1, months + 1))
    return pd.concat([monthly, ahead])
