"""Newton's method, with cheaper quasi-Newton steps between evaluations of the information.

An ascent is a generator: it yields a question and is sent the answer. So `run_together` can serve
many models from each pass over the rows.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from mspd_pipeline.models.multinomial import sums
from mspd_pipeline.models.multinomial.problem import RIDGE, Estimate, Problem
from mspd_pipeline.models.multinomial.sums import Answer, Array, Positions, Question
from mspd_pipeline.models.rows import Rows

Result = TypeVar("Result")
Asking = Generator[Question, Answer, Result]

# An ascent that needs more has not converged. The hardest that do converge ask about 150 questions.
MAX_QUESTIONS = 400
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

    @cached_property
    def step(self) -> Array:
        return (self.inverse @ self.gradient.ravel()).reshape(self.position.shape)

    @property
    def decrement(self) -> float:
        return float(np.vdot(self.step, self.gradient))

    def meets(self, goal: Goal) -> bool:
        return 0 <= self.decrement <= goal.decrement and bool(np.linalg.norm(self.step) <= goal.step)

    def will_meet(self, goal: Goal, before: "_Point") -> bool:
        """Whether the next point meets the goal with room to spare, if progress keeps its pace."""
        step = float(np.linalg.norm(self.step))
        pace = self.decrement / before.decrement if before.decrement > 0 else np.inf
        if not (0 <= pace < 0.05 and step < 1e-3):
            return False
        return self.decrement * pace <= goal.decrement / 3 and step * np.sqrt(pace) <= goal.step / 3


@dataclass(frozen=True)
class Tilt:
    """slope · position - position' bend position / 2, which is added to the log-likelihood."""

    slope: Array
    bend: Array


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


def ascend(
    problem: Problem,
    position: Array,
    goal: Goal,
    inverse: Array | None = None,
    tilt: Tilt | None = None,
    questions: int | None = None,
) -> Asking[Estimate]:
    """Maximise the penalised log-likelihood. `inverse` is an estimate of the inverse information."""
    return _Ascent(problem, goal, tilt, questions or MAX_QUESTIONS).climb(position, inverse)


@dataclass
class _Ascent:
    problem: Problem
    goal: Goal
    tilt: Tilt | None
    questions_left: int

    def climb(self, position: Array, inverse: Array | None) -> Asking[Estimate]:
        problem, goal = self.problem, self.goal
        point = yield from self._evaluate(position, inverse)
        if not self.tilt and not point.objective >= 2 * problem.survey.llnull - 1:
            # A start far worse than no model at all would take longer to undo than to replace.
            inverse = None
            point = yield from self._evaluate(problem.null_position(), None)
        if inverse is not None:
            point, has_arrived = yield from self._quasi_newton(point, _QUASI_STEPS_FIRST)
            if point.meets(goal) and not goal.exact:
                return self._last_step(point)
            point = yield from self._refresh(point, has_arrived)
        previous = np.inf
        while not (point.meets(goal) or previous / 2 < point.decrement <= _ROUNDING_DECREMENT):
            if self.questions_left <= 0 or not np.isfinite(point.decrement):
                llf = point.objective + problem.penalty(point.position)
                return Estimate(problem, point.position, llf, point.inverse, False)
            previous = point.decrement
            point, has_arrived = yield from self._quasi_newton(point, _QUASI_STEPS_BETWEEN)
            point = yield from self._refresh(point, has_arrived)
        return self._last_step(point)

    def _last_step(self, point: _Point) -> Estimate:
        position = point.position + point.step
        llf = point.objective + point.decrement / 2 + self.problem.penalty(position)
        return Estimate(self.problem, position, llf, point.inverse, True)

    def _refresh(self, point: _Point, has_arrived: bool) -> Asking[_Point]:
        """The exact information, one step further on if that step is known to be tiny."""
        is_tiny = has_arrived and np.linalg.norm(point.step) < 1e-3
        return (yield from self._evaluate(point.position + point.step if is_tiny else point.position, None))

    def _evaluate(self, position: Array, inverse: Array | None) -> Asking[_Point]:
        """Without an inverse to carry on with, the information is computed."""
        problem, self.questions_left = self.problem, self.questions_left - 1
        llf, gradient, information = yield problem.question(position, inverse is None)
        objective = llf - problem.penalty(position)
        gradient = gradient @ problem.basis - RIDGE * position
        if self.tilt:
            bent = self.tilt.bend @ position.ravel()
            objective += float((self.tilt.slope - bent / 2) @ position.ravel())
            gradient += (self.tilt.slope - bent).reshape(position.shape)
        if information is not None:
            information += RIDGE * np.eye(problem.rank)
            inverse = inverted(information + self.tilt.bend if self.tilt else information)
        assert inverse is not None
        return _Point(position, objective, gradient, inverse)

    def _quasi_newton(self, point: _Point, steps: int) -> Asking[tuple[_Point, bool]]:
        """Also says whether the goal is met, or at this pace will be by the next step."""
        for _ in range(steps):
            if point.meets(self.goal):
                break
            before, reached = point, (yield from self._line_search(point))
            if reached is None:
                break
            point = _Point(reached.position, reached.objective, reached.gradient, _bfgs(point, reached))
            if self.goal.exact and point.will_meet(self.goal, before):
                return point, True
        return point, point.meets(self.goal)

    def _line_search(self, point: _Point) -> Asking[_Point | None]:
        """The point's step, shortened until it gains."""
        step = point.step
        longest = max(_LONGEST_STEP, float(np.linalg.norm(point.position)) / 2)
        step = step * (longest / max(longest, float(np.linalg.norm(step))))
        rounding = 1e-12 * (1 + abs(point.objective))
        for _ in range(min(_MAX_SHORTENINGS, self.questions_left)):
            trial = yield from self._evaluate(point.position + step, point.inverse)
            gain = trial.objective - point.objective
            slope, end_slope = np.vdot(step, point.gradient), np.vdot(step, trial.gradient)
            # The objective is concave, so slopes can tell where rounding hides the gain.
            is_gentle = gain > -rounding and end_slope > -0.8 * slope
            if end_slope >= 0 or gain > rounding + 0.1 * slope or is_gentle:
                return trial
            step *= np.clip(slope / (slope - end_slope), 0.2, 0.5) if slope > 0 else 0.2
        return None


def inverted(information: Array) -> Array:
    try:
        return cho_solve(cho_factor(information), np.eye(len(information)))
    except LinAlgError:  # rounding has outweighed the ridge
        values, vectors = np.linalg.eigh(information)
        return vectors / np.maximum(np.abs(values), RIDGE) @ vectors.T


def _bfgs(before: _Point, after: _Point) -> Array:
    """The inverse information, corrected to fit the change in gradient between two points."""
    moved, turned = (after.position - before.position).ravel(), (before.gradient - after.gradient).ravel()
    curvature = moved @ turned
    if curvature <= RIDGE / 2 * (moved @ moved):  # less than the ridge alone gives: rounding error
        return before.inverse
    expected = before.inverse @ turned
    cross = np.outer(moved, expected - moved * (1 + turned @ expected / curvature) / 2) / curvature
    return before.inverse - cross - cross.T
