"""PD, stage and ECL for a frame of live loans, under each macro path and weighted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from mspd_pipeline.config import MAX_HORIZON, Ecl
from mspd_pipeline.forecast.landmark import FEATURES, Landmark
from mspd_pipeline.forecast.loss import discounted_exposure, stages
from mspd_pipeline.forecast.paths import MacroPath
from mspd_pipeline.forecast.projection import Block, project
from mspd_pipeline.ingest.scenarios import WEIGHTED

Array = NDArray[np.float64]
LOAN_FEATURES = (*FEATURES, "loan_id", "balance", "interest_rate", "lgd", "origination_pd", "stage")
EXITS = {"P": ("pd", "settlement", "write_off"), "D": ("cure", "settlement", "write_off")}
PAST_TERM_MONTHS = 12


class Forecast(NamedTuple):
    loans: pd.DataFrame  # one row per scenario and loan, scenario by scenario
    curves: Array  # (scenarios, segments, months): the sum of marginal PDs


@dataclass(frozen=True)
class Forecaster:
    models: dict[str, Landmark]  # without a state that no training loan was in
    paths: Sequence[MacroPath]
    month: int  # of the loans' inputs
    stand_in_horizon: int
    ecl: Ecl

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

    def forecast(self, state: str, frame: pd.DataFrame, segments: sparse.csr_array) -> Forecast:
        """`segments` is shaped (loans, segments), with a 1 for each segment that a loan is in."""
        horizon, count = self.horizons(state, frame), len(self.scenarios)
        chances = np.full((2, count, 3, len(frame)), np.nan)  # within 12 months, and ever
        exposed = np.ones((2, count, len(frame)))  # expected discounted exposure at default, likewise
        curves = np.zeros((count, segments.shape[1], MAX_HORIZON))
        rate = frame["_interest_rate"].fillna(self.ecl.discount_rate or 0.0).to_numpy(float)
        for loans, marginal in self.blocks(state, frame):
            chances[:, :, :, loans] = marginal[..., :12].sum(axis=-1), marginal.sum(axis=-1)
            if state == "P":
                defaults, months = marginal[:, 0], marginal.shape[-1]
                losses = defaults * discounted_exposure(rate[loans], horizon[loans], months)
                exposed[:, :, loans] = losses[..., :12].sum(axis=-1), losses.sum(axis=-1)
                members = segments[loans].T
                curves[:, :, :months] += [members @ scenario for scenario in defaults]
        # Rounding must not let a sum pass 1, or a lifetime's fall short of its first year's.
        chances = np.minimum(np.maximum.accumulate(chances), 1.0)

        names = ("_payments_behind", "_origination_pd", "_stage", "_balance", "_lgd")
        behind, origination_pd, own_stage, balance, lgd = (frame[name].to_numpy(float) for name in names)
        stage = stages(
            state == "D", behind, chances[0, -1, 0], origination_pd, self.ecl.stage_2_multiple, own_stage
        )
        lgd = lgd if self.ecl.lgd is None else np.where(np.isnan(lgd), self.ecl.lgd, lgd)
        ecl = lgd * np.maximum(balance, 0) * np.select([stage == 1, stage == 2], exposed, 1.0)

        by_scenario = {"pd_12m": 1.0, "pd_lifetime": 1.0, "stage": np.tile(stage, count), "ecl": ecl.ravel()}
        by_scenario |= {"cure_12m": np.nan, "cure_lifetime": np.nan}
        for place, name in enumerate(EXITS[state]):
            by_scenario |= {
                f"{name}_12m": chances[0, :, place].ravel(),
                f"{name}_lifetime": chances[1, :, place].ravel(),
            }
        loan = {
            "horizon": horizon,
            "payments_behind": behind.astype(np.int32),
            "balance": balance,
            "lgd": lgd,
        }
        table = {
            "loan_id": pd.array(np.tile(frame["_loan_id"].to_numpy(), count), dtype=str),
            "scenario": pd.array(np.repeat(self.scenarios, len(frame)), dtype=str),
            "state": state,
            **by_scenario,
            **{name: np.tile(values, count) for name, values in loan.items()},
        }
        return Forecast(pd.DataFrame(table), curves)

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
