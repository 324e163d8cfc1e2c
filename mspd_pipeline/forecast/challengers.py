"""The Markov and beta forecasts, which give every performing loan the same curve."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mspd_pipeline.forecast.paths import MacroPath
from mspd_pipeline.models.beta.chain import BetaChain


def challenger_curves(
    markov: NDArray[np.float64], beta: BetaChain | None, paths: Sequence[MacroPath], month: int, months: int
) -> dict[str, NDArray[np.float64]]:
    """Marginal PDs shaped (paths + 1, months), the last being the weighted mean.

    The beta regressions follow the macro path, with portfolio inputs held at their last values.
    """
    rows = {"markov": np.broadcast_to(markov, (len(paths), months, *markov.shape))}
    if beta:
        rows["beta"] = np.stack([beta.rows(path.monthly, range(month, month + months)) for path in paths])
    weights = np.array([path.weight for path in paths])
    curves = {model: _first_defaults(by_path) for model, by_path in rows.items()}
    return {model: np.vstack([curve, weights @ curve]) for model, curve in curves.items()}


def _first_defaults(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    stays, defaults, _, written_off = np.moveaxis(rows[..., 0, :], -1, 0)
    return np.cumprod(np.insert(stays[:, :-1], 0, 1, axis=1), axis=1) * (defaults + written_off)
