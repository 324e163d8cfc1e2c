"""Transition matrices and their running products. States are in the order P, D, S, W."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mspd_pipeline.domain.states import LIVE_STATES, STATES

_P, _D = STATES.index("P"), STATES.index("D")
_STAY = np.eye(len(LIVE_STATES), len(STATES))


class Curves(NamedTuple):
    """For a loan that starts in P, by horizon from 1 along the last axis."""

    in_default: NDArray[np.float64]
    marginal_pd: NDArray[np.float64]
    cumulative_pd: NDArray[np.float64]


def close_rows(rates: ArrayLike) -> NDArray[np.float64]:
    """Scale the P and D rows, shaped (..., 2, 4), to sum to 1. A row of zeros stays where it is."""
    rows = _live_rows(rates)
    totals = rows.sum(axis=-1, keepdims=True)
    return np.where(totals > 0, rows / np.where(totals > 0, totals, 1.0), _STAY)


def transition_matrix(counts: ArrayLike) -> NDArray[np.float64]:
    """The (4, 4) matrix of (2, 4) counts. S and W absorb, as does a state that no loan was in."""
    return np.vstack([close_rows(counts), np.eye(len(STATES))[len(LIVE_STATES) :]])


def term_structure(rows: ArrayLike) -> Curves:
    """Chain monthly P and D rows, shaped (..., months, 2, 4), into curves shaped (..., months).

    `in_default` is the product's P to D cell. `cumulative_pd` is that cell with D made absorbing.
    """
    monthly = _live_rows(rows)
    if not np.allclose(monthly.sum(axis=-1), 1.0, rtol=0.0, atol=1e-6):
        raise ValueError("Each row of transition probabilities must sum to 1.")
    in_default, marginal = np.empty((2, *monthly.shape[:-2]))
    performing, defaulted, never_defaulted = 1.0, 0.0, 1.0
    for month, step in enumerate(np.moveaxis(monthly, -3, 0)):
        marginal[..., month] = never_defaulted * step[..., _P, _D]
        never_defaulted = never_defaulted * step[..., _P, _P]
        performing, defaulted = (
            performing * step[..., _P, _P] + defaulted * step[..., _D, _P],
            performing * step[..., _P, _D] + defaulted * step[..., _D, _D],
        )
        in_default[..., month] = defaulted
    return Curves(in_default, marginal, np.minimum(marginal.cumsum(axis=-1), 1.0))


def _live_rows(values: ArrayLike) -> NDArray[np.float64]:
    rows = np.asarray(values, dtype=np.float64)
    if rows.shape[-2:] != _STAY.shape:
        raise ValueError(f"Transition rows are shaped (..., 2, 4), not {rows.shape}.")
    if not (np.isfinite(rows) & (rows >= 0)).all():
        raise ValueError("Transition rows must be finite and not negative.")
    return rows
