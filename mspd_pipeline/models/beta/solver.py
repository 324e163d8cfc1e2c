"""Newton's method on statsmodels' beta likelihood, with a convergence test of its own.

statsmodels' optimisers can stop short, or report convergence with NaN.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, cho_solve

from mspd_pipeline.domain.errors import InputError

if TYPE_CHECKING:
    from statsmodels.genmod.families.links import Link
    from statsmodels.othermod.betareg import BetaModel

MAX_STEPS = 100
MAX_HALVINGS = 30
CONVERGED_DECREMENT = 1e-9  # twice the log-likelihood still to be gained
FULL_STEP_DECREMENT = 1e-3  # below this, rounding in the likelihood can hide a step's gain
MAX_PRECISION = 1e11  # beyond this, the likelihood's differences of log-gammas are mostly rounding

Array = NDArray[np.float64]


class NotConverged(InputError):
    def __init__(self) -> None:
        super().__init__(
            "The beta regression did not converge. Its terms may fit some rates exactly, which makes "
            "the precision infinite. Use fewer terms, starting with the precision's, or more rows."
        )


@dataclass(frozen=True)
class Maximum:
    coefficients: Array  # the mean's, then the precision's
    covariance: Array  # from the expected information
    loglik: float
    leverage: Array


def maximise(rates: Array, mean: Array, precision: Array, link: Link) -> Maximum:
    """Fit designs of full rank, each shaped (rows, columns)."""
    from statsmodels.othermod.betareg import BetaModel  # slow to import, and a month-end fits nothing

    # Lags of one series are nearly collinear, so the search runs on orthonormal columns.
    (x, x_factor), (z, z_factor) = np.linalg.qr(mean), np.linalg.qr(precision)
    model = BetaModel(rates, x, exog_precision=z, link=link, hasconst=False)
    with np.errstate(all="ignore"):
        found = _climb(model, _start(rates, x, z, link))
        information = _cholesky(-model.hessian(found, observed=False))
    if information is None:
        raise NotConverged
    back = np.linalg.inv(block_diag(x_factor, z_factor))
    root = np.linalg.solve(information, back.T)
    return Maximum(back @ found, root.T @ root, float(model.loglike(found)), _leverage(model, found))


def _leverage(model: BetaModel, coefficients: Array) -> Array:
    """The hat matrix's diagonal with R's weights φ (ψ'(μφ) + ψ'((1 − μ)φ)) (dμ/dη)²: information over φ."""
    mean_information = -model.hessian_factor(coefficients, observed=False)[0]
    weights = mean_information / model.predict(coefficients, which="precision")
    return (np.linalg.qr(model.exog * np.sqrt(weights)[:, None]).Q ** 2).sum(axis=1)


def _start(rates: Array, x: Array, z: Array, link: Link) -> Array:
    """Least squares on the link's scale, and the constant precision that its residuals imply."""
    slopes = x.T @ link(rates)
    mean = link.inverse(x @ slopes)
    precision = np.mean(mean * (1 - mean)) / np.mean((rates - mean) ** 2) - 1
    return np.concatenate([slopes, z.sum(axis=0) * np.log(np.clip(precision, 1.0, MAX_PRECISION))])


def _climb(model: BetaModel, coefficients: Array) -> Array:
    loglik = model.loglike(coefficients)
    for _ in range(MAX_STEPS):
        score = model.score(coefficients)
        curvature = _cholesky(-model.hessian(coefficients, observed=True))
        is_concave = curvature is not None
        if not is_concave:
            curvature = _cholesky(-model.hessian(coefficients, observed=False))
        if curvature is None or not np.isfinite(score).all():
            break
        step = cho_solve((curvature, True), score)
        decrement = score @ step
        if is_concave and decrement < CONVERGED_DECREMENT:
            if model.predict(coefficients, which="precision").max() >= MAX_PRECISION:
                break
            return coefficients + step
        for _ in range(MAX_HALVINGS):
            reached = model.loglike(coefficients + step)
            if np.isfinite(reached) and (reached > loglik or decrement < FULL_STEP_DECREMENT):
                break
            step /= 2
        else:
            break
        coefficients, loglik = coefficients + step, reached
    raise NotConverged


def _cholesky(matrix: Array) -> Array | None:
    """The lower factor, or None where the matrix is not positive definite."""
    try:
        return np.linalg.cholesky(matrix).astype(np.float64) if np.isfinite(matrix).all() else None
    except np.linalg.LinAlgError:
        return None
