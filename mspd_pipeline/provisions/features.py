"""Reading loans' features from a frame, where they carry a leading underscore."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]


def feature(frame: pd.DataFrame, name: str) -> Array:
    """NaN where unknown, or where the frame lacks it altogether."""
    if f"_{name}" not in frame:
        return np.full(len(frame), np.nan)
    return frame[f"_{name}"].to_numpy(dtype=np.float64, na_value=np.nan)


def known_or(values: Array, otherwise: Array | float | None) -> Array:
    return values if otherwise is None else np.where(np.isnan(values), otherwise, values)


def months_left(frame: pd.DataFrame) -> Array:
    """To maturity: negative after it, and NaN where the tape does not say."""
    return known_or(feature(frame, "months_left"), feature(frame, "term") - feature(frame, "age"))
