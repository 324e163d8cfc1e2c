"""The landmark logit: a loan's monthly chance of leaving its state, `h` months after its inputs were seen.

The log-odds of each exit add up three parts:
  loan inputs at the landmark, each times functions of h that fade at different speeds;
  clocks that run on without any forecast, such as age;
  the economy, at the month of the transition and at the landmark.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.forecast.economy import Economy
from mspd_pipeline.models.multinomial.solution import Solution
from mspd_pipeline.models.terms.design import Design

Array = NDArray[np.float64]
Ints = NDArray[np.int64]

# Frames carry these features with a leading underscore.
FEATURES = (
    "payments_behind",
    "rolls_24",
    "delinquency_sd_6",
    "delinquency_changes",
    "months_at_delinquency",
    "months_since_breach",
    "state_spell_number",
    "months_in_state",
    "months_seen",
    "age",
    "term",
)
FAR = 1000  # a clock's reading when its event is unknown, or too far off to matter
NEAR_EXIT_FADE = 4
# Ridge penalties: next to none on the shape of the hazard, and a mild one on the inputs' effects.
_FREE, _SHRUNK = 1e-3, 1.0


class Effect(NamedTuple):
    """One loan input, and the functions of h that it is multiplied by."""

    name: str
    values: Array
    shapes: tuple[str, ...]
    penalty: float


class Clock(NamedTuple):
    """A count of months that moves by `step` each month, and its columns at readings 0 to FAR."""

    readings: Ints
    step: int
    columns: dict[str, Array]

    def at(self, h: Ints) -> Ints:
        """Readings `h` months on. Broadcasts over the loans along the first axis."""
        start = self.readings.reshape(-1, *[1] * (np.ndim(h) - 1))
        return np.clip(start + np.where(start < FAR, self.step, 0) * h, 0, FAR)


@dataclass(frozen=True)
class Form:
    state: str
    default_after: int
    probation: int
    longest: int  # the largest h in training; effects are held there beyond it
    loan: Design  # inputs other than behaviour
    macro: Economy

    def shapes(self, h: Ints) -> dict[str, Array]:
        held = np.minimum(h, self.longest)
        shapes = {"": np.ones(len(h))} | {
            f"fade {months}": np.exp(-held / months) for months in (2, 4, 9, 27, 81)
        }
        if self.state == "D":
            return shapes | {"in probation": (h < self.probation).astype(float)}
        # Arrears grow by one payment a month, so the first months' hazards are steps, not curves.
        return shapes | {f"month {k + 1}": (h == k).astype(float) for k in range(self.default_after)}

    def nearness(self, frame: pd.DataFrame) -> Array:
        """How far a loan is along the usual way out, from 0 to 1: to default from P, to cure from D."""
        if self.state == "D":
            return np.minimum(
                np.nan_to_num(_feature(frame, "months_since_breach")) / max(self.probation, 1), 1
            )
        steps = max(self.default_after - 1, 1)
        return np.minimum(_feature(frame, "payments_behind"), steps) / steps

    def effects(self, frame: pd.DataFrame) -> list[Effect]:
        every = tuple(self.shapes(np.zeros(1, np.int64)))
        near, behind = self.nearness(frame), _feature(frame, "payments_behind")
        effects = [Effect("intercept", np.ones(len(frame)), tuple(s for s in every if s != "fade 4"), _FREE)]
        classes = {"in probation": near > 0}
        if self.state == "P":
            top = self.default_after - 1
            classes = {f"{k} behind": behind == k if k < top else behind >= k for k in range(1, top + 1)}
        steps = tuple(s for s in every if s not in ("", "fade 4", "fade 81"))
        effects += [Effect(name, member.astype(float), steps, _FREE) for name, member in classes.items()]

        history = self._history(frame)
        inputs = dict(zip(self.loan.names[1:], self.loan.matrix(frame)[1:], strict=True))
        effects += [Effect(name, x, ("fade 4", "fade 27", "fade 81"), _SHRUNK) for name, x in history.items()]
        effects += [Effect(name, x, ("", "fade 27"), _SHRUNK) for name, x in inputs.items()]
        # A loan that is nearly out needs fewer things to go wrong, so its other inputs weigh less.
        fade = (f"fade {NEAR_EXIT_FADE}",)
        return effects + [
            Effect(f"nearness × {n}", near * x, fade, _SHRUNK) for n, x in [*history.items(), *inputs.items()]
        ]

    def _history(self, frame: pd.DataFrame) -> dict[str, Array]:
        behind, steady = _feature(frame, "payments_behind"), _feature(frame, "months_at_delinquency")
        in_state, spell = _feature(frame, "months_in_state"), _feature(frame, "state_spell_number")
        changes = _feature(frame, "delinquency_changes")
        history = {
            "log rolls_24": np.log1p(_feature(frame, "rolls_24")),
            "delinquency_sd_6": _feature(frame, "delinquency_sd_6"),
            # A rate, because a plain count grows with the panel's own length.
            "changes a year": np.log1p(12 * changes / (_feature(frame, "months_seen") + 24)),
        }
        if self.state == "D":
            return history | {
                "log payments behind": np.log1p(behind),
                "new in default": np.exp(-in_state / 12),
                "defaulted before": (spell > 2).astype(float),
            }
        return history | {
            "log months behind": (behind > 0) * np.log(steady),
            "lately caught up": ((behind == 0) & (changes > 0)) * np.exp(-steady / 6),
            "defaulted before": (spell > 1).astype(float),
            "lately cured": (spell > 1) * np.exp(-in_state / 12),
        }

    def clocks(self, frame: pd.DataFrame) -> list[Clock]:
        """Every clock's columns level off, so no age or term is extrapolated far."""
        months = np.arange(FAR + 1)
        age = _feature(frame, "age")
        left = np.nan_to_num(_feature(frame, "term") - age, nan=FAR)
        age = np.where(np.isnan(age), _feature(frame, "months_seen") - 1, age)
        ageing = {f"age, fade {scale}": np.exp(-months / scale) for scale in (4, 12, 36)}
        maturing = {"last month of term": (months == 1) * 1.0, "past term": (months == 0) * 1.0}
        maturing |= {f"term left, fade {scale}": np.exp(-months / scale) for scale in (6, 36)}
        clocks = [
            Clock(age.astype(np.int64), 1, ageing),
            Clock(np.minimum(left, FAR).astype(np.int64), -1, maturing),
        ]
        if self.state == "D":
            served = np.nan_to_num(_feature(frame, "months_since_breach")).astype(np.int64)
            columns = {
                "probation ends": (months == 1) * 1.0,
                "probation runs": ((months > 1) & (months < FAR)) * 1.0,
            }
            clocks.append(Clock(np.where(served > 0, self.probation - served + 1, FAR), -1, columns))
        return clocks

    def columns(self, frame: pd.DataFrame) -> dict[str, float]:
        """The name and ridge penalty of each row of `matrix`."""
        columns = [
            (f"{e.name} × {s}" if s else e.name, e.penalty) for e in self.effects(frame) for s in e.shapes
        ]
        columns += [(name, _SHRUNK / 10) for clock in self.clocks(frame) for name in clock.columns]
        columns += [(name, _SHRUNK) for name in self.macro.names]
        columns += [(f"nearness × {name} × fade {NEAR_EXIT_FADE}", _SHRUNK) for name in self.macro.names]
        return {f"{place + 1}. {name}": penalty for place, (name, penalty) in enumerate(columns)}

    def matrix(self, frame: pd.DataFrame, h: Ints, macro: Array) -> Array:
        """Shaped (columns, pairs), for landmark rows and the economy's columns for those pairs."""
        shapes = self.shapes(h)
        rows = [effect.values * shapes[shape] for effect in self.effects(frame) for shape in effect.shapes]
        for clock in self.clocks(frame):
            readings = clock.at(h)
            rows += [column[readings] for column in clock.columns.values()]
        return np.vstack([*rows, macro, macro * (self.nearness(frame) * shapes[f"fade {NEAR_EXIT_FADE}"])])


@dataclass(frozen=True)
class Landmark:
    """A fitted form. Its exits are the solution's outcomes after the first, which is staying."""

    form: Form
    solution: Solution

    @property
    def macro_coefficients(self) -> tuple[Array, Array]:
        """Each shaped (exits, macro columns): for every loan, and in addition for one near its exit."""
        size, exits = len(self.form.macro.names), self.solution.coefficients[1:]
        last = exits.shape[1]
        return exits[:, last - 2 * size : last - size], exits[:, last - size :]

    def to_json(self) -> dict[str, Any]:
        designs = {"loan": self.form.loan.to_json(), "macro": self.form.macro.to_json()}
        return {"form": vars(self.form) | designs, "solution": self.solution.to_json()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Landmark":
        form = stored["form"]
        designs = {"loan": Design.from_json(form["loan"]), "macro": Economy.from_json(form["macro"])}
        return cls(Form(**{**form, **designs}), Solution.from_json(stored["solution"]))


def _feature(frame: pd.DataFrame, name: str) -> Array:
    return np.asarray(frame[f"_{name}"].to_numpy(), dtype=np.float64)
