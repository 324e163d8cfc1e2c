"""What a rule is, and how one of its cases gets a status."""

import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import pandas as pd

from mspd_pipeline.report.formats import counted, fixed
from mspd_pipeline.report.published import FEW_EVENTS, Published

Status = Literal["attention", "not_evaluated", "passed"]
CALIBRATED = (0.8, 1.25)  # actual over expected
CALIBRATED_IN_WORDS = f"between {CALIBRATED[0]} and {CALIBRATED[1]}"
NO_MONTH_END = "No month-end has passed since the fit."


class Case(NamedTuple):
    """One thing that a rule judged, such as a transition."""

    status: Status
    words: str


class Rule(NamedTuple):
    name: str
    section: str
    threshold: str
    cases: Callable[[Published], Iterable[Case]]
    absent: str = "There is no result to judge."


def judged(subject: str, passed: bool, figure: str, *values: float, events: float = math.inf) -> Case:
    """`values` are those that the verdict rests on."""
    if not events >= FEW_EVENTS:
        return Case("not_evaluated", f"{subject} ({counted(events, 'event')})")
    if any(pd.isna(value) for value in values):
        return Case("not_evaluated", f"{subject} (no result)")
    return Case("passed" if passed else "attention", f"{subject} ({figure})")


def judged_ratio(subject: str, ratio: float, events: int, surely_out: bool) -> Case:
    """However few the events, a miss that chance cannot explain needs attention."""
    if surely_out:
        return Case("attention", f"{subject} ({fixed(2)(ratio)})")
    return judged(subject, CALIBRATED[0] <= ratio <= CALIBRATED[1], fixed(2)(ratio), ratio, events=events)
