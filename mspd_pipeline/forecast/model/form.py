"""The columns of a landmark logit, by name. Each is a driver, times a function of the months ahead, `h`.

A driver is of one of four kinds, and docs/forecast.md lists them:
  behaviour  the loan's arrears and record at the landmark;
  input      its other inputs then;
  clock      a count of months that runs on without any forecast, such as age;
  economy    a macro driver, at the month of the transition or at the landmark.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.model.economy import Economy
from mspd_pipeline.forecast.model.features import FAR, Array, Ints, age, feature, months_left
from mspd_pipeline.models.terms.design import Design, Number

Kind = Literal["behaviour", "input", "clock", "economy"]
INTERCEPT = "intercept"
NEAR_EXIT = "fade 4"  # the shape of every effect that is for loans near their exit
# These two are 0 throughout training. They carry no effect, only doubt.
BEYOND_LAGS, BEYOND_AGES = "beyond the longest lag", "beyond the oldest age"
AGE_BUMPS = {f"age, about {k}": k for k in (4, 9, 18, 36, 72)}
UNFORESEEN = "root of years ahead"
_SMALLEST_SIZE, _SIZE_DEVIATION = 0.02, 0.8  # of a loan over the mean loan, and of the log of that


def logged(column: str) -> str:
    """The name of a term that enters as the log of its ratio to its mean."""
    return f"log {column}"


class Column(NamedTuple):
    kind: Kind
    driver: str
    shape: str = ""  # the function of h
    near: bool = False  # also times the loan's nearness to its exit

    def __str__(self) -> str:
        return " × ".join(filter(None, ["nearness" * self.near, self.driver, self.shape]))


CONSTANT = Column("behaviour", INTERCEPT)


class Clock(NamedTuple):
    """A count of months that moves by `step` each month, and its drivers at readings 0 to FAR."""

    step: int
    drivers: dict[str, Array]

    def at(self, start: Ints, h: Ints) -> Ints:
        return np.clip(start + np.where(start < FAR, self.step, 0) * h, 0, FAR)


@dataclass(frozen=True)
class Form:
    state: str
    default_after: int
    probation: int
    longest: int  # the largest h that training supports. Effects are held there beyond it
    loan: Design  # the inputs
    macro: Economy
    oldest: int = FAR  # likewise for age
    input_limit: float = 1e9  # in deviations. One wild value must not give a wild PD

    def shapes(self, h: Ints) -> dict[str, Array]:
        held = np.minimum(h, self.longest)
        shapes = {"": np.ones(len(h))} | {f"fade {k}": np.exp(-held / k) for k in (2, 4, 9, 27, 81)}
        shapes |= {BEYOND_LAGS: np.log((h + 12) / (held + 12)), UNFORESEEN: np.sqrt(h / 12)}
        if self.state == "D":
            return shapes | {"in probation": (h < self.probation).astype(float)}
        # Arrears grow by one payment a month, so the first months' hazards are steps, not curves.
        return shapes | {f"month {k + 1}": (h == k).astype(float) for k in range(self.default_after)}

    def nearness(self, frame: pd.DataFrame) -> Array:
        """How far a loan is along the usual way out, from 0 to 1: to default from P, to cure from D."""
        if self.state == "D":
            served = np.nan_to_num(feature(frame, "months_since_breach"))
            return np.minimum(served / max(self.probation, 1), 1)
        steps = max(self.default_after - 1, 1)
        return np.minimum(np.nan_to_num(feature(frame, "payments_behind")), steps) / steps

    def arrears(self, frame: pd.DataFrame) -> dict[str, Array]:
        if self.state == "D":
            return {"in probation": (self.nearness(frame) > 0).astype(float)}
        behind = np.minimum(feature(frame, "payments_behind"), self.default_after - 1)
        return {f"{k} behind": (behind == k).astype(float) for k in range(1, self.default_after)}

    def record(self, frame: pd.DataFrame) -> dict[str, Array]:
        behind, steady = feature(frame, "payments_behind"), feature(frame, "months_at_delinquency")
        in_state, spell = feature(frame, "months_in_state"), feature(frame, "state_spell_number")
        changes, seen = feature(frame, "delinquency_changes"), feature(frame, "months_seen")
        record = {
            "log rolls_24": np.log1p(feature(frame, "rolls_24")),
            "delinquency_sd_6": feature(frame, "delinquency_sd_6"),
            # A rate, because a plain count grows with the panel's own length.
            "changes a year": np.log1p(12 * changes / (seen + 24)),
        }
        if self.state == "D":
            return record | {
                "log payments behind": np.log1p(behind),
                "new in default": np.exp(-in_state / 12),
                "defaulted before": (spell > 2).astype(float),
            }
        limit = np.where(feature(frame, "limit") > 0, feature(frame, "limit"), np.nan)
        return record | {
            "log months behind": (behind > 0) * np.log(steady),
            "lately caught up": ((behind == 0) & (changes > 0)) * np.exp(-steady / 6),
            "defaulted before": (spell > 1).astype(float),
            "lately cured": (spell > 1) * np.exp(-in_state / 12),
            # A clean record says less while it is short.
            "short record": np.exp(-seen / 12),
            "days into the month": np.nan_to_num(
                np.clip(feature(frame, "days_past_due") / 30 - behind, 0, 1)
            ),
            "use of limit": np.nan_to_num(np.clip(feature(frame, "balance") / limit, 0, 1.5) - 0.5),
        }

    def inputs(self, frame: pd.DataFrame) -> dict[str, Array]:
        values = self.loan.matrix(frame)
        for block, span in zip(self.loan.blocks, self.loan.spans.values(), strict=True):
            if isinstance(block, Number) and block.term == logged(block.column):
                over_mean = 1 + values[span] * block.scale / block.centre
                values[span] = np.log(np.maximum(over_mean, _SMALLEST_SIZE)) / _SIZE_DEVIATION
        values = np.clip(values[1:], -self.input_limit, self.input_limit)
        inputs = dict(zip(self.loan.names[1:], values, strict=True))
        return inputs | {name: np.sqrt(1 + inputs[term] ** 2) - 1.35 for name, term in self.bends.items()}

    @property
    def bends(self) -> dict[str, str]:
        """The drivers that let a straight-line input's two halves differ in slope, and their terms."""
        lines = [block.term for block in self.loan.blocks if isinstance(block, Number) and not block.knots]
        return {f"bend in {term}": term for term in lines}

    def loan_drivers(self, frame: pd.DataFrame) -> dict[tuple[Kind, str], Array]:
        behaviour = {INTERCEPT: np.ones(len(frame))} | self.arrears(frame) | self.record(frame)
        drivers: dict[tuple[Kind, str], Array] = {("behaviour", name): x for name, x in behaviour.items()}
        return drivers | {("input", name): x for name, x in self.inputs(frame).items()}

    @property
    def clocks(self) -> list[Clock]:
        """Age, months to maturity and months of probation. Every driver levels off."""
        months = np.arange(FAR + 1)
        held = np.minimum(months, self.oldest)
        ageing = {f"age, fade {k}": np.exp(-held / k) for k in (4, 12, 36)}
        ageing |= {name: np.exp(-2 * np.log((held + 3) / (k + 3)) ** 2) for name, k in AGE_BUMPS.items()}
        ageing[BEYOND_AGES] = np.log((months + 12) / (held + 12))
        maturing = {"last month of term": (months == 1) * 1.0, "past term": (months == 0) * 1.0}
        maturing |= {f"term left, fade {k}": np.exp(-months / k) for k in (6, 36)}
        serving = {
            "probation ends": (months == 1) * 1.0,
            "probation runs": ((months > 1) & (months < FAR)) * 1.0,
        }
        return [Clock(1, ageing), Clock(-1, maturing), Clock(-1, serving)][: 2 + (self.state == "D")]

    def readings(self, frame: pd.DataFrame) -> Ints:
        """Shaped (clocks, loans), at the landmark."""
        served = np.nan_to_num(feature(frame, "months_since_breach")).astype(np.int64)
        to_serve = np.where(served > 0, self.probation - served + 1, FAR)
        return np.stack([age(frame), months_left(frame), to_serve][: 2 + (self.state == "D")])

    def clock_drivers(self, frame: pd.DataFrame, h: Ints) -> dict[str, Array]:
        drivers: dict[str, Array] = {}
        for clock, start in zip(self.clocks, self.readings(frame), strict=True):
            now = clock.at(start, h)
            drivers |= {name: table[now] for name, table in clock.drivers.items()}
        return drivers

    def matrix(self, columns: Sequence[Column], frame: pd.DataFrame, h: Ints, macro: Array) -> Array:
        """Shaped (columns, pairs), for landmark rows and the economy's drivers for those pairs."""
        drivers = self.loan_drivers(frame)
        drivers |= {("economy", name): x for name, x in zip(self.macro.names, macro, strict=True)}
        drivers |= {("clock", name): x for name, x in self.clock_drivers(frame, h).items()}
        shapes, nearness, x = self.shapes(h), self.nearness(frame), np.empty((len(columns), len(h)))
        for row, column in zip(x, columns, strict=True):
            np.multiply(drivers[column.kind, column.driver], shapes[column.shape], out=row)
            if column.near:
                row *= nearness
        return x
