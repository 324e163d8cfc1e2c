"""PD, stage and ECL for a frame of live loans, under each macro path and weighted."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mspd_pipeline.forecast.forecaster import EXITS, Array, Forecaster
from mspd_pipeline.forecast.landmark import FEATURES
from mspd_pipeline.provisions.loss import discounted_exposure, stages
from mspd_pipeline.settings.provisions import Ecl
from mspd_pipeline.settings.tables import MAX_HORIZON

LOAN_FEATURES = (*FEATURES, "loan_id", "balance", "interest_rate", "lgd", "origination_pd", "stage")


class Forecast(NamedTuple):
    loans: pd.DataFrame  # one row per scenario and loan, scenario by scenario
    curves: Array  # (scenarios, segments, months): the sum of marginal PDs


def provide(
    forecaster: Forecaster, ecl_settings: Ecl, state: str, frame: pd.DataFrame, segments: sparse.csr_array
) -> Forecast:
    """`segments` is shaped (loans, segments), with a 1 for each segment that a loan is in."""
    horizon, count = forecaster.horizons(state, frame), len(forecaster.scenarios)
    chances = np.full((2, count, 3, len(frame)), np.nan)  # within 12 months, and ever
    exposed = np.ones((2, count, len(frame)))  # expected discounted exposure at default, likewise
    curves = np.zeros((count, segments.shape[1], MAX_HORIZON))
    rate = frame["_interest_rate"].fillna(ecl_settings.discount_rate or 0.0).to_numpy(float)
    for loans, marginal in forecaster.blocks(state, frame):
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
        state == "D", behind, chances[0, -1, 0], origination_pd, ecl_settings.stage_2_multiple, own_stage
    )
    lgd = lgd if ecl_settings.lgd is None else np.where(np.isnan(lgd), ecl_settings.lgd, lgd)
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
        "scenario": pd.array(np.repeat(forecaster.scenarios, len(frame)), dtype=str),
        "state": state,
        **by_scenario,
        **{name: np.tile(values, count) for name, values in loan.items()},
    }
    return Forecast(pd.DataFrame(table), curves)
