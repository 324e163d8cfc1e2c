"""A simulated economy at South African levels, with a crisis in 2008 and a shock in 2020."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from mspd_pipeline.domain.months import month_label, month_number

FIRST_MACRO_MONTH = month_number("2004-01")
LAST_MONTH = month_number("2022-12")
SCENARIO_MONTHS = 36
RATE_STEP = 0.0025


@dataclass(frozen=True)
class Series:
    """A macro series, in percent."""

    name: str
    turning_points: dict[float, float]  # by year, where 2008.5 is July 2008
    noise: float
    normal: float  # where the base scenario settles
    downturn: float  # the downside's greatest distance from the base
    stress: float  # the change in borrowers' stress per point above normal
    lag: int  # months before borrowers feel it


# fmt: off
SERIES = (
    Series("policy_rate", {
        2004: 8.0, 2005.5: 7.0, 2006.3: 7.0, 2007.2: 9.0, 2008.5: 12.0, 2008.9: 11.8, 2009.6: 7.0, 2011: 5.5,
        2013.8: 5.0, 2016.3: 7.0, 2018.4: 6.5, 2020: 6.4, 2020.5: 3.5, 2021.8: 3.5, 2023: 7.0,
    }, noise=0.1, normal=6.5, downturn=2.5, stress=0.065, lag=1),
    Series("inflation", {
        2004: 2.0, 2005.8: 3.8, 2007: 5.8, 2008.6: 12.0, 2009.6: 6.5, 2010.7: 3.3, 2012: 6.2, 2014.4: 6.4,
        2015.1: 4.0, 2016.8: 6.6, 2018.2: 4.0, 2020.1: 4.5, 2020.4: 2.2, 2021.2: 3.3, 2022.5: 7.6, 2023: 7.0,
    }, noise=0.3, normal=5.2, downturn=2.5, stress=0.05, lag=1),
    Series("gdp_growth", {
        2004: 3.2, 2006.8: 5.6, 2008.3: 4.4, 2009.6: -1.6, 2011: 3.2, 2013.5: 2.3, 2016.5: 0.6, 2018.3: 1.6,
        2020.05: 0.2, 2020.35: -6.5, 2020.9: -4.5, 2021.7: 4.6, 2023: 1.9,
    }, noise=0.3, normal=1.8, downturn=-3.5, stress=-0.03, lag=1),
    Series("income_growth", {
        2004: 4.0, 2006.5: 6.5, 2008: 3.0, 2009.2: -1.5, 2011.3: 4.8, 2013.8: 0.4, 2015.5: 3.6, 2016.6: 0.8,
        2017.8: 3.0, 2020.05: 0.8, 2020.4: -3.5, 2021.1: 2.5, 2022: 1.5, 2023: 1.0,
    }, noise=0.45, normal=2.0, downturn=-3.0, stress=-0.025, lag=0),
    Series("employment_growth", {
        2004: 1.0, 2006.2: 3.8, 2007.4: 2.0, 2008.4: 1.2, 2009.5: -2.0, 2011.6: 1.8, 2013.9: 3.0, 2015: 1.6,
        2016.4: 0.0, 2017.5: 2.2, 2020.1: 0.2, 2020.35: -10.5, 2021: -3.5, 2021.8: -1.0, 2023: 3.0,
    }, noise=0.4, normal=1.2, downturn=-3.0, stress=-0.055, lag=0),
    Series("debt_to_income", {
        2004: 55.0, 2006: 67.0, 2008.2: 78.0, 2010.5: 73.0, 2013: 70.5, 2016: 65.0, 2018: 61.5, 2020: 62.5,
        2020.6: 68.0, 2021.8: 63.5, 2023: 62.5,
    }, noise=0.4, normal=65.0, downturn=4.0, stress=0.006, lag=3),
)
# fmt: on

SCENARIOS = (("base", 0.5, 0.0), ("upside", 0.2, -0.5), ("downside", 0.3, 1.0))  # name, weight, downturn


def simulate_macro(rng: np.random.Generator) -> pd.DataFrame:
    """The six series as fractions, indexed by month number."""
    months = np.arange(FIRST_MACRO_MONTH, LAST_MONTH + 1)
    macro = pd.DataFrame(index=months)
    for series in SERIES:
        cycle = PchipInterpolator(list(series.turning_points), list(series.turning_points.values()))
        macro[series.name] = (cycle(months / 12) + series.noise * _wander(rng, len(months), 0.85)) / 100
    macro["policy_rate"] = (macro["policy_rate"] / RATE_STEP).round() * RATE_STEP
    return macro.round(5)


def borrower_stress(macro: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    """How hard it is to pay in each month, 0 in normal times. A small part is in no macro series."""
    felt = sum(
        series.stress * (100 * macro[series.name].shift(series.lag).bfill() - series.normal)
        for series in SERIES
    )
    return felt + pd.Series(0.04 * _wander(rng, len(macro), 0.3), index=macro.index)


def scenario_paths(macro: pd.DataFrame) -> pd.DataFrame:
    """The base drifts back to normal. The others leave it most in their second year."""
    ahead = np.arange(1, SCENARIO_MONTHS + 1)
    bump = np.sin(np.pi * ahead / (SCENARIO_MONTHS + 6)) ** 2
    paths = []
    for name, weight, downturn in SCENARIOS:
        months = [month_label(macro.index[-1] + step) for step in ahead.tolist()]
        path = pd.DataFrame({"scenario": name, "weight": weight, "month": months})
        for series in SERIES:
            gap = 100 * macro[series.name].iloc[-1] - series.normal
            path[series.name] = (series.normal + gap * 0.93**ahead + downturn * series.downturn * bump) / 100
        paths.append(path)
    return pd.concat(paths).round(5)


def _wander(rng: np.random.Generator, months: int, persistence: float) -> NDArray[np.float64]:
    """An autoregressive path with variance 1."""
    path = rng.standard_normal(months)
    for month in range(1, months):
        path[month] = persistence * path[month - 1] + np.sqrt(1 - persistence**2) * path[month]
    return path
