"""The macro columns of a landmark logit: a credit-cycle index, or the terms that the user named."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mspd_pipeline.domain.inputs import split_lag
from mspd_pipeline.models.monthly import at_months
from mspd_pipeline.models.terms.design import Design

Array = NDArray[np.float64]
CYCLE = "credit cycle"
_LANDMARK_FADE = 9
_ADVERSE = {"policy_rate": 1, "inflation": 1, "debt_to_income": 1}
_ADVERSE |= {"gdp_growth": -1, "income_growth": -1, "employment_growth": -1}


def usual_sign(name: str) -> int:
    """1 where a rise in a series usually raises defaults, -1 where it lowers them, and otherwise 0."""
    return _ADVERSE.get(split_lag(name)[0], int(name.lower().startswith(("unemp", "unrate"))))


def lagged_sum(series: Array, weights: Array) -> Array:
    """Each row of `series`, weighted over its lags by the same row of `weights`, or by its only one."""
    by_row = np.broadcast_to(weights, (len(series), weights.shape[-1]))
    return np.array([np.convolve(lags, row)[: len(row)] for row, lags in zip(series, by_row, strict=True)])


def standardised(design: Design, monthly: pd.DataFrame) -> Array:
    """Shaped (the design's columns but its intercept, months)."""
    return design.matrix(at_months(monthly, design.columns, monthly.index))[1:]


@dataclass(frozen=True)
class Economy:
    design: Design
    lag_weights: Array | None = None  # shaped (series, lags), where the series make up one index

    @property
    def names(self) -> list[str]:
        drivers = self.design.names[1:] if self.lag_weights is None else [CYCLE]
        return [*drivers, *(f"{name} at the landmark × fade {_LANDMARK_FADE}" for name in drivers)]

    def parts(self, monthly: pd.DataFrame) -> Array:
        """Shaped (design columns, months): each one's part in the index, or else its own value."""
        columns = standardised(self.design, monthly)
        return columns if self.lag_weights is None else lagged_sum(columns, self.lag_weights)

    def matrix(self, monthly: pd.DataFrame, landmark: ArrayLike, h: NDArray[np.int64]) -> Array:
        """Shaped (names, pairs). The landmark's own economy tells how to read a loan's record up to then."""
        parts, start = self.parts(monthly), np.broadcast_to(landmark, h.shape) - monthly.index[0]
        drivers = parts if self.lag_weights is None else parts.sum(axis=0, keepdims=True)
        return np.vstack([drivers[:, start + h], drivers[:, start] * np.exp(-h / _LANDMARK_FADE)])

    def slopes(self, coefficients: Array) -> Array:
        """The log-odds for a unit of each of `parts`, from the coefficients of `names`."""
        return np.broadcast_to(coefficients[: len(coefficients) // 2], len(self.design.names) - 1)

    def to_json(self) -> dict[str, Any]:
        weights = None if self.lag_weights is None else self.lag_weights.tolist()
        return {"design": self.design.to_json(), "lag_weights": weights}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Economy":
        weights = stored["lag_weights"]
        return cls(Design.from_json(stored["design"]), None if weights is None else np.array(weights))
