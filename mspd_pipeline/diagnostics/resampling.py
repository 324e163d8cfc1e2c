"""Uncertainty in monthly sums: from resampling whole loans, and from drawing a logit's coefficients."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import pdtr

from mspd_pipeline.models import draws
from mspd_pipeline.models.multinomial.solution import Solution

Array = NDArray[np.float64]
_POISSON_STEPS = pdtr(np.arange(12), 1.0)


def loan_weights(loan_keys: NDArray[np.uint64], resamples: int) -> Array:
    """Shaped (loans, resamples): how often each loan is drawn. Poisson counts let shards draw alone."""
    chance = draws.uniform(loan_keys[:, None], np.arange(resamples), draws.BOOTSTRAP)
    return np.searchsorted(_POISSON_STEPS, chance).astype(np.float64)


def resampled_sums(
    cells: NDArray[np.intp], size: int, loans: NDArray[np.intp], values: Array, weights: Array
) -> Array:
    """Shaped (size, resamples): each cell's sum of `values`, with rows weighted as their loans are."""
    return sparse.coo_array((values, (cells, loans)), shape=(size, len(weights))) @ weights


def monthly_gradients(solution: Solution, x: Array, month: NDArray[np.intp], months: int) -> Array:
    """Shaped (months, outcomes, coefficients): how each month's expected counts move with the estimates.

    `x` is (columns, rows), with its rows in order of month.
    """
    chance = solution.probabilities(x)
    outcomes = len(chance)
    slopes = chance[:, None] * (np.eye(outcomes)[:, 1:, None] - chance[None, 1:])
    slopes = slopes.reshape(outcomes * (outcomes - 1), -1)
    gradients = np.zeros((months, len(slopes), len(x)))
    bounds = np.searchsorted(month, np.arange(months + 1))
    for place in np.flatnonzero(np.diff(bounds)):
        rows = slice(bounds[place], bounds[place + 1])
        gradients[place] = slopes[:, rows] @ x[:, rows].T
    return gradients.reshape(months, outcomes, (outcomes - 1) * len(x))


def coefficient_errors(covariance: Array, rng: np.random.Generator, count: int) -> Array:
    """Normal draws shaped (coefficients, count). Separation makes the variances differ hugely in size."""
    scale = np.sqrt(np.diag(covariance))
    unit = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return scale[:, None] * (root @ rng.standard_normal((len(scale), count)))
