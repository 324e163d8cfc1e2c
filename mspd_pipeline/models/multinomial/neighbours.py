"""The log-likelihoods of many logits that resemble one already fitted, in about one pass over the rows each.

Every model is fitted on a pilot first. At the fitted model, the guide, the pilot's errors in the gradient
and the information can be measured. Once tilted to undo them, the pilot puts a model near the guide so
close to its optimum that one pass confirms it. Models further off take a few passes more.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigvalsh

from mspd_pipeline.models.multinomial import sums
from mspd_pipeline.models.multinomial.ascent import Goal, Tilt, ascend, inverted, run_together
from mspd_pipeline.models.multinomial.pilot import pilot_pays, pilot_sizes, thin
from mspd_pipeline.models.multinomial.problem import RIDGE, Estimate, Problem
from mspd_pipeline.models.multinomial.sums import Array
from mspd_pipeline.models.rows import Rows

# A model is near the guide if in no direction its information is this many times larger or smaller.
_NEAR = 4.0
_TILTED_QUESTIONS = 12
# The information costs as much as one model's pass for about this many of its columns squared.
_SQUARES_PER_PASS = 80


@dataclass(frozen=True)
class Slopes:
    """The log-likelihood's derivatives at one position, flattened."""

    gradient: Array
    information: Array | None

    @classmethod
    def measure(cls, rows: Rows, problem: Problem, position: Array, with_information: bool) -> "Slopes":
        [answer] = sums.answer(rows, problem.occurring, [problem.question(position, with_information)])
        return cls((answer.gradient @ problem.basis).ravel(), answer.information)


def fit_neighbours(
    rows: Rows,
    problems: Sequence[Problem],
    starts: Sequence[Array],
    guide: Estimate,
    tolerance: float,
    at_guide: Slopes | None = None,
) -> list[Estimate]:
    """Fit until twice each log-likelihood is within `tolerance`. The coefficients are less exact.

    `at_guide` saves a pass, where the guide has every model's columns and its derivatives are known.
    """
    live = [(problem, start) for problem, start in zip(problems, starts, strict=True) if problem.rank]
    # Under separation the log-likelihood still moves with a long step that the ridge all but cancels.
    goal = Goal(tolerance, step=tolerance / (1000 * RIDGE))
    size = max((pilot_sizes(problem)[1] for problem, _ in live), default=0)
    if live and pilot_pays(guide.problem, size):
        ascents = [
            ascend(near.problem, near.position, replace(goal, exact=False), near.inverse)
            for near in _on_pilot(rows, live, guide, goal, size, at_guide)
        ]
    else:
        ascents = [ascend(problem, start, goal) for problem, start in live]
    fitted = iter(run_together(rows, guide.problem.occurring, ascents))
    return [next(fitted) if problem.rank else problem.nothing_to_fit() for problem in problems]


def _on_pilot(
    rows: Rows,
    models: Sequence[tuple[Problem, Array]],
    guide: Estimate,
    goal: Goal,
    size: int,
    exact: Slopes | None,
) -> list[Estimate]:
    every, occurring = guide.problem, guide.problem.occurring
    if exact is None:
        columns = {*guide.problem.kept, *(column for problem, _ in models for column in problem.kept)}
        every = Problem.of(every.survey, sorted(columns))
    anchor = every.nearest(guide.coefficients)
    pilot = thin(rows, [every.null_estimate(), *([guide] if guide.problem.rank else [])], size)
    sampled = Slopes.measure(pilot, every, anchor, with_information=True)
    assert sampled.information is not None

    insides = [problem.within(every) for problem, _ in models]
    informations = [
        inside.T @ sampled.information @ inside + RIDGE * np.eye(inside.shape[1]) for inside in insides
    ]
    ascents = [
        ascend(problem, start, goal, inverted(information))
        for (problem, start), information in zip(models, informations, strict=True)
    ]
    fits = run_together(pilot, occurring, ascents)
    near = [number for number, fit in enumerate(fits) if _is_near(fit, informations[number])]
    if not near:
        return fits

    worth_it = len(near) > len(every.kept) ** 2 / _SQUARES_PER_PASS
    exact = exact or Slopes.measure(rows, every, anchor, with_information=worth_it)
    bend = 0 * sampled.information if exact.information is None else exact.information - sampled.information
    slope, close = (
        exact.gradient - sampled.gradient + bend @ anchor.ravel(),
        Goal(goal.decrement / 10, goal.step, False),
    )
    ascents = []
    for number in near:
        fit, inside = fits[number], insides[number]
        tilt = Tilt(slope @ inside, inside.T @ bend @ inside)
        inverse = inverted(inverted(fit.inverse) + tilt.bend)
        ascents.append(ascend(fit.problem, fit.position, close, inverse, tilt, _TILTED_QUESTIONS))
    for number, tilted in zip(near, run_together(pilot, occurring, ascents), strict=True):
        if tilted.converged:
            fits[number] = tilted
    return fits


def _is_near(fit: Estimate, information_at_guide: Array) -> bool:
    if not fit.converged:
        return False
    values, vectors = np.linalg.eigh(fit.inverse)
    root = vectors * np.sqrt(np.abs(values))
    ratios = eigvalsh(root.T @ information_at_guide @ root)
    return bool(ratios[0] > 1 / _NEAR and ratios[-1] < _NEAR)
