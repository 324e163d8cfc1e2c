"""Months as whole numbers (year * 12 + month - 1), so that a lag or a gap is a subtraction."""

import re
from collections.abc import Iterable
from functools import cache

from mspd_pipeline.domain.errors import InputError


@cache
def month_number(label: str) -> int:
    """The number of a month written as YYYY-MM."""
    match = re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])", label.strip())
    if match is None:
        raise InputError(f'"{label}" is not a month. Write it as YYYY-MM, for example 2019-12.')
    return int(match[1]) * 12 + int(match[2]) - 1


def month_label(number: int) -> str:
    """A month's number as YYYY-MM."""
    year, month = divmod(int(number), 12)
    return f"{year:04d}-{month + 1:02d}"


def describe_months(numbers: Iterable[int]) -> str:
    """Months as runs: "2019-01 to 2019-03, 2019-07"."""
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(
        month_label(first) if first == last else f"{month_label(first)} to {month_label(last)}"
        for first, last in runs
    )
