"""The passes over rows that a multinomial logit needs. Each returns sums that add up over parts.

Only outcomes that occur take part. The first of them is the reference, with log-odds 0, so
coefficients are shaped (occurring outcomes - 1, columns).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mspd_pipeline.errors import InputError
from mspd_pipeline.models.rows import Chunk, Rows

Array = NDArray[np.float64]
Positions = NDArray[np.intp]

# Odds below exp(-this) count as that. They change no sum, and subnormal numbers are very slow.
_LOG_ODDS_FLOOR = 150.0


@dataclass(frozen=True)
class Survey:
    """What one pass learns before any model is fitted."""

    moments: Array  # (columns, columns), the weighted mean of x x'
    means: Array  # (columns,)
    counts: Array  # (outcomes,), weighted
    sizes: Array  # (outcomes,), rows

    @property
    def occurring(self) -> Positions:
        return np.flatnonzero(self.counts)


def survey(rows: Rows, outcomes: int) -> Survey:
    parts = [part for part in rows.map(partial(_survey, outcomes)) if part[2].any()]
    if not parts:
        raise InputError("There are no rows to fit.")
    products, totals, counts, sizes = _added(parts)
    if not np.isfinite(products).all():
        raise InputError("A model input is missing, infinite or too large to square. Correct or drop it.")
    return Survey(products / counts.sum(), totals / counts.sum(), counts, sizes)


def _survey(outcomes: int, chunks: Iterable[Chunk]) -> tuple[Any, ...]:
    products: Any = 0.0
    totals: Any = 0.0
    counts, sizes = np.zeros(outcomes), np.zeros(outcomes)
    for x, outcome, weight in chunks:
        if outcome.min() < 0 or outcome.max() >= outcomes:
            raise ValueError(f"An outcome lies outside the {outcomes} that were named.")
        if weight is not None and not (np.isfinite(weight) & (weight >= 0)).all():
            raise InputError("A row's weight is negative, missing or infinite.")
        with np.errstate(over="ignore", invalid="ignore"):
            rooted = x if weight is None else x * np.sqrt(weight)
            products += np.dot(rooted, rooted.T)
            totals += np.dot(x, np.ones(len(outcome)) if weight is None else weight)
        counts += np.bincount(outcome, weight, outcomes)
        sizes += np.bincount(outcome, minlength=outcomes)
    return products, totals, counts, sizes


def scores(rows: Rows, occurring: Positions, coefficients: Array) -> tuple[Array, Array]:
    """Log-likelihoods (models,) and gradients of coefficients shaped (models, outcomes - 1, columns)."""
    llf, gradient = _added(rows.map(partial(_scores, occurring, coefficients)))
    return llf, gradient


def _scores(occurring: Positions, coefficients: Array, chunks: Iterable[Chunk]) -> tuple[Array, Array]:
    models, free, columns = coefficients.shape
    stacked = coefficients.reshape(-1, columns)
    llf, gradient = np.zeros(models), np.zeros_like(stacked)
    for x, outcome, weight in chunks:
        linear = np.dot(stacked, x).reshape(models, free, -1)
        observed = outcome == occurring[1:, None]
        llf += _to_probabilities(linear, observed, weight)[0]
        np.subtract(observed, linear, out=linear)
        if weight is not None:
            linear *= weight
        gradient += np.dot(linear.reshape(len(stacked), -1), x.T)
    return llf, gradient.reshape(coefficients.shape)


def derivatives(
    rows: Rows, occurring: Positions, basis: Array, position: Array
) -> tuple[float, Array, Array]:
    """The log-likelihood, gradient and information of coefficients `position` on the columns basis' x.

    The information is the sum over pairs of outcomes j < k of (e_j - e_k)(e_j - e_k)' ⊗ Σ p_j p_k z z'.
    Every part is positive, so it stays accurate where probabilities reach 0 or 1.
    """
    llf, gradient, products = _added(rows.map(partial(_derivatives, occurring, basis, position)))
    outcomes, size = len(occurring), basis.shape[1]
    information = np.zeros((outcomes, size, outcomes, size))
    for product, (j, k) in zip(products, combinations(range(outcomes), 2), strict=True):
        information[j, :, j] += product
        information[k, :, k] += product
        information[j, :, k] = information[k, :, j] = -product
    return float(llf), gradient, information[1:, :, 1:].reshape(position.size, position.size)


def _derivatives(
    occurring: Positions, basis: Array, position: Array, chunks: Iterable[Chunk]
) -> tuple[float, Array, Array]:
    pairs = list(combinations(range(len(occurring)), 2))
    size = basis.shape[1]
    llf, gradient, products = 0.0, np.zeros_like(position), np.zeros((len(pairs), size, size))
    for x, outcome, weight in chunks:
        z = np.dot(basis.T, x)
        probability = np.empty((len(occurring), len(outcome)))
        np.dot(position, z, out=probability[1:])
        observed = outcome == occurring[1:, None]
        chunk_llf, reference = _to_probabilities(probability[None, 1:], observed, weight)
        llf += chunk_llf[0]
        probability[0] = reference[0]
        residual = observed - probability[1:]
        if weight is not None:
            residual *= weight
            probability *= np.sqrt(weight)
        gradient += np.dot(residual, z.T)
        root, rooted = np.sqrt(probability), np.empty_like(z)
        for product, (j, k) in zip(products, pairs, strict=True):
            np.multiply(z, root[j] * root[k], out=rooted)
            product += np.dot(rooted, rooted.T)
    return llf, gradient, products


def _to_probabilities(
    linear: Array, observed: NDArray[np.bool_], weight: Array | None
) -> tuple[Array, Array]:
    """Turn log-odds (models, outcomes - 1, rows) into probabilities, in place.

    Returns each model's log-likelihood, and the reference outcome's probabilities (models, rows).
    """
    counted = observed.astype(np.float64) if weight is None else observed * weight
    llf = np.dot(linear.reshape(len(linear), -1), counted.ravel())
    shift: Any = 0.0
    reference: Any = 1.0
    if linear.max() > _LOG_ODDS_FLOOR:
        shift = np.maximum(linear.max(axis=1), 0.0)
        linear -= shift[:, None]
        reference = np.exp(-np.minimum(shift, _LOG_ODDS_FLOOR))
    np.maximum(linear, -_LOG_ODDS_FLOOR, out=linear)
    np.exp(linear, out=linear)
    total = linear.sum(axis=1)
    total += reference
    log_total = np.log(total)
    log_total += shift
    llf -= log_total.sum(axis=1) if weight is None else np.dot(log_total, weight)
    np.reciprocal(total, out=total)
    linear *= total[:, None]
    total *= reference
    return llf, total


def _added(parts: list[Any]) -> list[Any]:
    return [sum(values) for values in zip(*parts, strict=True)]
