"""Which columns each form of the forecast model has, and how large their effects usually are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.fitting.shrinkage import Prior
from mspd_pipeline.forecast.model.form import (
    AGE_BUMPS,
    BEYOND_AGES,
    BEYOND_LAGS,
    CONSTANT,
    INTERCEPT,
    NEAR_EXIT,
    UNFORESEEN,
    Column,
    Form,
)

# From the richest to the simplest. A form that fails its checks gives way to the next.
FULL, BEHAVIOUR, ROLL_RATES = FORMS = ("full", "behaviour only", "roll rates")
DRIFT_TO_COME = Column("behaviour", INTERCEPT, UNFORESEEN)
# No data bear on these. Each is the deviation of the log-odds for a unit of its column.
DOUBTS = {Column("behaviour", INTERCEPT, BEYOND_LAGS): 0.25, Column("clock", BEYOND_AGES): 0.4}
_CYCLE_DOUBT = 0.3  # as a share of the expected effect


class _Entry(NamedTuple):
    column: Column
    group: str  # whose members are shrunk alike; none where the deviation is fixed
    deviation: float


def choose_columns(
    form: Form, name: str, frame: pd.DataFrame, cycle: float
) -> tuple[tuple[Column, ...], Prior]:
    """`frame` holds the training rows. `cycle` is the credit cycle's expected effect, if it has one."""
    entries = [_Entry(CONSTANT, "", 1.0)]
    if name != ROLL_RATES:
        entries += _behaviour(form, frame)
    if name == FULL:
        entries += [*_inputs(form), *_clocks(form)]
    group, deviation = ("", 0.03 + _CYCLE_DOUBT * cycle) if cycle else ("economy", 0.2)
    for driver in form.macro.names:
        entries.append(_Entry(Column("economy", driver), group, deviation))
        entries.append(_Entry(Column("economy", driver, NEAR_EXIT, True), group, deviation))
    columns, groups, deviations = zip(*entries, strict=True)
    return columns, Prior(np.array(deviations), pd.factorize(np.array(groups))[0])


def _behaviour(form: Form, frame: pd.DataFrame) -> Iterator[_Entry]:
    steps = [f"month {k + 1}" for k in range(form.default_after)] if form.state == "P" else ["in probation"]
    for driver in (INTERCEPT, *form.arrears(frame)):
        for shape in ("fade 2", "fade 9", "fade 27", *steps):
            yield _Entry(Column("behaviour", driver, shape), "arrears", 0.3)
    for driver in (driver for driver, values in form.record(frame).items() if np.ptp(values)):
        for shape in ("fade 4", "fade 27", "fade 81"):
            yield _Entry(Column("behaviour", driver, shape), f"record {driver}", 0.35)
        yield _Entry(Column("behaviour", driver, NEAR_EXIT, True), f"record {driver}", 0.35)


def _inputs(form: Form) -> Iterator[_Entry]:
    for block in form.loan.blocks:
        for driver in block.names:
            yield _Entry(Column("input", driver), f"input {block.term}", 0.2)
            yield _Entry(Column("input", driver, "fade 27"), f"input {block.term}", 0.15)
            # A loan that is nearly out needs fewer things to go wrong, so its other inputs weigh less.
            yield _Entry(Column("input", driver, NEAR_EXIT, True), f"input {block.term}", 0.15)
    yield from (_Entry(Column("input", driver), "bends", 0.1) for driver in form.bends)


def _clocks(form: Form) -> Iterator[_Entry]:
    for place, clock in enumerate(form.clocks):
        for driver in (driver for driver in clock.drivers if driver != BEYOND_AGES):
            bump = driver in AGE_BUMPS
            yield _Entry(Column("clock", driver), f"clock {place} {bump}", 0.2 if bump else 0.5)
