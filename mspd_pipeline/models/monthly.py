"""Monthly series as model inputs. A frame of them has one row per month, by number, without gaps."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mspd_pipeline.domain.inputs import split_lag


def series_of(monthly: pd.DataFrame, name: str) -> tuple[str, int]:
    return (name, 0) if name in monthly.columns else split_lag(name)


def at_months(monthly: pd.DataFrame, names: Iterable[str], months: ArrayLike) -> pd.DataFrame:
    """The named series, lagged as their names say, with one row for each of `months`."""
    rows = np.asarray(months, dtype=np.intp) - monthly.index[0]
    columns = {}
    for name in names:
        series, lag = series_of(monthly, name)
        columns[name] = monthly[series].shift(lag).to_numpy()[rows]
    return pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))
