"""Each live loan's chance of each exit, by month, under each macro path and weighted."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.forecast.model.contributions import contributions
from mspd_pipeline.forecast.model.features import feature
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.forecast.model.projection import Block, Projection
from mspd_pipeline.forecast.model.roll_rates import CROSSING, WRITE_OFF
from mspd_pipeline.forecast.paths import MacroPath
from mspd_pipeline.settings.tables import MAX_HORIZON

Array = NDArray[np.float64]
EXITS = {"P": ("pd", "settlement", "write_off"), "D": ("cure", "settlement", "write_off")}
PAST_TERM_MONTHS = 12
FORECAST_MODEL = "mlr"  # its label in result tables
_TERM_FEATURES = ("months_left", "term", "months_seen")


def defaults_of(marginal: Array) -> Array:
    """From a performing loan's exits, its default event: a write-off straight from P is a default too."""
    return marginal[:, CROSSING] + marginal[:, WRITE_OFF]


@dataclass(frozen=True)
class Forecaster:
    models: dict[str, Landmark]  # without a state that no training loan was in
    paths: Sequence[MacroPath]
    month: int  # of the loans' inputs
    stand_in_horizon: int

    @property
    def scenarios(self) -> list[str]:
        return [*(path.name for path in self.paths), WEIGHTED]

    @property
    def inputs(self) -> list[str]:
        return [column for model in self.models.values() for column in model.form.loan.columns]

    def months_to_maturity(self, frame: pd.DataFrame) -> NDArray[np.int64]:
        """Where they are unknown, the stand-in, or what can be left of a known term if that is less."""
        left, term, seen = (feature(frame, name) for name in _TERM_FEATURES)
        left = np.where(np.isnan(left), np.fmin(self.stand_in_horizon, term - seen + 1), left)
        return np.clip(np.where(left < 1, PAST_TERM_MONTHS, left), 1, MAX_HORIZON).astype(np.int64)

    def horizons(self, state: str, frame: pd.DataFrame) -> NDArray[np.int64]:
        """The months to maturity, and then those in which arrears are cleared or end in default.

        A workout may outlast the term, so a default gets the stand-in at least.
        """
        months = self.months_to_maturity(frame) + PAST_TERM_MONTHS * (feature(frame, "months_left") >= 1)
        return np.clip(months, self.stand_in_horizon if state == "D" else 1, MAX_HORIZON)

    def drivers(self, state: str) -> list[Array]:
        """For each path, the economy's drivers by month ahead."""
        economy = self.models[state].form.macro
        return [economy.matrix(path.monthly, self.month, np.arange(MAX_HORIZON)) for path in self.paths]

    def mean_drivers(self, state: str) -> Array:
        return np.tensordot([path.weight for path in self.paths], self.drivers(state), 1)

    def blocks(self, state: str, frame: pd.DataFrame, at_most: int = MAX_HORIZON) -> Iterator[Block]:
        """Marginal chances of each exit, with the weighted mean of the paths after the paths themselves."""
        if state not in self.models or frame.empty:
            return
        yield from self._blocks(Projection(self.models[state], frame), np.arange(len(frame)), frame, at_most)

    def cohort_blocks(
        self, frame: pd.DataFrame, cohorts: Iterable[tuple["Forecaster", NDArray[np.intp]]]
    ) -> Iterator[tuple[int, Block]]:
        """Performing loans' blocks, and their months. Each cohort has a forecaster of this one's model."""
        if "P" not in self.models or frame.empty:
            return
        projection = Projection(self.models["P"], frame)
        terms = frame[[f"_{name}" for name in _TERM_FEATURES]].astype(float).copy()
        for own, loans in cohorts:
            for block in own._blocks(projection, loans, terms.take(loans), MAX_HORIZON):
                yield own.month, block

    def _blocks(
        self, projection: Projection, loans: NDArray[np.intp], rows: pd.DataFrame, at_most: int
    ) -> Iterator[Block]:
        state, weights = projection.model.form.state, np.array([path.weight for path in self.paths])
        horizons = np.minimum(self.horizons(state, rows), at_most)
        return projection.blocks(loans, horizons, self.month, self.drivers(state), weights)

    def pds(self, frame: pd.DataFrame, horizons: Sequence[int]) -> Array:
        """Performing loans' PDs, shaped (scenarios, horizons, loans)."""
        pds = np.full((len(self.scenarios), len(horizons), len(frame)), np.nan)
        for loans, marginal in self.blocks("P", frame, max(horizons)):
            defaults = defaults_of(marginal)
            for place, months in enumerate(horizons):
                pds[:, place, loans] = np.minimum(defaults[..., :months].sum(axis=-1), 1.0)
        return pds

    @property
    def missed_before_write_off(self) -> float:
        """The instalments that a loan written off straight from P has missed, on average."""
        roll_rates = self.models["P"].roll_rates if "P" in self.models else None
        return roll_rates.missed_before_write_off if roll_rates else 0.0

    def contributions(self, state: str, frame: pd.DataFrame) -> pd.DataFrame:
        """By loan, what each driver adds to the log-odds of default, or of cure, over the next 12 months."""
        return contributions(self.models[state], frame, self.mean_drivers(state))

    def curves(self, state: str, frame: pd.DataFrame) -> pd.DataFrame:
        """One row per loan, scenario and month to maturity. A defaulted loan's PD is 1 from the first."""
        horizon, tables = self.horizons(state, frame), []
        unmodelled = [Block(np.arange(len(frame)), np.full((len(self.scenarios), 3, len(frame), 1), np.nan))]
        for loans, marginal in self.blocks(state, frame) if state in self.models else unmodelled:
            months = np.arange(1, marginal.shape[-1] + 1)
            levels = {
                "scenario": self.scenarios,
                "loan_id": frame["_loan_id"].to_numpy()[loans],
                "horizon": months,
            }
            table = pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(
                index=False
            )
            table = table.assign(state=state, marginal_pd=(table["horizon"] == 1) * 1.0, cumulative_pd=1.0)
            table["cumulative_cure"] = np.nan
            if state == "P":
                marginal[:, 0] = defaults_of(marginal)
                table["marginal_pd"] = marginal[:, 0].ravel()
            for place, name in enumerate(EXITS[state]):
                table[f"cumulative_{name}"] = np.minimum(marginal[:, place].cumsum(axis=-1), 1.0).ravel()
            tables.append(table[np.tile((months <= horizon[loans, None]).ravel(), len(self.scenarios))])
        return pd.concat(tables or [pd.DataFrame()], ignore_index=True)
