"""Newton's method for the multinomial logit, on rows in parts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mspd_pipeline.models import multinomial_sums as sums
from mspd_pipeline.models.multinomial_problem import RIDGE, Problem
from mspd_pipeline.models.multinomial_solution import Solution
from mspd_pipeline.models.multinomial_sums import Array
from mspd_pipeline.models.rows import Rows


@dataclass(frozen=True)
class Estimate:
    position: Array
    llf: float
    inverse: Array
    converged: bool


def newton(rows: Rows, problem: Problem, position: Array) -> Estimate:
    for _ in range(200):
        llf, gradient, information = sums.derivatives(rows, problem.occurring, problem.basis, position)
        gradient = gradient - position @ problem.ridge
        values, vectors = np.linalg.eigh(information + np.kron(np.eye(len(position)), problem.ridge))
        inverse = vectors / np.maximum(values, RIDGE) @ vectors.T
        step = (inverse @ gradient.ravel()).reshape(position.shape)
        if np.linalg.norm(step) < 1e-5 and np.vdot(step, gradient) < 1e-9:
            return Estimate(position + step, llf, inverse, True)
        floor = llf - problem.penalty(position) - 1e-12 * (1 + abs(llf))
        for _ in range(60):
            trial = position + step
            reached = sums.scores(rows, problem.occurring, problem.coefficients(trial)[None])[0][0]
            if reached - problem.penalty(trial) >= floor:
                position, llf = trial, reached
                break
            step /= 2
    return Estimate(position, llf, inverse, False)


def fit_rows(
    rows: Rows,
    outcomes: Sequence[str],
    *,
    columns: Sequence[int] | None = None,
    penalty: Array | None = None,
    start: Array | None = None,
) -> Solution:
    """Fit a multinomial logit whose baseline is outcome 0.

    `columns` picks rows of x, and the solution then has those columns alone, in that order.
    `penalty`, one per column, takes penalty * b² / 2 off the log-likelihood for each outcome's b.
    `start` is a guess at `Solution.coefficients`.
    """
    survey = sums.survey(rows, len(outcomes))
    chosen = list(range(len(survey.moments)) if columns is None else columns)
    problem = Problem.of(survey, chosen, penalty)
    if problem.rank:
        estimate = newton(rows, problem, problem.null_position())
    else:
        llf = -survey.counts.sum() * np.log(len(problem.occurring))
        estimate = Estimate(problem.null_position(), llf, np.zeros((0, 0)), True)
    return _solution(problem, estimate, outcomes, chosen)


def _solution(problem: Problem, estimate: Estimate, outcomes: Sequence[str], columns: list[int]) -> Solution:
    free, counts = problem.occurring[1:], problem.survey.counts
    coefficients = np.zeros((len(outcomes), len(columns)))
    coefficients[free] = problem.coefficients(estimate.position)[:, columns]
    spread = np.kron(np.eye(len(outcomes))[1:, free], problem.basis[columns])
    leaning = spread @ estimate.inverse
    covariance = leaning @ spread.T
    separated = np.zeros(coefficients.shape, np.bool_)
    separated[1:].flat = RIDGE * (leaning**2).sum(axis=1) > 1e-3 * np.diag(covariance)
    seen = counts[problem.occurring]
    return Solution(
        outcomes=tuple(outcomes),
        coefficients=coefficients,
        covariance=(covariance + covariance.T) / 2,
        counts=counts,
        llf=float(estimate.llf),
        llnull=float(seen @ np.log(seen / seen.sum())),
        rank=problem.rank,
        converged=estimate.converged,
        aliased=~np.isin(columns, problem.kept),
        separated=separated,
    )
