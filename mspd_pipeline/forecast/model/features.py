"""The features of a loan that forecasts read. Frames carry them with a leading underscore."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]
Ints = NDArray[np.int64]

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
    "months_left",
    "days_past_due",
    "balance",
    "limit",
)
FAR = 1000  # a count of months to an event that is unknown, or too far off to matter


def feature(frame: pd.DataFrame, name: str) -> Array:
    return frame[f"_{name}"].to_numpy(dtype=np.float64, na_value=np.nan)


def months_left(frame: pd.DataFrame) -> Ints:
    """To maturity, and negative after it."""
    left = np.nan_to_num(feature(frame, "months_left"), nan=FAR)
    return np.minimum(left, FAR).astype(np.int64)


def age(frame: pd.DataFrame) -> Ints:
    """Without an origination month, a loan is as old as its record."""
    months = feature(frame, "age")
    return np.where(np.isnan(months), feature(frame, "months_seen") - 1, months).astype(np.int64)
