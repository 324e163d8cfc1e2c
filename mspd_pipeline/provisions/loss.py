"""IFRS 9 stages, and the exposure that an expected credit loss (ECL) rests on."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def stages(
    in_default: bool,
    payments_behind: Array,
    pd_12m: Array,
    origination_pd: Array,
    multiple: float,
    own: Array,
) -> NDArray[np.int8]:
    """3 in default; 2 from one payment behind or a PD beyond the multiple; the user's own stage first."""
    derived = (
        3 if in_default else np.where((payments_behind >= 1) | (pd_12m > multiple * origination_pd), 2, 1)
    )
    return np.where(np.isnan(own), derived, own).astype(np.int8)


def discounted_exposure(annual_rate: Array, horizon: NDArray[np.int64], months: int) -> Array:
    """Shaped (loans, months), per unit of today's balance.

    A default in month m loses the balance left after m - 1 level instalments, which repay the loan
    over its horizon, discounted for m months at a twelfth of the annual rate.
    """
    force = np.log1p(annual_rate / 12)[:, None]
    force = np.where(force == 0, 1e-15, force)  # the limit is straight-line repayment
    month, term = np.arange(1, months + 1), horizon[:, None]
    # With v a month's discount, this is v^m (1 - v^(term - m + 1)) / (1 - v^term).
    return np.maximum(np.expm1(-force * month) - np.expm1(-force * (term + 1)), 0) / -np.expm1(-force * term)
