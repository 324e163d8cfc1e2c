"""Whether dates stand for months, quarters or years, and which month each of them ends in."""

from collections.abc import Collection
from typing import Literal

from mspd_pipeline.ingest.values.dates import Moment

Frequency = Literal["monthly", "quarterly", "annual"]
STEPS: dict[Frequency, int] = {"monthly": 1, "quarterly": 3, "annual": 12}


def longest_step(frequency: Frequency) -> int:
    """The months between two observations that interpolation may bridge."""
    return max(3, STEPS[frequency])


def frequency_of(months: Collection[int], moments: Collection[Moment]) -> Frequency:
    """`months` are those in which one series has a value, and `moments` all the dates of its table."""
    spans, distinct = {moment.span for moment in moments}, set(months)
    if spans == {"year"} or (len(distinct) > 2 and len({month % 12 for month in distinct}) == 1):
        return "annual"
    if spans == {"quarter"} or (len(distinct) > 1 and len({month % 3 for month in distinct}) == 1):
        return "quarterly"
    return "monthly"


def months_to_end(frequency: Frequency, months: Collection[int], moments: Collection[Moment]) -> int:
    """What to add to periods that are dated by their start, so that none is used before it has ended."""
    step = STEPS[frequency]
    starts = all(month % step == 0 for month in months) and all(moment.day in (None, 1) for moment in moments)
    return step - 1 if starts else 0
