"""The links between a beta regression's linear predictor and its mean."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, ndtr

from mspd_pipeline.domain.errors import InputError

if TYPE_CHECKING:
    from statsmodels.genmod.families.links import Link

# By name, the mean at a linear predictor. Predicting needs no more, and statsmodels is slow to import.
LINKS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "loglog": lambda linear: np.exp(-np.exp(-linear)),
    "logit": expit,
    "probit": ndtr,
    "cloglog": lambda linear: 1 - np.exp(-np.exp(linear)),
}


def mean_link(name: str) -> "Link":
    from statsmodels.genmod.families.links import CLogLog, Logit, LogLog, Probit

    if name not in LINKS:
        raise InputError(f'"{name}" is not a link. Choose one of {", ".join(LINKS)}.')
    return {"loglog": LogLog, "logit": Logit, "probit": Probit, "cloglog": CLogLog}[name]()
