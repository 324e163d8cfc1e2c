"""The passes over rows that a multinomial logit needs. Each returns sums that add up over parts.

Only outcomes that occur take part. The first of them is the reference, with log-odds 0, so
coefficients are shaped (occurring outcomes - 1, columns).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.models.rows import Chunk, Rows

Array = NDArray[np.float64]
Positions = NDArray[np.intp]

# Odds below exp(-this) count as that. They change no sum, and subnormal numbers are very slow.
_LOG_ODDS_FLOOR = 150.0
# Sizes found by measurement. BLAS is fastest on small blocks, for which it skips repacking its inputs.
_MODELS_TOGETHER = 9
_BLOCK_ROWS = 256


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

    @property
    def llnull(self) -> float:
        counts = self.counts[self.occurring]
        return float(counts @ np.log(counts / counts.sum()))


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
            products += rooted @ rooted.T
            totals += x @ (np.ones(len(outcome)) if weight is None else weight)
        counts += np.bincount(outcome, weight, outcomes)
        sizes += np.bincount(outcome, minlength=outcomes)
    return products, totals, counts, sizes


class Question(NamedTuple):
    """Asks for the log-likelihood and its gradient, and for the information if a basis is given."""

    columns: Positions
    coefficients: Array  # (outcomes - 1, columns)
    basis: Array | None = None  # (columns, columns)
    collinear: bool = False  # so that the basis must be applied to each row, and not to their sums


class Answer(NamedTuple):
    llf: float
    gradient: Array  # in the coefficients, and shaped like them
    information: Array | None  # of coefficients on basis' x, outcome by outcome


def answer(rows: Rows, occurring: Positions, questions: Sequence[Question]) -> list[Answer]:
    """Answer all the questions in one pass."""
    parts = rows.map(partial(_sums, occurring, questions))
    answers = []
    for question, sums in zip(questions, zip(*parts, strict=True), strict=True):
        llf, gradient, products = _added(sums)
        information = None
        if (basis := question.basis) is not None:
            information = _information(
                products if question.collinear else basis.T @ products @ basis, occurring
            )
        answers.append(Answer(float(llf), gradient, information))
    return answers


def _sums(
    occurring: Positions, questions: Sequence[Question], chunks: Iterable[Chunk]
) -> list[tuple[float, Array, Array]]:
    groups = [_Group(questions[some]) for some in _even_slices(len(questions), _MODELS_TOGETHER)]
    for chunk in chunks:
        observed = (chunk.outcome == occurring[1:, None]).astype(np.float64)
        for group in groups:
            group.add(chunk.x, observed, chunk.weight)
    return [sums for group in groups for sums in group.sums()]


class _Group:
    """Running sums for models whose log-odds come from one matrix product."""

    def __init__(self, questions: Sequence[Question]) -> None:
        self.questions = questions
        used = np.unique(np.concatenate([question.columns for question in questions]))
        # A few columns of zero coefficients cost less than a copy of the others.
        self.columns = np.arange(used[-1] + 1) if len(used) > 0.6 * used[-1] else used
        self.places = [np.searchsorted(self.columns, question.columns) for question in questions]
        free = len(questions[0].coefficients)
        self.coefficients = np.zeros((len(questions), free, len(self.columns)))
        for coefficients, places, question in zip(self.coefficients, self.places, questions, strict=True):
            coefficients[:, places] = question.coefficients
        self.llf = np.zeros(len(questions))
        self.gradient = np.zeros_like(self.coefficients)
        self.pairs = list(combinations(range(free + 1), 2))
        sizes = [0 if question.basis is None else len(question.basis) for question in questions]
        self.products = [np.zeros((len(self.pairs), size, size)) for size in sizes]

    def add(self, every_x: Array, observed: Array, weight: Array | None) -> None:
        x = take_columns(every_x, self.columns)
        flat = along_rows(self.coefficients.reshape(-1, len(x)), x)
        counted = observed if weight is None else observed * weight
        for model, linear in enumerate(flat.reshape(len(self.questions), *observed.shape)):
            self.llf[model] += np.vdot(linear, counted)
            total, shift = to_odds(linear)
            self.llf[model] -= _sum_of_logs(total, shift, weight)
            share = np.reciprocal(total, out=total) if weight is None else np.divide(weight, total, out=total)
            linear *= share
            if self.questions[model].basis is not None:
                reference = share if shift is None else share * _reference_odds(shift)
                self._add_products(model, every_x, np.vstack([reference, linear]), weight)
            np.subtract(counted, linear, out=linear)
        self.gradient += _across_rows(flat, x).reshape(self.gradient.shape)

    def _add_products(self, model: int, every_x: Array, expected: Array, weight: Array | None) -> None:
        """Add Σ w p_j p_k x x' for each pair of outcomes. `expected` is w p."""
        columns, _, basis, collinear = self.questions[model]
        x = take_columns(every_x, columns)
        if basis is not None and collinear:
            x = basis.T @ x
        roots = np.sqrt(expected if weight is None else expected / np.sqrt(np.where(weight > 0, weight, 1)))
        # Padded, because strides that are a power of two collide in the cache.
        scaled = np.empty((len(x), x.shape[1] + 8))[:, :-8]
        for product, (j, k) in zip(self.products[model], self.pairs, strict=True):
            np.multiply(x, roots[j] * roots[k], out=scaled)
            product += scaled @ scaled.T

    def sums(self) -> list[tuple[float, Array, Array]]:
        gradients = [gradient[:, places] for gradient, places in zip(self.gradient, self.places, strict=True)]
        return list(zip(self.llf, gradients, self.products, strict=True))


