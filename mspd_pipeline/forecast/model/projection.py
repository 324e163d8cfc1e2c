"""A landmark logit run forward: each loan's chance of each first exit, by month and macro path."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.forecast.model.features import Array, Ints
from mspd_pipeline.forecast.model.form import NEAR_EXIT, Clock, Column, Kind
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.settings.tables import MAX_HORIZON

_CELLS_AT_ONCE = 30_000  # loans × months, so that a block stays in the processor's cache
_LARGEST_LOG_ODDS = 100.0


class Block(NamedTuple):
    loans: NDArray[np.intp]  # positions in the frame
    marginal: Array  # (paths, exits, loans, months), and 0 past a loan's horizon


class _Tables(NamedTuple):
    """A model's coefficients, added up for each driver."""

    drivers: list[tuple[Kind, str, bool]]  # of the loan, and whether times its nearness
    by_month: Array  # (exits, drivers, months)
    by_reading: list[tuple[Clock, Array]]  # (exits, readings)
    near_exit: Array  # (months,)


def project(
    model: Landmark, frame: pd.DataFrame, horizons: Ints, month: int, macro: Sequence[Array]
) -> Iterator[Block]:
    """Each of `macro` is a path's drivers, shaped (drivers, months) from the landmark `month`.

    The macro part is the same for all loans that are equally near their exit, so each block's
    own odds are exponentiated once and then scaled for each path.
    """
    if frame.empty:
        return
    form, tables, months = model.form, _tables(model), np.arange(horizons.max())
    drivers, nearness = form.loan_drivers(frame), form.nearness(frame)
    values = np.column_stack([drivers[kind, name] * nearness**near for kind, name, near in tables.drivers])
    classes = model.roll_rates.classes.of(frame) if model.roll_rates else np.zeros(len(frame), np.int64)
    starts = np.vstack([classes, form.readings(frame)]).T
    start_of = np.ravel_multi_index(tuple(starts.T - starts.min(axis=0)[:, None]), np.ptp(starts, axis=0) + 1)
    for_all, if_near = (
        np.stack([model.macro_coefficients(near) @ path[:, months] for path in macro])
        for near in (False, True)
    )
    for near in np.unique(nearness):
        factors = _odds(
            for_all + near * tables.near_exit[months] * if_near + model.drift(month, months, near)
        )
        alike = np.flatnonzero(nearness == near)
        alike = alike[np.lexsort((start_of[alike], horizons[alike]))]
        cells = np.cumsum(np.maximum(horizons[alike], 12)) // _CELLS_AT_ONCE
        for loans in np.split(alike, np.flatnonzero(np.diff(cells)) + 1):
            h = months[: horizons[loans[-1]]]
            _, distinct, place = np.unique(start_of[loans], return_index=True, return_inverse=True)
            linear = values[loans] @ tables.by_month[:, :, : len(h)]
            linear += _running_on(model, tables, starts[loans[distinct]], h)[:, place]
            odds = factors[:, :, None, : len(h)] * (_odds(linear) * (h < horizons[loans, None]))
            # The chance of an exit is its odds times the chance of still being there after the month.
            odds *= np.cumprod(1 / (1 + odds.sum(axis=1, keepdims=True)), axis=-1)
            yield Block(loans, odds)


def _running_on(model: Landmark, tables: _Tables, starts: Ints, h: Ints) -> Array:
    """The roll rates' and clocks' log-odds, for rows of a class of arrears and the clocks' readings."""
    classes, *readings = starts.T[:, :, None]
    linear = sum(
        table.take(clock.at(start, h), axis=1)
        for (clock, table), start in zip(tables.by_reading, readings, strict=True)
    )
    return linear + (model.roll_rates.log_odds(classes, readings[1], h) if model.roll_rates else np.zeros(1))


@lru_cache(maxsize=8)
def _tables(model: Landmark) -> _Tables:
    shapes, by_month = model.form.shapes(np.arange(MAX_HORIZON)), dict[tuple[Kind, str, bool], Array]()
    for column in (column for column in model.columns if column.kind in ("behaviour", "input")):
        key, effect = (column.kind, column.driver, column.near), model.coefficients_of(column)
        by_month[key] = by_month.get(key, 0) + np.outer(effect, shapes[column.shape])
    by_reading = [
        (
            clock,
            np.sum(
                [np.outer(model.coefficients_of(Column("clock", n)), x) for n, x in clock.drivers.items()], 0
            ),
        )
        for clock in model.form.clocks
    ]
    return _Tables(list(by_month), np.stack(list(by_month.values()), axis=1), by_reading, shapes[NEAR_EXIT])


def _odds(linear: Array) -> Array:
    return np.exp(np.minimum(linear, _LARGEST_LOG_ODDS, out=linear), out=linear)
