"""Slips: up-to-date loans that miss a payment. They show how a book moves with time.

A book has five or ten slips for each default, and they come months earlier. So they reveal a credit cycle,
or a drift, that its defaults alone would leave in doubt.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from mspd_pipeline.forecast.fitting.shrinkage import Cases, Fit, Prior, fit_shrunken
from mspd_pipeline.forecast.model.features import Array, Ints
from mspd_pipeline.forecast.model.form import Form

_TREND_DEGREE, _TREND_DEVIATION, _USUAL_DEVIATION = 4, 0.15, 0.4
_ROUGHLY = 0.01


class Gap(NamedTuple):
    """By month, the log of actual over expected events, and its variance by chance. NaN without data."""

    value: Array
    noise: Array

    @classmethod
    def between(cls, actual: Array, expected: Array) -> "Gap":
        expected = np.where(expected > 0.01, expected, np.nan)
        # The square root, unlike the log, stays unbiased in a month with few events.
        root = np.sqrt((actual + 0.25 * np.minimum(expected, 1)) / expected)
        rooted, logged = 2 * (root - 1), 2 * np.log(root)
        plenty = np.minimum(actual, expected) / (np.minimum(actual, expected) + 10)
        return cls(rooted + plenty * (logged - rooted), 1 / expected)


@dataclass(frozen=True)
class Slips:
    rows: pd.DataFrame  # a sample of the months that loans began up to date
    month: Ints  # each row's place among the months
    slipped: NDArray[np.bool_]
    weight: Array
    counts: Array  # exact, and shaped (at risk and slipped, months)
    lead: int  # the fewest months from a slip to a default

    def gap(self, form: Form) -> Gap:
        """Against what the loans' age and inputs explain. Their record would hold part of the cycle."""
        at_risk, actual = self.counts
        clocks = form.clock_drivers(self.rows, 0 * self.month)
        drivers = [np.ones(len(self.rows)), *form.inputs(self.rows).values(), *clocks.values()]
        trend = np.polynomial.legendre.legvander(2 * self.month / len(at_risk) - 1, _TREND_DEGREE).T[1:]
        x, usual = np.vstack([*drivers, trend]), logit((actual.sum() + 0.5) / (at_risk.sum() + 1))
        deviations = np.repeat(
            [3.0, _USUAL_DEVIATION, _TREND_DEVIATION], [1, len(drivers) - 1, _TREND_DEGREE]
        )
        cases = [
            Cases(x[:, rows], np.full(rows.sum(), usual), self.weight[rows], happened)
            for happened in (False, True)
            for rows in [self.slipped == happened]
        ]
        fit = fit_shrunken(cases, Prior(deviations, np.zeros(len(x), np.int64)), within=_ROUGHLY)
        chance = expit(_without_trend(fit) @ x[: len(drivers)] + usual)

        def by_month(values: Array) -> Array:
            return np.bincount(self.month, values, len(at_risk)).astype(float)

        weight = np.maximum(by_month(self.weight), 1e-9)
        mean = by_month(self.weight * chance) / weight
        sampling = (
            by_month(self.weight * (self.weight - 1) * (chance / mean[self.month] - 1) ** 2) / weight**2
        )
        gap = Gap.between(actual, at_risk * mean * actual.sum() / max(at_risk @ mean, 1e-9))
        return Gap(gap.value, gap.noise + sampling)


def _without_trend(fit: Fit) -> Array:
    """The drivers' coefficients, averaged over there being a trend or none, at even odds.

    In a book with few new loans, a driver such as age moves with time. It then gets the benefit of the doubt.
    """
    own, trend = slice(-_TREND_DEGREE), slice(-_TREND_DEGREE, None)
    b, covariance = fit.coefficients, fit.covariance[trend, trend]
    pull = np.linalg.solve(covariance, b[trend])
    # The Savage-Dickey ratio of densities at 0.
    log_factor = (b[trend] @ pull + np.linalg.slogdet(covariance / _TREND_DEVIATION**2)[1]) / 2
    return b[own] - expit(-log_factor) * fit.covariance[own, trend] @ pull
