"""Fit a multinomial logit on rows in parts: nearly on a pilot, then exactly on all the rows."""

from collections.abc import Sequence

import numpy as np

from mspd_pipeline.models.multinomial import sums
from mspd_pipeline.models.multinomial.ascent import Goal, ascend, run_together
from mspd_pipeline.models.multinomial.pilot import pilot_pays, pilot_sizes, thin
from mspd_pipeline.models.multinomial.problem import RIDGE, Estimate, Problem
from mspd_pipeline.models.multinomial.solution import Solution
from mspd_pipeline.models.multinomial.sums import Array
from mspd_pipeline.models.rows import Rows

CONVERGED = Goal(decrement=1e-8, step=1e-5)
# A coefficient is separated when the ridge accounts for more than this share of its variance.
SEPARATED_ABOVE = 1e-3


def fit_rows(rows: Rows, outcomes: Sequence[str]) -> Solution:
    """Fit a multinomial logit whose baseline is outcome 0."""
    survey = sums.survey(rows, len(outcomes))
    return _solution(_maximise(rows, Problem.of(survey, range(len(survey.means)))), outcomes)


def _maximise(rows: Rows, problem: Problem) -> Estimate:
    if not problem.rank:
        return problem.nothing_to_fit()

    def climbed(sample: Rows, position: Array, goal: Goal, inverse: Array | None = None) -> Estimate:
        return run_together(sample, problem.occurring, [ascend(problem, position, goal, inverse)])[0]

    position, (rough_size, size) = problem.null_position(), pilot_sizes(problem)
    if not pilot_pays(problem, size):
        # On few rows it costs little to take the covariance at the very optimum.
        estimate = climbed(rows, position, CONVERGED)
        return climbed(rows, estimate.position, CONVERGED) if estimate.converged else estimate
    rough = climbed(thin(rows, [problem.null_estimate()], rough_size), position, Goal(1e-4))
    near = climbed(thin(rows, [rough], size), rough.position, Goal(1e-6, 1e-3))
    return climbed(rows, near.position, CONVERGED, near.inverse)


def _solution(estimate: Estimate, outcomes: Sequence[str]) -> Solution:
    problem = estimate.problem
    free, counts = problem.occurring[1:], problem.survey.counts
    columns = np.arange(len(problem.survey.means))
    coefficients = np.zeros((len(outcomes), len(columns)))
    coefficients[free] = estimate.coefficients
    spread = np.kron(np.eye(len(outcomes))[1:, free], (columns[:, None] == problem.kept) @ problem.basis)
    leaning = spread @ estimate.inverse
    covariance = leaning @ spread.T
    separated = np.zeros(coefficients.shape, np.bool_)
    separated[1:].flat[:] = RIDGE * (leaning**2).sum(axis=1) > SEPARATED_ABOVE * np.diag(covariance)
    return Solution(
        outcomes=tuple(outcomes),
        coefficients=coefficients,
        covariance=(covariance + covariance.T) / 2,
        counts=counts,
        llf=float(estimate.llf),
        llnull=problem.survey.llnull,
        rank=problem.rank,
        converged=estimate.converged,
        aliased=~np.isin(columns, problem.kept),
        separated=separated,
    )
