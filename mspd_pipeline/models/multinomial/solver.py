"""Fit multinomial logits on rows in parts: nearly on a pilot, then exactly on all the rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mspd_pipeline.models.multinomial import sums
from mspd_pipeline.models.multinomial.ascent import Goal, ascend, run_together
from mspd_pipeline.models.multinomial.pilot import thin
from mspd_pipeline.models.multinomial.problem import RIDGE, Estimate, Problem
from mspd_pipeline.models.multinomial.solution import Solution
from mspd_pipeline.models.multinomial.sums import Array
from mspd_pipeline.models.rows import Rows

CONVERGED = Goal(decrement=1e-8, step=1e-5)
# A coefficient is separated when the ridge accounts for more than this share of its variance.
SEPARATED_ABOVE = 1e-3
# A pilot pays only when it is this many times smaller than the rows.
_PILOT_SAVING = 2
_ROUGH_ROWS_PER_COEFFICIENT = 100
_LARGEST_CORRECTION = 3.0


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
    if penalty is not None and (np.shape(penalty) != (len(chosen),) or not np.all(penalty >= 0)):
        raise ValueError(
            f"The penalty needs one number, zero or more, for each of the {len(chosen)} columns."
        )
    problem = Problem.of(survey, chosen, penalty)
    position = problem.null_position()
    if start is not None:
        guess = np.zeros((len(outcomes), len(survey.moments)))
        guess[:, chosen] = np.asarray_chkfinite(start)
        position = problem.nearest(guess[problem.occurring[1:]] - guess[problem.occurring[0]])
    return _solution(_maximise(rows, problem, position), outcomes, chosen)


def _maximise(rows: Rows, problem: Problem, position: Array) -> Estimate:
    if not problem.rank:
        return _nothing_to_fit(problem)

    def climbed(sample: Rows, position: Array, goal: Goal, inverse: Array | None = None) -> Estimate:
        return run_together(sample, problem.occurring, [ascend(problem, position, goal, inverse)])[0]

    rough_size, size = _pilot_sizes(problem)
    if problem.survey.sizes.sum() < _PILOT_SAVING * size:
        # On few rows it costs little to take the covariance at the very optimum.
        estimate = climbed(rows, position, CONVERGED)
        return climbed(rows, estimate.position, CONVERGED) if estimate.converged else estimate
    rough = climbed(thin(rows, [problem.null_estimate()], rough_size), position, Goal(1e-4))
    near = climbed(thin(rows, [rough], size), rough.position, Goal(1e-6, 1e-3))
    return climbed(rows, near.position, CONVERGED, near.inverse)


def fit_many(
    rows: Rows, problems: Sequence[Problem], starts: Sequence[Array], guide: Estimate, tolerance: float
) -> list[Estimate]:
    """Fit several models in shared passes, until twice each log-likelihood is within `tolerance`.

    Only the log-likelihoods are that exact. `guide` is a model, fitted on these rows, that they resemble.
    """
    live = [number for number, problem in enumerate(problems) if problem.rank]
    # Under separation the log-likelihood still moves with a long step that the ridge all but cancels.
    goal = Goal(tolerance, step=tolerance / (1000 * RIDGE))
    ascents = [ascend(problems[number], starts[number], goal) for number in live]
    survey = guide.problem.survey
    size = max((_pilot_sizes(problems[number])[1] for number in live), default=0)
    if live and survey.sizes.sum() >= _PILOT_SAVING * size:
        every = Problem.of(survey, sorted({column for problem in problems for column in problem.kept}))
        pilot = thin(rows, [every.null_estimate(), *([guide] if guide.problem.rank else [])], size)
        at_guide = [sums.Question(np.arange(len(survey.means)), guide.coefficients)]
        exact, sampled = (sums.answer(each, survey.occurring, at_guide)[0].gradient for each in (rows, pilot))
        goal = replace(goal, exact=False)
        ascents = [
            ascend(near.problem, _corrected(near, exact - sampled), goal, near.inverse)
            for near in run_together(pilot, survey.occurring, ascents)
        ]
    fitted = iter(run_together(rows, survey.occurring, ascents))
    return [next(fitted) if problem.rank else _nothing_to_fit(problem) for problem in problems]


def _corrected(near: Estimate, missed_gradient: Array) -> Array:
    """Similar models share the pilot's sampling error, so one measurement of it saves each a pass."""
    missed = missed_gradient[:, near.problem.kept] @ near.problem.basis
    step = (near.inverse @ missed.ravel()).reshape(near.position.shape)
    return near.position + step if np.linalg.norm(step) < _LARGEST_CORRECTION else near.position


def _pilot_sizes(problem: Problem) -> tuple[int, int]:
    """Rows for a first rough fit, and for the pilot that it guides, which grows slowly with the data."""
    rough = _ROUGH_ROWS_PER_COEFFICIENT * max(problem.rank, 40)
    return rough, int(max(3 * rough, np.sqrt(rough * problem.survey.sizes.sum()) / 2.5))


def _nothing_to_fit(problem: Problem) -> Estimate:
    """With no column, or one outcome, the outcomes that occur are equally likely."""
    llf = -problem.survey.counts.sum() * np.log(len(problem.occurring))
    return replace(problem.null_estimate(), llf=llf, converged=True)


def _solution(estimate: Estimate, outcomes: Sequence[str], columns: list[int]) -> Solution:
    problem = estimate.problem
    free, counts = problem.occurring[1:], problem.survey.counts
    coefficients = np.zeros((len(outcomes), len(columns)))
    coefficients[free] = estimate.coefficients[:, columns]
    spread = np.kron(
        np.eye(len(outcomes))[1:, free], (np.array(columns)[:, None] == problem.kept) @ problem.basis
    )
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
