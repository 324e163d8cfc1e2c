"""The three models side by side. Counts and rates are shaped (..., months, 2, 4)."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.states import LIVE_STATES, STATES
from mspd_pipeline.models.markov import Curves, term_structure
from mspd_pipeline.models.observed_rates import monthly_mean, rates, ratio

Array = NDArray[np.float64]
MODELS = ("markov", "beta", "mlr")
Z_95 = 1.959964


def by_transition(**before: ArrayLike) -> pd.DataFrame:
    """One row for each of the eight transitions, within each value of the leading columns."""
    levels = {**before, "from_state": LIVE_STATES, "to_state": STATES}
    return pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(index=False)


def rates_table(first_month: int, counts: Array, predicted: Mapping[str, Array]) -> pd.DataFrame:
    table = by_transition(
        month=pd.Index([month_label(first_month + m) for m in range(len(counts))], dtype=str)
    )
    return table.assign(
        at_risk=np.repeat(counts.sum(axis=-1).ravel(), len(STATES)).astype(int),
        count=counts.ravel().astype(int),
        actual=rates(counts).ravel(),
        **{model: np.broadcast_to(predicted[model], counts.shape).ravel() for model in MODELS},
    )


def average_discrepancy(counts: Array, predicted: Array) -> Array:
    return monthly_mean(np.abs(rates(counts) - predicted))


def discrepancy_table(counts: Array, predicted: Mapping[str, Array], noise: Array) -> pd.DataFrame:
    """`noise` is each month's expected absolute error of the count."""
    ad = np.stack([average_discrepancy(counts, predicted[model]) for model in MODELS])
    floor = monthly_mean(ratio(noise, counts.sum(axis=-1, keepdims=True)))
    return by_transition(model=MODELS).assign(
        ad=ad.ravel(),
        improvement=(1 - ratio(ad, ad[0])).ravel(),
        noise_floor=np.tile(floor.ravel(), len(MODELS)),
        events=np.tile(counts.sum(axis=0).ravel(), len(MODELS)).astype(int),
    )


def difference_table(ad: Mapping[str, Array], resampled: Mapping[str, Array]) -> pd.DataFrame:
    """Each model's AD less each simpler one's, give or take 1.96 deviations of the resampled difference.

    Resampling adds noise, which raises every AD, so percentiles would be off centre.
    """
    tables = []
    for against, model in combinations(MODELS, 2):
        difference = (ad[model] - ad[against]).ravel()
        margin = Z_95 * pd.DataFrame((resampled[model] - resampled[against]).reshape(-1, 8)).std().to_numpy()
        table = by_transition(model=[model], against=[against])
        tables.append(table.assign(difference=difference, low=difference - margin, high=difference + margin))
    return pd.concat(tables, ignore_index=True)


def curve_table(model: str, cohort: int, rows: Array, drawn_rows: Array) -> pd.DataFrame:
    """A term-structure, with the central 95% of the curves that `drawn_rows` give."""
    curves, drawn = term_structure(rows), term_structure(drawn_rows)
    table = pd.DataFrame(
        {
            "model": model,
            "cohort": month_label(cohort),
            "horizon": np.arange(1, len(rows) + 1),
            **curves._asdict(),
        }
    )
    for name, values in zip(Curves._fields, drawn, strict=True):
        table[f"{name}_low"], table[f"{name}_high"] = np.quantile(values, [0.025, 0.975], axis=0)
    return table
