"""How far a total over loans could be out, from the covariance of the forecast model's coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.forecast.model.features import Array, age
from mspd_pipeline.forecast.model.roll_rates import CROSSING, WRITE_OFF

# For some loans' positions and a number of months: what each total gains from a default and from a
# direct write-off, shaped (totals, 2, loans, months).
Worth = Callable[[NDArray[np.intp], int], Array]

_CELLS = 20_000  # of loans and months, at which the columns are worked out
_95_PERCENT = 1.959964


class Doubt(NamedTuple):
    relative_error: Array  # each total's standard error, over the total
    extrapolated: Array  # its share from lags or ages beyond those that the model was fitted on

    def interval(self, totals: Array) -> tuple[Array, Array]:
        """95%, and symmetric on a log scale."""
        factor = np.exp(_95_PERCENT * np.minimum(self.relative_error, 3))
        return totals / factor, totals * factor


def doubt(forecaster: Forecaster, frame: pd.DataFrame, worth: Worth) -> Doubt:
    """The delta method, for totals over performing loans under the weighted scenarios."""
    model, ages = forecaster.models["P"], age(frame)
    totals, beyond, slopes, cells = [], [], [], []
    for loans, by_scenario in forecaster.blocks("P", frame):
        marginal, h = by_scenario[-1], np.arange(by_scenario.shape[-1])
        for_defaults = worth(loans, len(h))
        gains = np.zeros((len(for_defaults), *marginal.shape))
        gains[:, [CROSSING, WRITE_OFF]] = for_defaults * marginal[[CROSSING, WRITE_OFF]]
        monthly, leaving = gains.sum(axis=1), marginal.sum(axis=0)
        to_come = monthly[..., ::-1].cumsum(axis=-1)[..., ::-1]
        # Higher odds of an exit add to that exit, and take from all that could have followed.
        slope = gains - to_come[:, None] * marginal / np.maximum(1 - leaving.cumsum(axis=-1) + leaving, 1e-9)
        unseen = (h > model.form.longest) | (ages[loans, None] + h > model.form.oldest)
        totals.append(monthly.sum(axis=(1, 2)))
        beyond.append((monthly * unseen).sum(axis=(1, 2)))
        slopes.append(slope.reshape(*slope.shape[:2], -1))
        cells.append(np.stack([np.repeat(loans, len(h)), np.tile(h, len(loans))]))
    total = np.maximum(np.sum(totals, axis=0), 1e-300)
    slope = np.concatenate(slopes, axis=-1) / total[:, None, None]
    chosen, times = in_proportion(np.abs(slope).sum(axis=(0, 1)), _CELLS)
    loans, h = np.concatenate(cells, axis=1)[:, chosen]
    x = model.form.matrix(model.columns, frame.take(loans), h, forecaster.mean_drivers("P")[:, h])
    gradient = ((slope[..., chosen] * times) @ x.T).reshape(len(total), -1)
    variance = np.einsum("ti,ij,tj->t", gradient, model.covariance, gradient, optimize=True)
    return Doubt(np.sqrt(np.maximum(variance, 0)), np.sum(beyond, axis=0) / total)


def in_proportion(sizes: Array, count: int) -> tuple[NDArray[np.intp], Array]:
    """About `count` places, evenly along the running total of `sizes`, and how many each stands for."""
    if len(sizes) <= count or not sizes.sum():
        return np.arange(min(count, len(sizes))), np.ones(min(count, len(sizes)))
    chance = np.minimum(1, count * sizes / sizes.sum())
    chosen = np.flatnonzero(np.diff(np.floor(0.5 + np.cumsum(chance)), prepend=0))
    return chosen, 1 / chance[chosen]
