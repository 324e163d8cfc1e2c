"""Training pairs for the landmark logit: a loan's row, and its transition `h` months on in the same spell.

A pair at lag h counts with weight log((h + 2) / (h + 1)), scaled to sum to 1 over the lags: that is,
h on a log scale. There are too many pairs to use them all, so they are sampled and reweighted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.forecast.model.features import Array, Ints
from mspd_pipeline.forecast.model.roll_rates import RollRates
from mspd_pipeline.models import draws

# About how many are drawn, where a book has more.
_STAY_PAIRS, _EXIT_PAIRS = 100_000, 50_000
_MOST_DRAWS = 12


class Pairs(NamedTuple):
    landmark: NDArray[np.intp]  # a row's position; the transition's row is landmark + h
    h: Ints
    weight: Array


@dataclass(frozen=True)
class TrainingPairs:
    """The pairs out of one state, each beside its landmark row."""

    rows: pd.DataFrame
    loan: NDArray[np.uint64]
    landmark: Ints  # a month
    h: Ints
    outcome: NDArray[np.int8]  # 0 for staying, and then the exits
    weight: Array
    months: range  # in which transitions start
    roll_rates: RollRates

    def dispersion(self, exits: tuple[int, ...]) -> float:
        """The variance of a sum of these exits' weights, over its mean. An exit is in many pairs."""
        chosen = np.isin(self.outcome - 1, exits)
        event = [self.loan[chosen], (self.landmark + self.h)[chosen]]
        weights = pd.Series(self.weight[chosen]).groupby(event).sum().to_numpy()
        return float(weights @ weights / weights.sum()) if len(weights) else 1.0


def draw_pairs(
    outcome: NDArray[np.int8],
    key: NDArray[np.uint64],
    month: NDArray[np.int32],
    interest: Array,
    counts: Array,
    lags: int,
) -> Pairs:
    """Sample pairs from the transitions out of one state, in order of loan and month.

    `outcome` is 0 for staying. `counts` are the whole sample's, by outcome, and set the
    sampling rates. A row's `interest`, 1 or more, multiplies its number of draws.
    """
    goes_on = (key[1:] == key[:-1]) & (month[1:] == month[:-1] + 1) & (outcome[:-1] == 0)
    ends = np.flatnonzero(np.append(~goes_on, True))[: len(outcome)]
    end = np.repeat(ends, np.diff(ends, prepend=-1))
    to_end, exit_by = end - np.arange(len(outcome)), outcome[end]
    span = np.log(lags + 1)

    exits = np.flatnonzero(exit_by > 0)
    worth = np.log1p(1 / (to_end[exits] + 1)) / span
    chance = np.minimum(1, worth * _EXIT_PAIRS / np.maximum(counts, 1)[exit_by[exits]])
    kept = draws.uniform(key[exits], month[exits], draws.LANDMARK_EVENT) < chance

    rate = np.minimum(_MOST_DRAWS, interest * min(2, _STAY_PAIRS / counts.sum()))
    times = (rate + draws.uniform(key, month, draws.LANDMARK_STAY)).astype(np.intp)
    stays = np.repeat(np.arange(len(outcome)), times)
    turn = np.arange(len(stays)) - np.repeat(np.cumsum(times) - times, times)
    spread = (turn + draws.uniform(key[stays], month[stays], draws.LANDMARK_LAG)) / times[stays]
    h = np.exp(spread * span).astype(np.int64) - 1
    stayed = h <= to_end[stays] - (exit_by[stays] > 0)
    return Pairs(
        np.concatenate([exits[kept], stays[stayed]]),
        np.concatenate([to_end[exits[kept]], h[stayed]]),
        np.concatenate([(worth / chance)[kept], 1 / rate[stays[stayed]]]),
    )
