"""A fitted landmark logit: a loan's monthly odds of each exit, `h` months after its inputs were seen.

log-odds = those of the roll rates + columns × coefficients + the book's recent level
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.model.economy import Economy
from mspd_pipeline.forecast.model.features import Array, Ints
from mspd_pipeline.forecast.model.form import CONSTANT, NEAR_EXIT, Column, Form
from mspd_pipeline.forecast.model.roll_rates import RollRates
from mspd_pipeline.models.terms.design import Design

# A drift acts mostly on the first missed payment, which a loan near default has behind it.
SPARED_NEAR_DEFAULT = 0.7


@dataclass(frozen=True, eq=False)
class Landmark:
    form: Form
    columns: tuple[Column, ...]
    coefficients: Array  # (exits, columns)
    covariance: Array  # (exits × columns, exits × columns)
    roll_rates: RollRates | None = None
    first_month: int = 0
    level: Array | None = None  # (exits, months) from first_month, and held at both ends
    converged: bool = True

    @classmethod
    def of_roll_rates(cls, form: Form, roll_rates: RollRates) -> "Landmark":
        """The roll rates as they are."""
        return cls(form, (CONSTANT,), np.zeros((3, 1)), np.zeros((3, 3)), roll_rates)

    def coefficients_of(self, column: Column) -> Array:
        """For each exit. A column that the model lacks has none."""
        return self._by_column.get(column, np.zeros(len(self.coefficients)))

    @cached_property
    def _by_column(self) -> dict[Column, Array]:
        return dict(zip(self.columns, self.coefficients.T, strict=True))

    def macro_coefficients(self, near: bool = False) -> Array:
        """Shaped (exits, the economy's drivers): for every loan, or in addition for one near its exit."""
        columns = [Column("economy", name, NEAR_EXIT * near, near) for name in self.form.macro.names]
        return np.reshape([self.coefficients_of(column) for column in columns], (-1, 3)).T

    def drift(self, landmark: Ints | int, h: Ints, nearness: Array | float) -> Array:
        """The level's part in the log-odds, shaped (exits, pairs)."""
        if self.level is None:
            return np.zeros((3, len(h)))
        level = self.level.take(landmark + h - self.first_month, axis=1, mode="clip")
        return level * felt_share(self.form, h, nearness)

    def offset(self, frame: pd.DataFrame, landmark: Ints | int, h: Ints) -> Array:
        """The log-odds without the columns, shaped (exits, pairs)."""
        drift = self.drift(landmark, h, self.form.nearness(frame))
        return drift + (self.roll_rates.for_loans(frame, h) if self.roll_rates else 0)

    def to_json(self) -> dict[str, Any]:
        return {
            "form": vars(self.form) | {"loan": self.form.loan.to_json(), "macro": self.form.macro.to_json()},
            "columns": self.columns,
            "coefficients": self.coefficients.tolist(),
            "covariance": [
                [*map(int, at), self.covariance[*at]] for at in np.argwhere(np.triu(self.covariance))
            ],
            "roll_rates": self.roll_rates and self.roll_rates.to_json(),
            "first_month": self.first_month,
            "level": None if self.level is None else self.level.tolist(),
            "converged": self.converged,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Landmark":
        coefficients = np.array(stored["coefficients"])
        covariance, cells = np.zeros((coefficients.size,) * 2), np.reshape(stored["covariance"], (-1, 3))
        first, second = cells[:, :2].astype(int).T
        covariance[first, second] = covariance[second, first] = cells[:, 2]
        return cls(
            form_from_json(stored["form"]),
            tuple(Column(*column) for column in stored["columns"]),
            coefficients,
            covariance,
            stored["roll_rates"] and RollRates.from_json(stored["roll_rates"]),
            stored["first_month"],
            stored["level"] and np.array(stored["level"]),
            stored["converged"],
        )


def felt_share(form: Form, h: Ints, nearness: Array | float) -> Array:
    """How much of the level acts on a loan."""
    return 1 - SPARED_NEAR_DEFAULT * (form.state == "P") * nearness * np.exp(-h / 4)


def form_from_json(stored: Mapping[str, Any]) -> Form:
    designs = {"loan": Design.from_json(stored["loan"]), "macro": Economy.from_json(stored["macro"])}
    return Form(**{**stored, **designs})
