"""Likelihood-ratio tests of a multinomial logit's terms, with all the reduced models fitted together."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.models.multinomial import sums
from mspd_pipeline.models.multinomial.neighbours import Slopes, fit_neighbours
from mspd_pipeline.models.multinomial.problem import RIDGE, Estimate, Problem
from mspd_pipeline.models.multinomial.solution import Solution
from mspd_pipeline.models.multinomial.sums import Array
from mspd_pipeline.models.rows import Rows

TOLERANCE = 1e-4


def drop_each(rows: Rows, solution: Solution, spans: Mapping[str, slice]) -> pd.DataFrame:
    """A term that the others can stand in for has no degrees of freedom, and no p-value."""
    survey = sums.survey(rows, len(solution.outcomes))
    every = range(len(survey.moments))
    full, at_full = _as_estimate(rows, Problem.of(survey, every), solution)
    problems = [Problem.of(survey, [c for c in every if c not in every[span]]) for span in spans.values()]
    starts = [_start(full, problem) for problem in problems]
    records = []
    for term, reduced in zip(
        spans, fit_neighbours(rows, problems, starts, full, TOLERANCE, at_full), strict=True
    ):
        df = solution.rank - reduced.problem.rank
        statistic = max(0.0, 2 * (solution.llf - reduced.llf)) if df else 0.0
        p_value = chdtrc(df, statistic) if df else np.nan
        records.append((term, df, statistic, p_value, solution.converged and reduced.converged))
    return pd.DataFrame(records, columns=["term", "df", "statistic", "p_value", "converged"])


def _as_estimate(rows: Rows, problem: Problem, solution: Solution) -> tuple[Estimate, Slopes]:
    """The solution and its slopes in the problem's coordinates, once it is shown to belong to these rows."""
    free, kept = problem.occurring[1:], problem.kept
    coefficients = solution.coefficients[free]
    belongs = solution.rank == problem.rank and np.allclose(solution.counts, problem.survey.counts, 1e-9, 0)
    gradient = np.zeros((len(free), len(kept)))
    if belongs and problem.rank:
        question = sums.Question(kept, coefficients[:, kept])
        [(llf, gradient, _)] = sums.answer(rows, problem.occurring, [question])
        belongs = abs(llf - solution.llf) <= TOLERANCE + 1e-10 * abs(llf)
    if not belongs:
        raise InputError("These are not the rows that the model was fitted on. The tests need the same rows.")
    whitening = np.zeros((len(kept), len(solution.aliased)))
    whitening[:, kept] = np.linalg.inv(problem.basis)
    change = np.kron(np.eye(len(solution.outcomes))[free, 1:], whitening)
    inverse = change @ solution.covariance @ change.T
    information = np.linalg.inv(inverse) - RIDGE * np.eye(problem.rank)
    estimate = Estimate(problem, coefficients @ whitening.T, solution.llf, inverse, solution.converged)
    return estimate, Slopes((gradient @ problem.basis).ravel(), information)


def _start(full: Estimate, reduced: Problem) -> Array:
    """The best of the reduced model's positions on the full model's quadratic approximation."""
    inside = reduced.within(full.problem)
    outside = np.linalg.svd(inside).U[:, reduced.rank :]
    leaning, position = full.inverse @ outside, full.position.ravel()
    position = position - leaning @ np.linalg.lstsq(outside.T @ leaning, outside.T @ position)[0]
    return (position @ inside).reshape(len(full.position), len(reduced.kept))
