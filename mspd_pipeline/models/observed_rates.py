"""Transition rates from counts shaped (..., months, from, to)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def rates(counts: Array, otherwise: ArrayLike = np.nan) -> Array:
    """Counts over their row's total, and `otherwise` where no loan was at risk."""
    at_risk = counts.sum(axis=-1, keepdims=True)
    return np.where(at_risk > 0, counts / np.where(at_risk > 0, at_risk, 1), otherwise)


def ratio(above: ArrayLike, below: ArrayLike) -> Array:
    """A quotient that is missing where the divisor is not positive."""
    divisor = np.asarray(below, dtype=np.float64)
    return np.asarray(above) / np.where(divisor > 0, divisor, np.nan)


def monthly_mean(values: Array) -> Array:
    """The mean over the months that have a value."""
    return ratio(np.nansum(values, axis=-3), np.isfinite(values).sum(axis=-3))
