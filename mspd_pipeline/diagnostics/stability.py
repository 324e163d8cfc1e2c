"""The population stability index (PSI)."""

import numpy as np
import pandas as pd

from mspd_pipeline.models.terms.profiles import is_category


def psi(reference: pd.Series, current: pd.Series) -> float:
    """Σ (current − reference) ln(current / reference), over the shares in each band.

    Bands are a category's levels, or the reference's deciles; missing values are a band too.
    An empty band counts as half a loan. Missing where either side has no loans.
    """
    if reference.empty or current.empty:
        return np.nan
    if not is_category(reference):
        known, deciles = reference.dropna(), np.arange(1, 10) / 10
        edges = np.unique(np.quantile(known, deciles, method="lower")) if len(known) else np.zeros(0)
        reference, current = (
            pd.Series(np.where(side.isna(), -1, np.searchsorted(edges, side)))
            for side in (reference, current)
        )
    counts = pd.concat([side.astype(str).value_counts(dropna=False) for side in (reference, current)], axis=1)
    filled = counts.fillna(0.5).to_numpy()
    before, after = (filled / filled.sum(axis=0)).T
    return float((after - before) @ np.log(after / before))
