"""Natural cubic splines, with the basis of R's `splines::ns`."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline, PPoly

from mspd_pipeline.models.terms.profiles import NumberProfile, tallied_quantiles


def place_knots(column: NumberProfile, df: int) -> tuple[float, ...]:
    """The two ends of the range and `df - 1` quantiles between them.

    Where quantiles tie, as in a column that is mostly zero, they are taken over the values other
    than the commonest. Knots that still tie are dropped, and the spline has fewer columns.
    `df` is at most one less than the number of distinct values, which could identify no more.
    """
    df = min(df, len(np.union1d(column.values, [column.minimum, column.maximum])) - 1)
    shares = np.arange(1, df) / df
    apart = 1e-9 * (column.maximum - column.minimum)

    def distinct(interior: NDArray[np.float64]) -> list[float]:
        knots = [column.minimum]
        for knot in interior:
            if knots[-1] + apart < knot < column.maximum - apart:
                knots.append(float(knot))
        return [*knots, column.maximum]

    knots = distinct(column.quantiles(shares))
    if len(knots) <= df and len(column.values) > 1:
        others = np.arange(len(column.values)) != np.argmax(column.counts)
        knots = distinct(tallied_quantiles(column.values[others], column.counts[others], shares))
    return tuple(knots)


def natural_spline(x: NDArray[np.float64], knots: tuple[float, ...]) -> NDArray[np.float64]:
    """The basis at `x`, shaped (len(knots) - 1, len(x)), and linear outside the end knots."""
    return _pieces(knots)((x - knots[0]) / (knots[-1] - knots[0])).T


@lru_cache(maxsize=256)
def _pieces(knots: tuple[float, ...]) -> PPoly:
    """The basis on the unit interval as piecewise cubics, with a straight piece at each end."""
    unit = (np.array(knots) - knots[0]) / (knots[-1] - knots[0])
    padded = np.concatenate([[0.0] * 3, unit, [1.0] * 3])
    b_splines = np.eye(len(unit) + 2)[:, 1:]
    curvature_at_ends = BSpline(padded, b_splines, 3)([0.0, 1.0], nu=2)
    straight_at_ends = np.linalg.qr(curvature_at_ends.T, mode="complete").Q[:, 2:]
    basis = BSpline(padded, b_splines @ straight_at_ends, 3)

    starts = np.concatenate([[0.0], unit])
    taylor = np.stack([basis(starts, nu=3) / 6, basis(starts, nu=2) / 2, basis(starts, nu=1), basis(starts)])
    taylor[:2, [0, -1]] = 0.0
    taylor[3, 0] -= taylor[2, 0]  # the left piece starts at -1
    return PPoly(taylor, np.concatenate([[-1.0], unit, [2.0]]))
