"""A weighted binary logit with an offset, whose coefficients are shrunk by as much as the data ask.

Each group of coefficients has a normal prior about 0. Its variance is the one that makes the data most
likely (MacKay's evidence), drawn towards the group's usual size by the weight of one coefficient.
The penalty bounds the curvature from below, so a column of any size has a finite, moderate coefficient.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mspd_pipeline.forecast.model.features import Array, Ints

MAX_STEPS = 60
_MAX_HALVINGS = 20
_TUNING_STEPS, _TUNING_ROUNDS = 12, 10
_NEAR = 30.0  # a decrement below which the curvature, and so the shrinkage, have stopped changing


class Cases(NamedTuple):
    """Rows that share an outcome."""

    x: Array  # (columns, rows)
    offset: Array
    weight: Array
    happened: bool


class Prior(NamedTuple):
    usual: Array  # each coefficient's deviation, before the data are seen
    group: Ints  # from 1, or 0 where the deviation is fixed


class Fit(NamedTuple):
    coefficients: Array
    covariance: Array
    variances: Array  # of the prior
    converged: bool


def fit_shrunken(
    cases: Sequence[Cases], prior: Prior, start: Fit | None = None, within: float = 1e-12
) -> Fit:
    """Newton's method, until twice the penalised log-likelihood is `within` of its greatest."""
    b, variances = (start.coefficients, start.variances) if start else (0 * prior.usual, prior.usual**2)
    loss, gradient, chances = _evaluate(cases, b)
    decrement, stale = np.inf, True
    for number in range(MAX_STEPS):
        if stale:
            information = _information(cases, chances)
            if 0 < number < _TUNING_STEPS or start:
                variances = _tuned(information, information @ b + gradient, prior, variances)
            covariance = _posterior(information, variances)
        step = covariance @ (gradient - b / variances)
        before, decrement = decrement, float(step @ (gradient - b / variances))
        if decrement <= within and (number or start):
            return Fit(b + step, covariance, variances, True)
        stale, start = decrement > min(_NEAR, before / 8) or not number, None
        for _ in range(_MAX_HALVINGS):
            trial = _evaluate(cases, b + step)
            if (
                trial[0] + (b + step) ** 2 @ (0.5 / variances)
                <= loss + b**2 @ (0.5 / variances) + 1e-9 * loss
            ):
                break
            step /= 2
        b, (loss, gradient, chances) = b + step, trial
    return Fit(b, covariance, variances, False)


def _evaluate(cases: Sequence[Cases], b: Array) -> tuple[float, Array, list[Array]]:
    """Minus the log-likelihood, the log-likelihood's gradient, and each row's chance."""
    loss, gradient, chances = 0.0, np.zeros(len(b)), []
    for x, offset, weight, happened in cases:
        linear = b @ x + offset
        chances.append(expit(linear))
        loss += float(weight @ np.logaddexp(0, -linear if happened else linear))
        gradient += x @ (weight * (happened - chances[-1]))
    return loss, gradient, chances


def _information(cases: Sequence[Cases], chances: list[Array]) -> Array:
    total = np.zeros((len(cases[0].x),) * 2)
    for rows, chance in zip(cases, chances, strict=True):
        rooted = rows.x * np.sqrt(rows.weight * chance * (1 - chance))
        total += rooted @ rooted.T
    return total


def _posterior(information: Array, variances: Array) -> Array:
    return np.linalg.inv(information + np.diag(1 / variances)).astype(float)


def _tuned(information: Array, pull: Array, prior: Prior, variances: Array) -> Array:
    """On the log-likelihood's quadratic approximation, whose greatest is where information · b = pull."""
    for _ in range(_TUNING_ROUNDS):
        covariance = _posterior(information, variances)
        size = np.bincount(prior.group, (covariance @ pull / prior.usual) ** 2)
        determined = np.bincount(prior.group, 1 - np.diag(covariance) / variances)
        variances = prior.usual**2 * np.where(prior.group, ((size + 1) / (determined + 1))[prior.group], 1)
    return variances
