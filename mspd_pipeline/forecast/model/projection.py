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
    marginal: Array  # (paths and their mean, exits, loans, months), and 0 past a loan's horizon


class _Tables(NamedTuple):
    """A model's coefficients, added up for each driver."""

    drivers: list[tuple[Kind, str, bool]]  # of the loan, and whether times its nearness
    by_month: Array  # (exits, drivers, months)
    by_reading: list[tuple[Clock, Array]]  # (exits, readings)
    near_exit: Array  # (months,)


class Projection:
    """A frame's loans as a model reads them. Any of them can then be run on from any month."""

    def __init__(self, model: Landmark, frame: pd.DataFrame) -> None:
        form, self.model, self.tables = model.form, model, _tables(model)
        drivers, self.nearness = form.loan_drivers(frame), form.nearness(frame)
        self.values = np.column_stack(
            [drivers[kind, name] * self.nearness**near for kind, name, near in self.tables.drivers]
        )
        classes = model.roll_rates.classes.of(frame) if model.roll_rates else np.zeros(len(frame), np.int64)
        self.starts = starts = np.vstack([classes, form.readings(frame)]).T
        spans = np.ptp(starts, axis=0) + 1
        self.start_of = np.ravel_multi_index(tuple(starts.T - starts.min(axis=0)[:, None]), spans)
        self.macro_coefficients = [model.macro_coefficients(near) for near in (False, True)]

    def blocks(
        self, chosen: NDArray[np.intp], horizons: Ints, month: int, macro: Sequence[Array], weights: Array
    ) -> Iterator[Block]:
        """Of the loans at these positions, which have these horizons. The paths' weighted mean comes last.

        Each of `macro` is a path's drivers, shaped (drivers, months) from the landmark `month`. That part is
        the same for all loans that are equally near their exit, so each block's own odds are exponentiated
        once and then scaled for each path.
        """
        months, nearness, start_of = np.arange(horizons.max()), self.nearness[chosen], self.start_of[chosen]
        for_all, if_near = (
            np.stack([coefficients @ path[:, months] for path in macro])
            for coefficients in self.macro_coefficients
        )
        if_near *= self.tables.near_exit[months]
        for near in np.unique(nearness):
            factors = _odds(for_all + near * if_near + self.model.drift(month, months, near))
            alike = np.flatnonzero(nearness == near)
            alike = alike[np.lexsort((start_of[alike], horizons[alike]))]
            cells = np.cumsum(np.maximum(horizons[alike], 12)) // _CELLS_AT_ONCE
            for some in np.split(alike, np.flatnonzero(np.diff(cells)) + 1):
                own = self._own_odds(chosen[some], horizons[some])
                yield Block(chosen[some], _first_exits(own, factors[:, :, None, : own.shape[-1]], weights))

    def _own_odds(self, loans: NDArray[np.intp], horizons: Ints) -> Array:
        """Shaped (exits, loans, months), for loans in order of their horizons."""
        h = np.arange(horizons[-1])
        _, distinct, place = np.unique(self.start_of[loans], return_index=True, return_inverse=True)
        linear = self.values[loans] @ self.tables.by_month[:, :, : len(h)]
        linear += _running_on(self.model, self.tables, self.starts[loans[distinct]], h).take(place, axis=1)
        odds = _odds(linear)
        odds[..., horizons[0] :] *= h[horizons[0] :] < horizons[:, None]
        return odds


def _first_exits(own: Array, factors: Array, weights: Array) -> Array:
    """The chance of an exit is its odds times the chance of still being there after the month."""
    marginal = np.empty((len(factors) + 1, *own.shape))
    for odds, factor in zip(marginal[:-1], factors, strict=True):
        staying = np.multiply(own, factor, out=odds).sum(axis=0, initial=1.0)
        odds *= np.cumprod(np.reciprocal(staying, out=staying), axis=-1, out=staying)
    np.dot(weights, marginal[:-1].reshape(len(factors), -1), out=marginal[-1].reshape(-1))
    return marginal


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
