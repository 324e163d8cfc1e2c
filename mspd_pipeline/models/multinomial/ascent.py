"""Newton's method, with cheaper quasi-Newton steps between evaluations of the information.

An ascent is a generator: it yields a question and is sent the answer. So `run_together` can serve
many models from each pass over the rows.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from mspd_pipeline.models.multinomial import sums
from mspd_pipeline.models.multinomial.problem import RIDGE, Estimate, Problem
from mspd_pipeline.models.multinomial.sums import Answer, Array, Positions, Question
from mspd_pipeline.models.rows import Rows

Result = TypeVar("Result")
Asking = Generator[Question, Answer, Result]

MAX_NEWTON_STEPS = 100
_QUASI_STEPS_BETWEEN = 4
_QUASI_STEPS_FIRST = 12
_MAX_SHORTENINGS = 30
_LONGEST_STEP = 10.0
# A decrement below this that has stopped shrinking is rounding error.
_ROUNDING_DECREMENT = 1e-10


@dataclass(frozen=True)
class Goal:
    """An ascent has converged when its next step is within both limits. That step is then taken."""

    decrement: float  # gradient · step, which is twice the log-likelihood left to gain
    step: float = np.inf  # the root mean square change in the log-odds
    exact: bool = True  # False accepts a step that rests on estimated information


@dataclass(frozen=True)
class _Point:
    position: Array
    objective: float  # the log-likelihood less the penalty
    gradient: Array
    inverse: Array

    @property
    def step(self) -> Array:
        return (self.inverse @ self.gradient.ravel()).reshape(self.position.shape)

    @property
    def decrement(self) -> float:
        return float(np.vdot(self.step, self.gradient))

    def meets(self, goal: Goal) -> bool:
        return 0 <= self.decrement <= goal.decrement and bool(np.linalg.norm(self.step) <= goal.step)


def run_together(rows: Rows, occurring: Positions, ascents: Sequence[Asking[Estimate]]) -> list[Estimate]:
    estimates: dict[int, Estimate] = {}
    questions = {number: next(ascent) for number, ascent in enumerate(ascents)}
    while questions:
        answers = sums.answer(rows, occurring, list(questions.values()))
        for number, answer in zip(list(questions), answers, strict=True):
            try:
                questions[number] = ascents[number].send(answer)
            except StopIteration as finished:
                estimates[number] = finished.value
                del questions[number]
    return [estimates[number] for number in range(len(ascents))]


def ascend(problem: Problem, position: Array, goal: Goal, inverse: Array | None = None) -> Asking[Estimate]:
    """Maximise the penalised log-likelihood. `inverse` is an estimate of the inverse information."""
    point = yield from _evaluate(problem, position, inverse)
    if point.objective < 2 * problem.survey.llnull - 1 and not np.array_equal(
        position, problem.null_position()
    ):
        # A start far worse than no model at all would take longer to undo than to replace.
        return (yield from ascend(problem, problem.null_position(), goal))
    if inverse is not None:
        point = yield from _quasi_newton(problem, point, goal, _QUASI_STEPS_FIRST)
        if point.meets(goal) and not goal.exact:
            return _last_step(problem, point)
        point = yield from _refresh(problem, point, goal)
    previous = np.inf
    for _ in range(MAX_NEWTON_STEPS):
        if point.meets(goal) or previous / 2 < point.decrement <= _ROUNDING_DECREMENT:
            return _last_step(problem, point)
        previous = point.decrement
        point = yield from _quasi_newton(problem, point, goal, _QUASI_STEPS_BETWEEN)
        point = yield from _refresh(problem, point, goal)
    return Estimate(
        problem, point.position, point.objective + problem.penalty(point.position), point.inverse, False
    )


def _last_step(problem: Problem, point: _Point) -> Estimate:
    position = point.position + point.step
    llf = point.objective + point.decrement / 2 + problem.penalty(position)
    return Estimate(problem, position, llf, point.inverse, True)


def _refresh(problem: Problem, point: _Point, goal: Goal) -> Asking[_Point]:
    """The exact information, one step further on if that step is known to be tiny."""
    is_tiny = point.meets(goal) and np.linalg.norm(point.step) < 1e-3
    return (yield from _evaluate(problem, point.position + point.step if is_tiny else point.position, None))


def _evaluate(problem: Problem, position: Array, inverse: Array | None) -> Asking[_Point]:
    """Without an inverse to carry on with, the information is computed."""
    basis = problem.basis
    llf, gradient, information = yield Question(
        problem.kept, position @ basis.T, basis if inverse is None else None
    )
    if information is not None:
        inverse = _inverted(information + np.kron(np.eye(len(position)), problem.ridge))
    assert inverse is not None
    return _Point(
        position, llf - problem.penalty(position), gradient @ basis - position @ problem.ridge, inverse
    )


def _inverted(information: Array) -> Array:
    try:
        return cho_solve(cho_factor(information), np.eye(len(information)))
    except LinAlgError:  # rounding has outweighed the ridge
        values, vectors = np.linalg.eigh(information)
        return vectors / np.maximum(np.abs(values), RIDGE) @ vectors.T


def _quasi_newton(problem: Problem, point: _Point, goal: Goal, steps: int) -> Asking[_Point]:
    for _ in range(steps):
        if point.meets(goal):
            break
        reached = yield from _line_search(problem, point)
        if reached is None:
            break
        point = _Point(reached.position, reached.objective, reached.gradient, _bfgs(point, reached))
    return point


def _line_search(problem: Problem, point: _Point) -> Asking[_Point | None]:
    """The point's step, shortened until it gains."""
    step = point.step
    longest = max(_LONGEST_STEP, float(np.linalg.norm(point.position)) / 2)
    step *= longest / max(longest, float(np.linalg.norm(step)))
    rounding = 1e-12 * (1 + abs(point.objective))
    for _ in range(_MAX_SHORTENINGS):
        trial = yield from _evaluate(problem, point.position + step, point.inverse)
        gain = trial.objective - point.objective
        slope, end_slope = np.vdot(step, point.gradient), np.vdot(step, trial.gradient)
        # The objective is concave, so slopes can tell where rounding hides the gain.
        if end_slope >= 0 or gain > rounding + 0.1 * slope or (gain > -rounding and end_slope > -0.8 * slope):
            return trial
        step *= np.clip(slope / (slope - end_slope), 0.2, 0.5) if slope > 0 else 0.2
    return None


def _bfgs(before: _Point, after: _Point) -> Array:
    """The inverse information, corrected to fit the change in gradient between two points."""
    moved, turned = (after.position - before.position).ravel(), (before.gradient - after.gradient).ravel()
    curvature = moved @ turned
    if curvature <= RIDGE / 2 * (moved @ moved):  # less than the ridge alone gives: rounding error
        return before.inverse
    expected = before.inverse @ turned
    cross = np.outer(moved, expected - moved * (1 + turned @ expected / curvature) / 2) / curvature
    return before.inverse - cross - cross.T
