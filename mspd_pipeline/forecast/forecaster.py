"""Each live loan's chance of each exit, by month, under each macro path and weighted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.forecast.landmark import Landmark
from mspd_pipeline.forecast.paths import MacroPath
from mspd_pipeline.forecast.projection import Block, project
from mspd_pipeline.settings.tables import MAX_HORIZON

Array = NDArray[np.float64]
EXITS = {"P": ("pd", "settlement", "write_off"), "D": ("cure", "settlement", "write_off")}
PAST_TERM_MONTHS = 12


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

    def horizons(self, state: str, frame: pd.DataFrame) -> NDArray[np.int64]:
        """Months to maturity. A workout may outlast the term, so a default gets the stand-in at least."""
        term, age, seen = (frame[name].to_numpy(float) for name in ("_term", "_age", "_months_seen"))
        left = np.where(np.isnan(age), np.fmin(self.stand_in_horizon, term - seen + 1), term - age)
        left = np.nan_to_num(np.where(left < 1, PAST_TERM_MONTHS, left), nan=self.stand_in_horizon)
        return np.clip(left, self.stand_in_horizon if state == "D" else 1, MAX_HORIZON).astype(np.int64)

    def blocks(self, state: str, frame: pd.DataFrame, at_most: int = MAX_HORIZON) -> Iterator[Block]:
        """Marginal chances of each exit, with the weighted mean of the paths after the paths themselves."""
        if state not in self.models:
            return
        model = self.models[state]
        macro = [model.form.macro.matrix(p.monthly, self.month, np.arange(MAX_HORIZON)) for p in self.paths]
        weights = np.array([path.weight for path in self.paths])
        for loans, marginal in project(model, frame, np.minimum(self.horizons(state, frame), at_most), macro):
            yield Block(loans, np.concatenate([marginal, np.tensordot(weights, marginal, 1)[None]]))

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
                table["marginal_pd"] = marginal[:, 0].ravel()
            for place, name in enumerate(EXITS[state]):
                table[f"cumulative_{name}"] = np.minimum(marginal[:, place].cumsum(axis=-1), 1.0).ravel()
            tables.append(table[np.tile((months <= horizon[loans, None]).ravel(), len(self.scenarios))])
        return pd.concat(tables or [pd.DataFrame()], ignore_index=True)
