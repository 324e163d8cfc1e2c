"""Random numbers that belong to a loan, so that no row order or split into shards changes them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def uniform(loan_key: ArrayLike, counter: ArrayLike, purpose: int) -> NDArray[np.float64]:
    """A number in [0, 1) for each pair of key and counter, by the SplitMix64 finaliser."""
    step = np.atleast_1d(counter).astype(np.uint64) + np.uint64(purpose << 40)
    bits = np.asarray(loan_key, dtype=np.uint64) + step * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(multiplier)
    return (bits >> np.uint64(11)).astype(np.float64) * 2.0**-53


# Each use has its own stream.
QUANTILES, BOOTSTRAP, SELECTION, LANDMARK_EVENT, LANDMARK_STAY, LANDMARK_LAG, COHORT, SLIP, RIVALS = range(
    1, 10
)
