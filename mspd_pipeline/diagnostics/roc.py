"""Exact ROC curves, and AUC with DeLong intervals, from tallies that add up over shards.

Only the order of positives against negatives matters. So it is enough to count both classes at, and
between, the distinct scores of one of them: the rarer, to keep the tally small.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Tally:
    """Counts in 2k + 1 bins for k cuts: below the first cut, at it, between it and the next, and so on."""

    cuts: NDArray[np.float64]
    positives: NDArray[np.float64]
    negatives: NDArray[np.float64]

    def __add__(self, other: "Tally") -> "Tally":
        if not np.array_equal(self.cuts, other.cuts):
            raise ValueError("Tallies add up only when they have the same cuts.")
        return Tally(self.cuts, self.positives + other.positives, self.negatives + other.negatives)


class Auc(NamedTuple):
    value: float
    low: float
    high: float
    positives: int
    negatives: int


def tally(
    scores: ArrayLike, is_positive: ArrayLike, cuts: ArrayLike, weights: ArrayLike | None = None
) -> Tally:
    """Count one shard. `cuts` are one class's sorted distinct scores over all shards.

    A weight is the number of rows that a row stands for.
    """
    values, positive = np.asarray(scores, dtype=np.float64), np.asarray(is_positive, dtype=bool)
    edges = np.asarray(cuts, dtype=np.float64)
    if np.isnan(values).any():
        raise ValueError("A score is NaN.")
    if not (edges[1:] > edges[:-1]).all():
        raise ValueError("Cuts must be sorted and distinct.")
    sizes = None if weights is None else np.asarray(weights, dtype=np.float64)
    positives, negatives = (
        _bin_counts(values[rows], edges, None if sizes is None else sizes[rows])
        for rows in (positive, ~positive)
    )
    return Tally(edges, positives, negatives)


def auc(counts: Tally) -> Auc:
    """The chance that a positive outscores a negative, ties counting half, with a 95% DeLong interval.

    The value is NaN when a class is empty, and the interval when a class has fewer than two rows.
    """
    _require_exact(counts)
    positives, negatives = float(counts.positives.sum()), float(counts.negatives.sum())
    value = margin = np.nan
    if positives and negatives:
        outscored = (counts.negatives.cumsum() - counts.negatives / 2) / negatives
        outscoring = 1 - (counts.positives.cumsum() - counts.positives / 2) / positives
        value = counts.positives @ outscored / positives
        if min(positives, negatives) >= 2:
            variance = counts.positives @ (outscored - value) ** 2 / (positives * (positives - 1))
            variance += counts.negatives @ (outscoring - value) ** 2 / (negatives * (negatives - 1))
            margin = ndtri((1 + CONFIDENCE) / 2) * np.sqrt(variance)
    low, high = np.clip([value - margin, value + margin], 0.0, 1.0)
    return Auc(float(value), float(low), float(high), round(positives), round(negatives))


def roc_curve(counts: Tally, points: int = 200) -> pd.DataFrame:
    """At most `points` exact points, evenly spread from (0, 0) to (1, 1). Empty when a class is."""
    _require_exact(counts)
    false = true = np.empty(0)
    if counts.positives.any() and counts.negatives.any():
        false, true = (np.append(0.0, side[::-1].cumsum()) for side in (counts.negatives, counts.positives))
        false, true = false / false[-1], true / true[-1]
        distance, kept = np.unique(false + true, return_index=True)
        if len(kept) > points:
            kept = kept[np.unique(np.searchsorted(distance, np.linspace(0.0, 2.0, points)))]
        false, true = false[kept], true[kept]
    return pd.DataFrame({"false_positive_rate": false, "true_positive_rate": true})


def auc_of(scores: ArrayLike, is_positive: ArrayLike, weights: ArrayLike | None = None) -> Auc:
    """The AUC of scores that are all in memory."""
    values, positive = np.asarray(scores, dtype=np.float64), np.asarray(is_positive, dtype=bool)
    rarer = positive if 2 * np.count_nonzero(positive) <= len(positive) else ~positive
    return auc(tally(values, positive, np.unique(values[rarer]), weights))


def _bin_counts(
    scores: NDArray[np.float64], cuts: NDArray[np.float64], weights: NDArray[np.float64] | None
) -> NDArray[np.float64]:
    """Sorts `scores` in place where there are no weights."""
    if weights is None:
        scores.sort()
    else:
        order = np.argsort(scores)
        scores, weights = scores[order], weights[order]
    around_cuts = np.column_stack([scores.searchsorted(cuts, "left"), scores.searchsorted(cuts, "right")])
    ends = np.concatenate([[0], around_cuts.ravel(), [len(scores)]])
    return np.diff(ends.astype(np.float64) if weights is None else np.append(0.0, weights.cumsum())[ends])


def _require_exact(counts: Tally) -> None:
    if ((counts.positives[::2] > 0) & (counts.negatives[::2] > 0)).any():
        raise ValueError(
            "Both classes have scores between two cuts. The cuts must hold every score of one class."
        )
