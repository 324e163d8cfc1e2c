"""Forecast PDs against what happened, allowing for loans that were lost from view."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc, betainc, betaincc, betaincinv

from mspd_pipeline.diagnostics.comparison import ratio
from mspd_pipeline.diagnostics.roc import auc_of

Array = NDArray[np.float64]
PD_BAND_EDGES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5)


class Outcomes(NamedTuple):
    defaulted: NDArray[np.bool_]
    weight: Array  # 0 for a loan whose outcome is unknown; the others stand in for it


def observed(fates: pd.DataFrame, horizon: int) -> Outcomes:
    """First default within `horizon` months, weighted by the inverse chance of staying in view.

    The weighted default rate is the Aalen-Johansen estimate, with closure as a competing exit.
    """
    default, closure = (
        fates[name].fillna(np.inf).to_numpy(float) for name in ("months_to_default", "months_to_closure")
    )
    followed = fates["months_followed"].fillna(0).to_numpy(int)
    resolved = np.minimum(np.minimum(default, closure), horizon).astype(int)
    known = followed >= resolved
    # A loan is at risk of being lost after month t if it was seen, and still unresolved, then.
    lost = np.bincount(followed[~known], minlength=horizon)
    at_risk = np.bincount(np.where(known, resolved - 1, followed), minlength=horizon)[::-1].cumsum()[::-1]
    in_view = np.cumprod(1 - lost / np.maximum(at_risk, 1))
    weight = np.divide(1, in_view[resolved - 1], out=np.zeros(len(known)), where=known)
    return Outcomes(default <= horizon, weight)


def judge(forecast: Array, outcomes: Outcomes) -> dict[str, float]:
    """Calibration, discrimination and the tests of one group of loans.

    The intervals and tests take defaults as independent, among the loans whose outcome is known.
    A small `too_low` p-value says that the PD is too low, and a small `too_high` that it is too high.
    """
    known = outcomes.weight > 0
    loans, expected = int(known.sum()), float(forecast.mean())
    defaulted, weight, scores = outcomes.defaulted[known], outcomes.weight[known], forecast[known]
    rate = float(ratio(weight @ defaulted, weight.sum()))
    defaults = np.round(rate * loans)
    jeffreys = (defaults + 0.5, loans - defaults + 0.5)  # the shapes of a beta distribution
    low, high = betaincinv(*jeffreys, [0.025, 0.975])
    area = auc_of(scores, defaulted, weight * ratio(loans, weight.sum()))
    return {
        "loans": len(forecast),
        "censored": len(forecast) - loans,
        "defaults": int(defaulted.sum()),
        "actual": rate,
        "expected": expected,
        "actual_over_expected": float(ratio(rate, expected)),
        "low": float(ratio(low if defaults else 0.0, expected)),
        "high": float(ratio(high, expected)),
        "auc": area.value,
        "auc_low": area.low,
        "auc_high": area.high,
        "brier": float(ratio(weight @ (defaulted - scores) ** 2, weight.sum())),
        "jeffreys_p_too_low": betainc(*jeffreys, expected),
        "jeffreys_p_too_high": betaincc(*jeffreys, expected),
        "binomial_p_too_low": bdtrc(defaults - 1, loans, expected),
        "binomial_p_too_high": bdtr(defaults, loans, expected),
    }


def pd_bands(forecast: Array) -> pd.Categorical:
    edges = [f"{edge:.1%}".replace(".0", "") for edge in (0, *PD_BAND_EDGES, 1)]
    names = [f"{low} to {high}" for low, high in pairwise(edges)]
    return pd.Categorical.from_codes(np.searchsorted(PD_BAND_EDGES, forecast, side="right"), names)


def judge_groups(
    forecast: Array, delinquency: NDArray[np.int64], fates: pd.DataFrame, horizon: int
) -> pd.DataFrame:
    """Overall, by starting delinquency and by PD band. Censoring is estimated within each group."""
    rows = []
    groupings = {
        "overall": np.full(len(forecast), "all"),
        "delinquency": delinquency,
        "pd_band": pd_bands(forecast),
    }
    for by, labels in groupings.items():
        for group, members in pd.Series(forecast).groupby(labels, observed=True):
            verdict = judge(members.to_numpy(), observed(fates.iloc[members.index], horizon))
            rows.append({"by": by, "group": str(group), **verdict})
    return pd.DataFrame(rows)
