"""The book's level: the drift in a monthly rate that neither its loans nor the economy explain.

Monthly actual over expected is taken as a drift, plus passing shocks, plus chance. The drift is averaged
over how fast it moves and how long it lasts, with even odds that there is none. So a steady book keeps its
long-run rate, and a drifting one follows its recent months.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from mspd_pipeline.forecast.model.features import Array, Ints

MONTHS_AHEAD = 120  # after which the level is held
_STEPS = (0.01, 0.02, 0.04, 0.08)  # deviations of the drift's monthly change, in log-odds
_PERSISTENCE = (0.93, 0.98)  # from month to month, of a drift that dies away
_SHOCKS, _SHOCK_PERSISTENCE = (0.07, 0.15, 0.3), 0.5
_MEAN_VARIANCE = 1.0


class Level(NamedTuple):
    path: Array  # for each month of the data and MONTHS_AHEAD more, about the mean of the former
    variance: float  # of the log of next year's rate, through the drift and shocks to come


def fit_level(gap: Array, noise: Array, likely: Array | None = None) -> Level:
    """`gap` is each month's log of actual over expected, and `noise` its variance by chance alone.

    The drift may also hold any small multiple of the path `likely`.
    """
    months, every = np.arange(len(gap)), np.arange(len(gap) + MONTHS_AHEAD)
    year = np.isin(every, len(gap) + np.arange(12)) / 12 - np.isin(every, months) / len(gap)
    seen = np.flatnonzero(np.isfinite(noise))
    evidence, paths, variances = [], [], []
    for weight, drift in _drifts(every, len(gap)):
        drift = drift if likely is None else drift + np.outer(likely, likely)
        past, pull = drift[np.ix_(seen, seen)] + np.diag(noise[seen]) + _MEAN_VARIANCE, (year @ drift)[seen]
        for shocks in _shocks(seen):
            factor = cho_factor(past + shocks, check_finite=False)
            solved, resolved = cho_solve(factor, np.column_stack([gap[seen], pull]), check_finite=False).T
            evidence.append(np.log(weight) - np.log(np.diag(factor[0])).sum() - gap[seen] @ solved / 2)
            paths.append(drift[:, seen] @ solved)
            variances.append(year @ drift @ year - pull @ resolved + shocks[0, 0] / 4)
    chances, paths_by_form = softmax(evidence), np.array(paths)
    path = chances @ paths_by_form
    between = chances @ ((paths_by_form - path) @ year) ** 2
    return Level(path - path[months].mean(), float(chances @ variances + between))


def _drifts(months: Ints, known: int) -> Iterator[tuple[float, Array]]:
    """Prior weights and covariances. A trend stops at the last month: none is projected."""
    apart, earlier = np.abs(months[:, None] - months), np.minimum(months[:, None], months)
    elapsed, forms = np.minimum(months, known - 1), len(_STEPS) * (2 + len(_PERSISTENCE))
    yield 1.0, np.zeros(apart.shape)
    for step in _STEPS:
        yield 1 / forms, step**2 * earlier
        yield 1 / forms, (step / 2) ** 2 * (earlier + np.outer(elapsed, elapsed) / 4)
        for persistence in _PERSISTENCE:
            yield 1 / forms, step**2 / (1 - persistence**2) * (persistence**months)[apart]


def _shocks(months: Ints) -> Iterator[Array]:
    """None, or passing ones, or those with a season."""
    apart = np.abs(months[:, None] - months)
    passing, seasonal = _SHOCK_PERSISTENCE**apart, (np.cos(np.pi * apart / 12) ** 6 - 5 / 16) * 16 / 11
    yield np.zeros(apart.shape)
    for size in _SHOCKS:
        yield size**2 * passing
        yield size**2 * (0.3 * passing + 0.7 * seasonal)
