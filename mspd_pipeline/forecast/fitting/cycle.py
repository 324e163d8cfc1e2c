"""A credit-cycle index: the blend of macro series and their lags that best explains monthly default rates.

A bank has one or two cycles of history and several series that move together, so picking series and
lags one by one fits noise. Here every series enters a Bayesian regression with shrunken weights. It is
averaged over how long borrowers take to respond, how strongly, and how much the series leave unexplained.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import logsumexp, softmax

from mspd_pipeline.domain.inputs import MAX_LAG
from mspd_pipeline.forecast.model.economy import lagged_sum

Array = NDArray[np.float64]

# A response starts after a delay and then dies away with a mean memory, both in months.
_TIMINGS = ((0, 0), (0, 1), (0, 2), (0, 4), (0, 8), (3, 2), (6, 2), (9, 2))
# Prior deviations of a series' effect, in log-odds per standard deviation of the series.
_STRENGTHS = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
# Deviations of the log-odds that no series explains. Were that part to persist much longer from month
# to month, it could pass for the cycle itself.
_UNEXPLAINED, _PERSISTENCE = (0.0, 0.05, 0.1, 0.2, 0.4), 0.5
_LEAN = 0.7  # the prior mean of an effect with a usual sign, in prior deviations
_LEVEL_VARIANCE = 4.0
_LEAST_BAYES_FACTOR = 3.0


def fit_cycle(
    series: Array, months: NDArray[np.intp], log_odds: Array, variance: Array, signs: Array | float = 0.0
) -> Array | None:
    """Each series' effect on the log-odds at each lag, or None if no blend explains enough.

    `series` are standardised and shaped (series, months). `months` are the places of `log_odds` among
    them, and `variance` is what chance alone gives each.
    `signs` are those that the effects usually have, or 0.
    """
    noise = np.diag(variance)
    apart, responses = np.abs(months[:, None] - months), [_response(*timing) for timing in _TIMINGS]
    felt = [lagged_sum(series, response)[:, months].T for response in responses]

    without, evidence, weights = [], [], []
    for deviation in _UNEXPLAINED:
        root = np.linalg.cholesky(noise + deviation**2 * _PERSISTENCE**apart + _LEVEL_VARIANCE)
        y = solve_triangular(root, log_odds - log_odds.mean(), lower=True)
        without.append(-np.log(np.diag(root)).sum() - y @ y / 2)
        for response, x in zip(responses, felt, strict=True):
            for gain, effects in _regressions(solve_triangular(root, x, lower=True), y, signs):
                evidence.append(without[-1] + gain)
                weights.append(np.outer(effects, response))
    log_factor = logsumexp(evidence, b=1 / len(evidence)) - logsumexp(without, b=1 / len(without))
    if log_factor < np.log(_LEAST_BAYES_FACTOR):
        return None
    return np.tensordot(softmax(evidence), weights, 1)


def _response(delay: int, memory: int) -> Array:
    lags = np.arange(MAX_LAG + 1)
    response = (lags >= delay) * (memory / (1 + memory)) ** np.maximum(lags - delay, 0)
    return response / response.sum()


def _regressions(x: Array, y: Array, signs: Array | float = 0.0) -> Iterator[tuple[float, Array]]:
    """For each prior, the log Bayes factor against no effect, and the posterior mean. Errors are white."""
    moments, pull = x.T @ x, x.T @ y
    for strength in _STRENGTHS:
        factor = cho_factor(np.eye(len(pull)) + strength**2 * moments)
        mean = _LEAN * strength * signs * np.ones(len(pull))
        left = pull - moments @ mean
        effects = strength**2 * cho_solve(factor, left)
        yield (mean @ (pull + left) + left @ effects) / 2 - np.log(np.diag(factor[0])).sum(), mean + effects
