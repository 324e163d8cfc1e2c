"""The two multinomial logits together: one from P and one from D, with staying as the baseline."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.domain.states import LIVE_STATES, STATES
from mspd_pipeline.models.multinomial.logit import MultinomialFit

# For each starting state, its outcomes as positions in STATES. Each order is its own inverse.
OUTCOME_ORDER = (np.array([0, 1, 2, 3], np.int8), np.array([1, 0, 2, 3], np.int8))


def outcomes(start: int) -> list[str]:
    return [STATES[position] for position in OUTCOME_ORDER[start]]


@dataclass(frozen=True)
class LogitPair:
    fits: dict[str, MultinomialFit]  # without a state that no training loan was ever in

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for fit in self.fits.values() for column in fit.design.columns))

    def probabilities(self, start: int, frame: pd.DataFrame) -> NDArray[np.float64]:
        """Shaped (4, rows), in the order of STATES. Without a model, loans stay where they are."""
        if LIVE_STATES[start] not in self.fits:
            return np.repeat(np.eye(len(STATES))[:, [start]], len(frame), axis=1)
        return self.fits[LIVE_STATES[start]].probabilities(frame)[OUTCOME_ORDER[start]]

    def to_json(self) -> dict[str, Any]:
        return {state: fit.to_json() for state, fit in self.fits.items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "LogitPair":
        return cls({state: MultinomialFit.from_json(fit) for state, fit in stored.items()})
