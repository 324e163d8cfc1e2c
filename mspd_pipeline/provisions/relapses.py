"""The extra risk of loans that cure with a blemish.

A defaulted loan's cure is forecast with a clean probation. Some of a book's cures come in arrears, or soon
after some, and those fail again far sooner. The extra chance is that of the book's own cures as they came,
less that of the same loans with a clean probation, both by the forecast model.
"""

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.forecaster import EXITS, Forecaster
from mspd_pipeline.forecast.model.features import Array
from mspd_pipeline.forecast.model.roll_rates import SETTLEMENT
from mspd_pipeline.provisions.records import just_cured

_MONTHS = 24  # after a cure, in which the two differ
_CLEAN_CURES = 10  # added to the book's own, so that one cure in arrears does not stand for all


def no_relapses() -> pd.DataFrame:
    return pd.DataFrame(0.0, range(_MONTHS), list(EXITS["P"]))


def relapse_chances(forecaster: Forecaster, cures: pd.DataFrame) -> pd.DataFrame:
    """By month since the cure, and exit. `cures` are loans in their first month back in P."""
    if cures.empty or not set(EXITS) <= set(forecaster.models):
        return no_relapses()
    clean = just_cured(cures, forecaster.models["D"].form.probation)
    extra = np.maximum(_exits(forecaster, cures) - _exits(forecaster, clean), 0)
    extra[SETTLEMENT] = 0
    return no_relapses() + extra.T / (len(cures) + _CLEAN_CURES)


def with_relapses(exits: Array, chances: pd.DataFrame) -> Array:
    """The exits of all cures, from those of clean ones, shaped (scenarios, exits, loans, months)."""
    extra = chances.to_numpy().T
    mixed = exits * (1 - extra.sum())
    mixed[..., : extra.shape[-1]] += extra[:, None, : exits.shape[-1]]
    return mixed


def _exits(forecaster: Forecaster, frame: pd.DataFrame) -> Array:
    expected = np.zeros((len(EXITS["P"]), _MONTHS))
    for _, marginal in forecaster.blocks("P", frame, _MONTHS):
        expected[:, : marginal.shape[-1]] += marginal[-1].sum(axis=1)
    return expected
