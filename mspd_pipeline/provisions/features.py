"""What provisions read from a frame of loans, where a value may be unknown."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.forecast.model.features import Array, feature

Flags = NDArray[np.bool_]


def known_or(values: Array, otherwise: Array | float | None) -> Array:
    return values if otherwise is None else np.where(np.isnan(values), otherwise, values)


def months_left(frame: pd.DataFrame) -> Array:
    """To maturity: negative after it, and NaN where the tape does not say."""
    return known_or(feature(frame, "months_left"), feature(frame, "term") - feature(frame, "age"))
