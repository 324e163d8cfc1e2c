"""A pilot: a small weighted sample of the rows on which a logit has nearly the same optimum.

It supplies starting values and approximate curvature, never an answer. A row's chance of being kept
follows its share of the information and its pull on the estimates, under each guiding estimate. That
keeps rare events, rare categories and the rows nearest a separating boundary.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mspd_pipeline.models.multinomial.problem import Estimate
from mspd_pipeline.models.multinomial.sums import Array, Positions, along_rows, take_columns, to_probabilities
from mspd_pipeline.models.rows import Chunk, Rows

# Leverage is estimated from this many random draws of the coefficients, not from their whole covariance.
_DRAWS = 6
_UNIFORM_SHARE = 0.1


class _Guide(NamedTuple):
    columns: Positions
    coefficients: Array  # (1 + draws, outcomes - 1, columns): the estimate, then draws of its error
    rank: int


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
    return _Guide(problem.kept, positions @ problem.basis.T, problem.rank)


def _thin(
    occurring: Positions, guides: list[_Guide], size: float, floor: float, chunks: Iterable[Chunk]
) -> Iterator[Chunk]:
    random = np.random.default_rng(0)
    for x, outcome, given in chunks:
        weight = np.ones(len(outcome)) if given is None else given
        observed = (outcome == occurring[1:, None]).astype(np.float64)
        chance = weight * (floor + size * sum(_importance(guide, x, observed) for guide in guides))
        kept = np.flatnonzero(random.random(len(outcome)) < chance)
        yield Chunk(x.take(kept, axis=1), outcome[kept], weight[kept] / np.minimum(chance[kept], 1.0))


def _importance(guide: _Guide, x: Array, observed: Array) -> Array:
    """Half leverage and half squared standardised score; each adds up to about the rank over all rows."""
    stacked = guide.coefficients.reshape(-1, len(guide.columns))
    linear = along_rows(stacked, take_columns(x, guide.columns)).reshape(1 + _DRAWS, *observed.shape)
    probability, errors = linear[0], linear[1:]
    to_probabilities(probability)
    mean = np.einsum("kn,dkn->dn", probability, errors)
    score = np.einsum("kn,dkn->dn", observed, errors) - mean
    squares = np.einsum("dkn,dkn->kn", errors, errors)
    leverage = np.einsum("kn,kn->n", probability, squares) - np.einsum("dn,dn->n", mean, mean)
    return (np.maximum(leverage, 0.0) + np.einsum("dn,dn->n", score, score)) / (2 * _DRAWS * guide.rank)
