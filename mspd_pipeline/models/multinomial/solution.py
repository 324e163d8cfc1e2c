"""The estimates of a multinomial logit, on the scale of the design's columns."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Solution:
    """Outcome 0 is the baseline. If it never occurs, the first outcome that does has zero coefficients."""

    outcomes: tuple[str, ...]
    coefficients: NDArray[np.float64]  # (outcomes, columns)
    covariance: NDArray[np.float64]  # outcome by outcome, without the baseline; 0 where nothing is estimated
    counts: NDArray[np.float64]  # (outcomes,), weighted
    llf: float  # without any penalty
    llnull: float  # of the outcomes' shares alone
    rank: int  # the number of free coefficients
    converged: bool
    aliased: NDArray[np.bool_]  # (columns,)
    separated: NDArray[np.bool_]  # (outcomes, columns)

    def linear(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """Log-odds, shaped (outcomes, rows), for x shaped (columns, rows); -inf if never observed."""
        linear = self.coefficients @ x
        linear[self.counts == 0] = -np.inf
        return linear

    def probabilities(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        odds = self.linear(x)
        odds -= odds.max(axis=0)
        np.exp(odds, out=odds)
        odds /= odds.sum(axis=0)
        return odds

    def to_json(self) -> dict[str, Any]:
        return {field.name: np.asarray(getattr(self, field.name)).tolist() for field in fields(self)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Solution":
        size = (len(stored["outcomes"]) - 1) * len(stored["aliased"])
        return cls(
            outcomes=tuple(stored["outcomes"]),
            coefficients=np.array(stored["coefficients"], np.float64),
            covariance=np.array(stored["covariance"], np.float64).reshape(size, size),
            counts=np.array(stored["counts"], np.float64),
            llf=stored["llf"],
            llnull=stored["llnull"],
            rank=stored["rank"],
            converged=stored["converged"],
            aliased=np.array(stored["aliased"], np.bool_),
            separated=np.array(stored["separated"], np.bool_),
        )
