"""Loan-level predictions summed by month and probability band, and what follows from those sums."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.domain.states import LIVE_STATES, STATES

Array = NDArray[np.float64]

_LOW = [0.0, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4]
BAND_EDGES = np.array([*_LOW, 0.5, *(1 - edge for edge in reversed(_LOW))])
BANDS = len(BAND_EDGES) - 1
LOANS, EXPECTED, OCCURRED = range(3)

_EXACT_BELOW_VARIANCE = 25.0
_COUNTS_KEPT = 128  # more than twelve deviations on each side of the mean, at that variance


def banded_sums(cells: NDArray[np.intp], size: int, probabilities: Array, outcome: NDArray[np.int8]) -> Array:
    """Shaped (size, 4, BANDS, 3): loans, expected and occurred, by each row's cell, outcome and band."""
    sums = np.empty((size, len(STATES), BANDS, 3))
    first_band = cells * BANDS
    for end, chance in enumerate(probabilities):
        place = first_band + np.searchsorted(BAND_EDGES[1:-1], chance, side="right")
        for measure, (rows, weights) in enumerate(
            [(place, None), (place, chance), (place[outcome == end], None)]
        ):
            sums[:, end, :, measure] = np.bincount(rows, weights, size * BANDS).reshape(size, BANDS)
    return sums


def expected_absolute_error(bands: Array) -> Array:
    """E|count - expected| for independent loans, from sums shaped (..., BANDS, 3).

    Each band is a binomial. Small counts get the exact distribution of the bands' sum, by inverting
    its characteristic function; large ones get the normal's sqrt(2 variance / pi).
    """
    loans, expected = bands[..., LOANS], bands[..., EXPECTED]
    chance = np.clip(expected / np.maximum(loans, 1), 0, 1)
    variance = (loans * chance * (1 - chance)).sum(axis=-1)
    error = np.sqrt(2 / np.pi * variance)
    small = variance < _EXACT_BELOW_VARIANCE
    roots = np.exp(-2j * np.pi * np.arange(_COUNTS_KEPT // 2 + 1) / _COUNTS_KEPT)
    transform = np.ones((int(small.sum()), len(roots)), complex)
    for band_loans, band_chance in zip(loans[small].T, chance[small].T, strict=True):
        used = band_loans > 0
        transform[used] *= (1 + band_chance[used, None] * (roots - 1)) ** band_loans[used, None]
    wrapped = np.fft.irfft(transform, _COUNTS_KEPT)  # the chance of each count, modulo _COUNTS_KEPT
    gap = (np.arange(_COUNTS_KEPT) - expected[small].sum(axis=-1)[:, None]) % _COUNTS_KEPT
    error[small] = np.maximum((wrapped * np.minimum(gap, _COUNTS_KEPT - gap)).sum(axis=-1), 0)
    return np.where(variance > 0, error, 0.0)


def calibration(sums: Array, splits: tuple[str, ...]) -> pd.DataFrame:
    """Actual against predicted by band, from sums shaped (split, month, from, to, band, 3)."""
    totals = sums.sum(axis=1).reshape(-1, 3)
    names = ["split", "from_state", "to_state", "band"]
    table = pd.MultiIndex.from_product([splits, LIVE_STATES, STATES, range(BANDS)], names=names).to_frame(
        index=False
    )
    band = table.pop("band").to_numpy()
    table = table.assign(
        band_low=BAND_EDGES[band],
        band_high=BAND_EDGES[band + 1],
        at_risk=totals[:, LOANS].astype(int),
        count=totals[:, OCCURRED].astype(int),
        expected=totals[:, EXPECTED],
    )
    table = table[table["at_risk"] > 0].reset_index(drop=True)
    return table.assign(
        actual=table["count"] / table["at_risk"], predicted=table["expected"] / table["at_risk"]
    )