def take_columns(x: NDArray[Any], columns: Positions) -> NDArray[Any]:
    return x[: len(columns)] if np.array_equal(columns, np.arange(len(columns))) else x[columns]


def to_odds(linear: NDArray[Any], limit: float = _LOG_ODDS_FLOOR) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Turn log-odds (outcomes - 1, rows) into odds, in place.

    Returns each row's sum of odds, the reference's among them. Where any log-odds pass `limit`, every row
    is first lowered by a shift, which is returned too.
    """
    shift = None
    if linear.max() > limit:
        shift = np.maximum(linear.max(axis=0), 0.0)
        linear -= shift
    if linear.min() < -limit:
        np.maximum(linear, -limit, out=linear)
    np.exp(linear, out=linear)
    total = linear.sum(axis=0)
    total += 1.0 if shift is None else _reference_odds(shift, limit)
    return total, shift


def _reference_odds(shift: NDArray[Any], limit: float = _LOG_ODDS_FLOOR) -> NDArray[Any]:
    return np.exp(-np.minimum(shift, limit))


def _sum_of_logs(total: Array, shift: Array | None, weight: Array | None) -> float:
    if weight is not None:
        return float(weight @ (np.log(total) if shift is None else np.log(total) + shift))
    # A logarithm costs as much as twenty multiplications, and four totals cannot overflow.
    whole = len(total) // 4 * 4
    logs = np.log(total[:whole].reshape(4, -1).prod(axis=0)).sum() + np.log(total[whole:]).sum()
    return float(logs if shift is None else logs + shift.sum())


def _blocks(array: Array) -> Array:
    """A view of (columns, rows) as (blocks, columns, rows of a block), without the rows left over."""
    blocks = array.shape[1] // _BLOCK_ROWS
    return array[:, : blocks * _BLOCK_ROWS].reshape(len(array), blocks, _BLOCK_ROWS).transpose(1, 0, 2)


def along_rows(coefficients: NDArray[Any], x: NDArray[Any]) -> NDArray[Any]:
    """coefficients @ x"""
    out = np.empty((len(coefficients), x.shape[1]), x.dtype)
    whole = x.shape[1] // _BLOCK_ROWS * _BLOCK_ROWS
    np.matmul(coefficients, _blocks(x), out=_blocks(out))
    out[:, whole:] = coefficients @ x[:, whole:]
    return out


def _across_rows(left: Array, right: Array) -> Array:
    """left @ right.T"""
    whole = left.shape[1] // _BLOCK_ROWS * _BLOCK_ROWS
    return (_blocks(left) @ _blocks(right).mT).sum(axis=0) + left[:, whole:] @ right[:, whole:].T


def _even_slices(length: int, longest: int) -> list[slice]:
    count = -(-length // longest)
    return [slice(length * part // count, length * (part + 1) // count) for part in range(count)]


def _information(products: Array, occurring: Positions) -> Array:
    """The sum over pairs of outcomes j < k of (e_j - e_k)(e_j - e_k)' ⊗ Σ p_j p_k z z'.

    Every part is positive, so it stays accurate where probabilities reach 0 or 1.
    """
    outcomes, size = len(occurring), products.shape[-1]
    information = np.zeros((outcomes, size, outcomes, size))
    for square, (j, k) in zip((products + products.mT) / 2, combinations(range(outcomes), 2), strict=True):
        information[j, :, j] += square
        information[k, :, k] += square
        information[j, :, k] = information[k, :, j] = -square
    return information[1:, :, 1:].reshape((outcomes - 1) * size, -1)


def _added(parts: Sequence[Any]) -> list[Any]:
    return [sum(values) for values in zip(*parts, strict=True)]
