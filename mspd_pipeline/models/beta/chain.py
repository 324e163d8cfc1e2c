"""The six beta regressions together, as monthly rows of a transition matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mspd_pipeline.domain.states import cell
from mspd_pipeline.models.beta.rates import RateModel
from mspd_pipeline.models.markov import close_rows
from mspd_pipeline.models.monthly import at_months

Array = NDArray[np.float64]


@dataclass(frozen=True)
class BetaChain:
    models: dict[str, RateModel]
    fills: dict[str, float]  # each input's training median, for a month in which it is unknown
    mean_rates: Array  # (2, 4): the training set's, which stand in for PW and DP in a forecast

    def rows(self, monthly: pd.DataFrame, months: ArrayLike, filler: Array | None = None) -> Array:
        """Shaped (months, 2, 4). PW and DP, which have no model, come from `filler`."""
        inputs = self.inputs(monthly, months)
        rates = np.broadcast_to(self.mean_rates if filler is None else filler, (len(inputs), 2, 4)).copy()
        for transition, model in self.models.items():
            rates[:, *cell(transition)] = model.predict(inputs)
        return close_rows(rates)

    def draw_rows(
        self, monthly: pd.DataFrame, months: ArrayLike, filler: Array, rng: np.random.Generator, draws: int
    ) -> Array:
        """Shaped (draws, months, 2, 4), under coefficients drawn from each model's covariance."""
        inputs = self.inputs(monthly, months)
        rates = np.repeat(filler[None], draws, axis=0)
        for transition, model in self.models.items():
            rates[:, :, *cell(transition)] = model.draw(inputs, rng, draws)
        return close_rows(rates)

    def inputs(self, monthly: pd.DataFrame, months: ArrayLike) -> pd.DataFrame:
        return at_months(monthly, self.fills, months).fillna(self.fills)

    def to_json(self) -> dict[str, Any]:
        models = {transition: model.to_json() for transition, model in self.models.items()}
        return {"models": models, "fills": self.fills, "mean_rates": self.mean_rates.tolist()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "BetaChain":
        models = {transition: RateModel.from_json(model) for transition, model in stored["models"].items()}
        return cls(models, stored["fills"], np.array(stored["mean_rates"]))


def training_months(counts: Array, first_month: int, transition: str, inputs: pd.DataFrame) -> pd.DataFrame:
    """One transition's counts, from those shaped (months, 2, 4), beside the months' inputs."""
    start, end = cell(transition)
    # The copy joins a search's many columns into one block, without which pandas warns.
    months = inputs.copy().assign(count=counts[:, start, end], at_risk=counts[:, start].sum(axis=-1))
    return months.set_axis(pd.RangeIndex(first_month, first_month + len(counts)))
