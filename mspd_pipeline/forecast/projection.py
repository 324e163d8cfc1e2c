"""A landmark logit run forward: each loan's chance of each first exit, by month and macro path."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.forecast.landmark import NEAR_EXIT_FADE, Landmark

Array = NDArray[np.float64]
_LOANS_AT_ONCE = 256  # so that a block stays in the processor's cache
_LARGEST_LOG_ODDS = 100.0


class Block(NamedTuple):
    loans: NDArray[np.intp]  # positions in the frame
    marginal: Array  # (paths, exits, loans, months), and 0 past a loan's horizon


def project(
    model: Landmark, frame: pd.DataFrame, horizons: NDArray[np.int64], macro: Sequence[Array]
) -> Iterator[Block]:
    """Each of `macro` is a path's macro columns, shaped (columns, months) from the landmark month.

    The macro part is the same for all loans that are equally near their exit, so each block's
    own odds are exponentiated once and then scaled for each path.
    """
    if frame.empty:
        return
    form, coefficients = model.form, model.solution.coefficients[1:]
    months = np.arange(horizons.max())
    shapes, effects, clocks = form.shapes(months), form.effects(frame), form.clocks(frame)
    take = iter(coefficients.T)
    inputs = np.column_stack([effect.values for effect in effects])
    by_month = np.stack(
        [sum(np.outer(next(take), shapes[s]) for s in effect.shapes) for effect in effects], axis=1
    )
    by_reading = [
        np.sum([np.outer(next(take), column) for column in c.columns.values()], axis=0) for c in clocks
    ]
    for_all, if_near = (
        np.stack([part @ path[:, months] for path in macro]) for part in model.macro_coefficients
    )
    possible = (model.solution.counts[1:] > 0)[:, None]

    nearness = form.nearness(frame)
    for near in np.unique(nearness):
        factors = possible * _odds(for_all + near * shapes[f"fade {NEAR_EXIT_FADE}"] * if_near)
        if not model.solution.counts[0]:
            factors *= np.exp(_LARGEST_LOG_ODDS)  # no training loan ever stayed
        alike = np.flatnonzero(nearness == near)
        alike = alike[np.argsort(horizons[alike], kind="stable")]
        for loans in np.array_split(alike, -(-len(alike) // _LOANS_AT_ONCE)):
            h = months[: horizons[loans[-1]]]
            linear = inputs[loans] @ by_month[:, :, : len(h)]
            for clock, table in zip(clocks, by_reading, strict=True):
                linear += table.take(clock._replace(readings=clock.readings[loans]).at(h[None]), axis=1)
            own = _odds(linear) * (h < horizons[loans, None])
            odds = factors[:, :, None, : len(h)] * own
            # The chance of an exit is its odds times the chance of still being there after the month.
            odds *= np.cumprod(1 / (1 + odds.sum(axis=1, keepdims=True)), axis=-1)
            yield Block(loans, odds)


def _odds(linear: Array) -> Array:
    return np.exp(np.minimum(linear, _LARGEST_LOG_ODDS, out=linear), out=linear)
