"""What a design must know of a training column, in a form that adds up over parts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

MISSING_LEVEL = "missing"
_CACHED_ROWS = 32_768
_ROUNDING = 1e-12  # values within this share of their size are the same value
# And so are values this close. A difference of equal numbers is not 0, but has no size to be judged by.
_NEGLIGIBLE = 1e-10


def is_one_value(low: float, high: float) -> bool:
    return high - low <= max(_ROUNDING * max(abs(low), abs(high)), _NEGLIGIBLE)


@dataclass(frozen=True)
class NumberProfile:
    """Exact moments and range. `values` and `counts` tally the rows that quantiles are read from."""

    present: int
    missing: int
    mean: float
    squares: float  # the sum of squared deviations from the mean
    minimum: float
    maximum: float
    values: NDArray[np.float64]
    counts: NDArray[np.int64]

    @property
    def deviation(self) -> float:
        return float(np.sqrt(self.squares / (self.present - 1))) if self.present > 1 else 0.0

    @property
    def varies(self) -> bool:
        """False also for a column that differs by rounding error alone."""
        return self.present > 1 and not is_one_value(self.minimum, self.maximum)

    def quantiles(self, shares: ArrayLike) -> NDArray[np.float64]:
        if not len(self.values):
            return np.full(np.shape(shares), self.mean)
        return tallied_quantiles(self.values, self.counts, shares)


@dataclass(frozen=True)
class CategoryProfile:
    counts: dict[str, int]

    @property
    def varies(self) -> bool:
        return len(self.counts) > 1


Profile = NumberProfile | CategoryProfile


def tallied_quantiles(
    values: NDArray[np.float64], counts: NDArray[np.int64], shares: ArrayLike
) -> NDArray[np.float64]:
    """The default quantiles of R and NumPy, of sorted `values` each repeated `counts` times."""
    ends = np.cumsum(counts)
    position = np.asarray(shares) * (ends[-1] - 1)
    low = values[np.searchsorted(ends, np.floor(position), side="right")]
    high = values[np.searchsorted(ends, np.ceil(position), side="right")]
    return low + (position - np.floor(position)) * (high - low)


def is_category(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column.dtype)


def numbers(column: pd.Series) -> NDArray[np.float64]:
    if isinstance(column.dtype, np.dtype):
        return np.asarray(column.to_numpy(), dtype=np.float64)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def level_codes(column: pd.Series) -> tuple[NDArray[np.integer], list[str]]:
    """Each row's position in a list of level names, whose last is the level of missing values."""
    values = column.array if isinstance(column.dtype, pd.CategoricalDtype) else pd.Categorical(column)
    names = [*map(str, values.categories), MISSING_LEVEL]
    return np.where(values.codes < 0, len(names) - 1, values.codes), names


def profile(column: pd.Series, tally: NDArray[np.bool_] | slice = slice(None)) -> Profile:
    """Profile a column. `tally` picks the rows for quantiles, to bound the profile's size."""
    if is_category(column):
        codes, names = level_codes(column)
        sizes = np.bincount(codes, minlength=len(names))
        return merge([CategoryProfile({name: int(n)}) for name, n in zip(names, sizes, strict=True) if n])
    every = numbers(column)
    tallied = every[tally]
    values, counts = np.unique(tallied[~np.isnan(tallied)], return_counts=True)
    total, known = every.sum(), every
    if np.isnan(total):
        known = every[~np.isnan(every)]
        total = known.sum()
    if not len(known):
        return NumberProfile(0, len(every), 0.0, 0.0, np.inf, -np.inf, values, counts)
    mean = float(total / len(known))
    centred = (known[start : start + _CACHED_ROWS] - mean for start in range(0, len(known), _CACHED_ROWS))
    squares = float(sum(np.einsum("i,i", piece, piece) for piece in centred))
    low, high = float(known.min()), float(known.max())
    return NumberProfile(len(known), len(every) - len(known), mean, squares, low, high, values, counts)


def merge(parts: Sequence[Profile]) -> Profile:
    numeric = [part for part in parts if isinstance(part, NumberProfile)]
    if not numeric:
        levels: dict[str, int] = {}
        for part in parts:
            for name, count in part.counts.items() if isinstance(part, CategoryProfile) else ():
                levels[name] = levels.get(name, 0) + count
        return CategoryProfile(dict(sorted(levels.items())))
    present = sum(part.present for part in numeric)
    mean = sum(part.mean * part.present for part in numeric) / max(present, 1)
    values, position = np.unique(np.concatenate([part.values for part in numeric]), return_inverse=True)
    counts = np.bincount(position, np.concatenate([part.counts for part in numeric]), len(values))
    return NumberProfile(
        present=present,
        missing=sum(part.missing for part in numeric),
        mean=mean,
        squares=sum(part.squares + part.present * (part.mean - mean) ** 2 for part in numeric),
        minimum=min(part.minimum for part in numeric),
        maximum=max(part.maximum for part in numeric),
        values=values,
        counts=counts.astype(np.int64),
    )
