"""The PD over each loan's remaining life that the model expected when the loan was first seen.

With F and S the cumulative PD and the share still performing, as forecast from the loan's first month,
a loan a months on was expected to have (F(end) - F(a)) / S(a). One forecast gives that for every a, so a
year's values are worked out at once and carried from one month-end to the next.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.forecaster import defaults_of
from mspd_pipeline.forecast.model.features import FEATURES, Array
from mspd_pipeline.portfolio.loan_frames import MONTH
from mspd_pipeline.provisions.basis import Basis
from mspd_pipeline.provisions.features import months_left
from mspd_pipeline.provisions.records import with_no_record
from mspd_pipeline.settings.tables import MAX_HORIZON
from mspd_pipeline.store.fingerprints import version_of

FIRST_ROWS = "first_rows"  # the query
_MONTHS_AT_ONCE = 12
_VALUES = [f"after_{months}" for months in range(_MONTHS_AT_ONCE)]
_FEWEST_PERFORMING = 1e-9


def expected_pds(basis: Basis, first_rows: pd.DataFrame, carried: pd.DataFrame | None = None) -> pd.DataFrame:
    """A table to carry, with a row for each of `first_rows`. `expected_now` reads it."""
    first_rows = with_no_record(first_rows)
    keys = _keys(basis, first_rows)
    since, values = np.full(len(keys), basis.month), np.empty((len(keys), _MONTHS_AT_ONCE), np.float32)
    found = np.zeros(len(keys), bool)
    if carried is not None:
        usable = carried["month"].between(basis.month - _MONTHS_AT_ONCE + 1, basis.month)
        carried = carried[usable].drop_duplicates("key")
        places = pd.Index(carried["key"]).get_indexer(keys)
        found = places >= 0
        since[found] = carried["month"].to_numpy()[places[found]]
        values[found] = carried[_VALUES].to_numpy()[places[found]]
    values[~found] = forecast_remaining(basis, first_rows[~found], basis.month + np.arange(_MONTHS_AT_ONCE))
    return pd.DataFrame(values, columns=_VALUES).assign(key=keys, month=since)


def expected_now(table: pd.DataFrame, month: int) -> Array:
    return table[_VALUES].to_numpy(float)[np.arange(len(table)), month - table["month"].to_numpy()]


def forecast_remaining(basis: Basis, first_rows: pd.DataFrame, months: np.ndarray) -> Array:
    """Shaped (loans, months): what was expected of a loan still performing in each of these months."""
    expected, stand_in = np.full((len(first_rows), len(months)), np.nan), basis.forecaster.stand_in_horizon
    spans = np.where(np.isnan(months_left(first_rows)), stand_in, MAX_HORIZON)
    cohorts = (
        (replace(basis.as_seen_from(first), stand_in_horizon=max(months.max() - first, 0) + stand_in), cohort)
        for first, cohort in first_rows.groupby(MONTH).indices.items()
    )
    for first, (loans, marginal) in basis.forecaster.cohort_blocks(first_rows, cohorts):
        defaulted, gone = _so_far(defaults_of(marginal[:1])[0]), _so_far(marginal[0].sum(axis=0))
        elapsed, longest = np.maximum(months - first, 0), marginal.shape[-1]
        start, end = np.minimum(elapsed, longest), np.minimum(elapsed + spans[loans, None], longest)
        ahead, performing = np.take_along_axis(defaulted, end, 1) - defaulted[:, start], 1 - gone[:, start]
        judged = (performing > _FEWEST_PERFORMING) & (ahead > 0)
        expected[loans] = np.divide(ahead, performing, np.full_like(ahead, np.nan), where=judged)
    return np.minimum(expected, 1)


def _so_far(marginal: Array) -> Array:
    sums = np.zeros((len(marginal), marginal.shape[1] + 1))
    np.cumsum(marginal, axis=1, out=sums[:, 1:])
    return sums


def _keys(basis: Basis, first_rows: pd.DataFrame) -> np.ndarray:
    """A hash of all that a loan's first forecast reads, so that a restatement or a refit makes it anew."""
    forecast, history = basis.settings.forecast, basis.history
    fixed = [
        basis.approved.version,
        basis.approved.long_run,
        forecast.horizon_months,
        forecast.reversion_months,
    ]
    common = pd.util.hash_array(np.array([version_of(fixed)], object))
    economy = pd.util.hash_pandas_object(history.reset_index(), index=False).to_numpy().cumsum()
    read = [MONTH, *(f"_{name}" for name in FEATURES), *basis.forecaster.inputs]
    # Whole numbers arrive as floats where any loan lacks one.
    inputs = first_rows[list(dict.fromkeys(read))].apply(
        lambda column: column.astype(float) if pd.api.types.is_numeric_dtype(column) else column
    )
    own = pd.util.hash_pandas_object(inputs, index=False).to_numpy()
    return own + common + economy[first_rows[MONTH].to_numpy() - history.index[0]]
