"""A fitted beta regression: its estimates, predictions and diagnostics, under statsmodels' names."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads scipy.stats on first use, and so never at a month-end
from numpy.typing import NDArray
from scipy.linalg import block_diag

from mspd_pipeline.models.beta.links import LINKS, mean_link
from mspd_pipeline.models.terms.design import Design
from mspd_pipeline.models.terms.frames import require_inputs

PRECISION_PREFIX = "precision:"
EXACT_KS_BELOW = 100  # rows; R's rule


@dataclass(frozen=True, eq=False, repr=False)
class BetaFit:
    """y ~ Beta(μφ, (1 − μ)φ), with link(μ) linear in the mean's terms and log φ in the precision's."""

    response: str
    link: str
    mean_design: Design
    precision_design: Design
    scaled_params: NDArray[np.float64]  # of the designs' standardised columns
    scaled_covariance: NDArray[np.float64]
    llf: float
    observed: pd.Series
    fittedvalues: pd.Series
    fitted_precision: pd.Series
    leverage: pd.Series

    converged = True  # a fit that does not converge is an error, and never becomes a BetaFit

    @cached_property
    def params(self) -> pd.Series:
        names = self.mean_design.names + [PRECISION_PREFIX + name for name in self.precision_design.names]
        return pd.Series(self._unscaling @ self.scaled_params, index=names)

    def cov_params(self) -> pd.DataFrame:
        """The inverse of the expected information, as in R's `betareg`."""
        covariance = self._unscaling @ self.scaled_covariance @ self._unscaling.T
        return pd.DataFrame(covariance, index=self.params.index, columns=self.params.index)

    @property
    def bse(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.cov_params())), index=self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        return pd.Series(2 * scipy.stats.norm.sf(self.tvalues.abs()), index=self.params.index)

    @property
    def nobs(self) -> int:
        return len(self.observed)

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * len(self.scaled_params)

    @property
    def bic(self) -> float:
        return -2 * self.llf + float(np.log(self.nobs)) * len(self.scaled_params)

    @property
    def pseudo_r2(self) -> float:
        """The squared correlation of fitted and observed rates on the link's scale; 0 for a flat fit."""
        fitted, observed = (
            mean_link(self.link)(rates.to_numpy()) for rates in (self.fittedvalues, self.observed)
        )
        if min(np.ptp(fitted), np.ptp(observed)) < 1e-12:
            return 0.0
        return float(np.corrcoef(fitted, observed)[0, 1] ** 2)

    @property
    def resid_pearson(self) -> pd.Series:
        mean = self.fittedvalues
        return (self.observed - mean) / np.sqrt(mean * (1 - mean) / (1 + self.fitted_precision))

    @property
    def cooks_distance(self) -> pd.Series:
        """h r² / (p (1 − h)²), for leverage h, Pearson residual r and p mean coefficients."""
        room = (1 - self.leverage).clip(lower=1e-12)  # a row with a coefficient to itself has h = 1
        return self.leverage * self.resid_pearson**2 / (self._mean_size * room**2)

    @property
    def pearson_skewness(self) -> float:
        return float(scipy.stats.skew(self.resid_pearson))

    @property
    def pearson_ks_p(self) -> float:
        """The Kolmogorov-Smirnov p-value of the Pearson residuals against the standard normal."""
        test = scipy.stats.ks_1samp(self.resid_pearson.to_numpy(), scipy.stats.norm.cdf)
        if self.nobs < EXACT_KS_BELOW:
            return float(test.pvalue)
        return float(scipy.stats.kstwobign.sf(test.statistic * np.sqrt(self.nobs)))

    def predict(self, frame: pd.DataFrame) -> pd.Series:
        means = self._means(frame, self.scaled_params[: self._mean_size])
        return pd.Series(means, index=frame.index, name=self.response)

    def predict_precision(self, frame: pd.DataFrame) -> pd.Series:
        require_inputs(frame, self.precision_design)
        linear = self.scaled_params[self._mean_size :] @ self.precision_design.matrix(frame)
        return pd.Series(np.exp(linear), index=frame.index, name="precision")

    def draw_means(self, frame: pd.DataFrame, rng: np.random.Generator, draws: int) -> NDArray[np.float64]:
        """Means shaped (draws, rows). They vary with the coefficients only, not with a month's own noise."""
        part = slice(self._mean_size)
        covariance = self.scaled_covariance[part, part]
        return self._means(frame, rng.multivariate_normal(self.scaled_params[part], covariance, draws))

    def coefficients(self) -> pd.DataFrame:
        """One row per coefficient, with its Wald test."""
        return pd.DataFrame(
            {
                "part": ["mean"] * self._mean_size + ["precision"] * len(self.precision_design.names),
                "term": self.mean_design.names + self.precision_design.names,
                "estimate": self.params.to_numpy(),
                "std_error": self.bse.to_numpy(),
                "z": self.tvalues.to_numpy(),
                "p_value": self.pvalues.to_numpy(),
            }
        )

    def summary(self) -> str:
        table = self.coefficients().to_string(index=False, float_format="{:.5g}".format)
        return (
            f"Beta regression of {self.response}: {self.link} mean, log precision, {self.nobs:,} rows\n"
            f"Log-likelihood {self.llf:.3f}, AIC {self.aic:.3f}, BIC {self.bic:.3f}, "
            f"pseudo R² {self.pseudo_r2:.4f}\n\n{table}"
        )

    def __repr__(self) -> str:
        return self.summary()

    def to_json(self) -> dict[str, Any]:
        """Row labels other than whole numbers and text are stored as text."""
        return {
            "response": self.response,
            "link": self.link,
            "mean_design": self.mean_design.to_json(),
            "precision_design": self.precision_design.to_json(),
            "scaled_params": self.scaled_params.tolist(),
            "scaled_covariance": self.scaled_covariance.tolist(),
            "llf": self.llf,
            "index": [row if isinstance(row, int) else str(row) for row in self.observed.index.tolist()],
            "index_name": None if self.observed.index.name is None else str(self.observed.index.name),
            "observed": self.observed.tolist(),
            "fittedvalues": self.fittedvalues.tolist(),
            "fitted_precision": self.fitted_precision.tolist(),
            "leverage": self.leverage.tolist(),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "BetaFit":
        index = pd.Index(stored["index"], name=stored["index_name"])
        return cls(
            response=stored["response"],
            link=stored["link"],
            mean_design=Design.from_json(stored["mean_design"]),
            precision_design=Design.from_json(stored["precision_design"]),
            scaled_params=np.array(stored["scaled_params"]),
            scaled_covariance=np.array(stored["scaled_covariance"]),
            llf=stored["llf"],
            observed=pd.Series(stored["observed"], index=index),
            fittedvalues=pd.Series(stored["fittedvalues"], index=index),
            fitted_precision=pd.Series(stored["fitted_precision"], index=index),
            leverage=pd.Series(stored["leverage"], index=index),
        )

    @property
    def _mean_size(self) -> int:
        return len(self.mean_design.names)

    @property
    def _unscaling(self) -> NDArray[np.float64]:
        return block_diag(self.mean_design.unscaling(), self.precision_design.unscaling())

    def _means(self, frame: pd.DataFrame, coefficients: NDArray[np.float64]) -> NDArray[np.float64]:
        require_inputs(frame, self.mean_design)
        with np.errstate(over="ignore"):  # far outside the training range, a mean is exactly 0 or 1
            return LINKS[self.link](coefficients @ self.mean_design.matrix(frame))
