"""A pilot: a small weighted sample of the rows on which a logit has nearly the same optimum.

It supplies starting values and approximate curvature, never an answer. A row's chance of being kept
follows its share of the information and its pull on the estimates, under each guiding estimate. That
keeps rare events, rare categories and the rows nearest a separating boundary.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mspd_pipeline.models.multinomial.problem import Estimate, Problem
from mspd_pipeline.models.multinomial.sums import Positions, along_rows, take_columns, to_odds
from mspd_pipeline.models.rows import Chunk, Rows

# Leverage is estimated from this many random draws of the coefficients, not from their whole covariance.
_DRAWS = 6
_UNIFORM_SHARE = 0.1
_ROUGH_ROWS_PER_COEFFICIENT = 100

# Chances need few digits, and single precision is twice as fast.
Singles = NDArray[np.float32]
_LOG_ODDS_LIMIT = 30.0


class _Guide(NamedTuple):
    columns: Positions
    coefficients: Singles  # (1 + draws, outcomes - 1, columns): the estimate, then draws of its error
    rank: int


def pilot_sizes(problem: Problem) -> tuple[int, int]:
    """Rows for a first rough fit, and for the pilot that it guides, which grows slowly with the data."""
    rough = _ROUGH_ROWS_PER_COEFFICIENT * max(problem.rank, 40)
    return rough, int(max(3 * rough, np.sqrt(rough * problem.survey.sizes.sum()) / 2.5))


def pilot_pays(problem: Problem, size: int) -> bool:
    return bool(problem.survey.sizes.sum() >= 2 * size)


def thin(rows: Rows, guides: Sequence[Estimate], size: int) -> Rows:
    """At most about `size` rows, weighted to stand for all. The same rows give the same pilot."""
    survey = guides[0].problem.survey
    floor = _UNIFORM_SHARE * size / survey.counts.sum()
    return rows.derive(partial(_thin, survey.occurring, list(map(_guide, guides)), size / len(guides), floor))


def _guide(estimate: Estimate) -> _Guide:
    problem = estimate.problem
    values, vectors = np.linalg.eigh(estimate.inverse)
    root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
    errors = np.random.default_rng(0).normal(size=(_DRAWS, problem.rank)) @ root
    positions = np.vstack([estimate.position.ravel(), errors]).reshape(-1, *estimate.position.shape)
    return _Guide(problem.kept, (positions @ problem.basis.T).astype(np.float32), problem.rank)


def _thin(
    occurring: Positions, guides: list[_Guide], size: float, floor: float, chunks: Iterable[Chunk]
) -> Iterator[Chunk]:
    random = np.random.default_rng(0)
    for x, outcome, given in chunks:
        weight = np.ones(len(outcome)) if given is None else given
        observed, singles = (outcome == occurring[1:, None]).astype(np.float32), x.astype(np.float32)
        chance = weight * (floor + size * sum(_importance(guide, singles, observed) for guide in guides))
        kept = np.flatnonzero(random.random(len(outcome)) < chance)
        yield Chunk(x.take(kept, axis=1), outcome[kept], weight[kept] / np.minimum(chance[kept], 1.0))


def _importance(guide: _Guide, x: Singles, observed: Singles) -> Singles:
    """Half leverage and half squared standardised score; each adds up to about the rank over all rows."""
    stacked = guide.coefficients.reshape(-1, len(guide.columns))
    linear = along_rows(stacked, take_columns(x, guide.columns)).reshape(1 + _DRAWS, *observed.shape)
    probability, errors = linear[0], linear[1:]
    probability /= to_odds(probability, _LOG_ODDS_LIMIT)[0]
    mean = np.einsum("kn,dkn->dn", probability, errors)
    score = np.einsum("kn,dkn->dn", observed, errors) - mean
    squares = np.einsum("dkn,dkn->kn", errors, errors)
    leverage = np.einsum("kn,kn->n", probability, squares) - np.einsum("dn,dn->n", mean, mean)
    return (np.maximum(leverage, 0.0) + np.einsum("dn,dn->n", score, score)) / (2 * _DRAWS * guide.rank)
