"""The credit-cycle index, on monthly counts with a known cause."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit
from scipy.stats import multivariate_normal

from mspd_pipeline.forecast.fitting.cycle import _regressions, fit_cycle
from mspd_pipeline.forecast.model.economy import Economy, lagged_sum
from mspd_pipeline.models.terms.frames import design_for

MONTHS = np.arange(36, 216)


def fitted(seed, effect, lag=0):
    """Four wandering series, of which the second drives defaults."""
    rng = np.random.default_rng(seed)
    series = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.standard_normal((4, MONTHS[-1] + 1)))
    truth, at_risk = effect * series[1, MONTHS - lag], np.full(len(MONTHS), 20_000)
    defaults = rng.binomial(at_risk, expit(truth - 5.5))
    return series, truth, fit_cycle(series, MONTHS, np.log(defaults / at_risk), 1 / defaults)


@pytest.mark.parametrize(("effect", "lag"), [(0.3, 0), (-0.3, 4), (0.3, 10)])
def test_it_finds_the_series_its_sign_and_its_lag(effect, lag):
    series, truth, weights = fitted(lag, effect, lag)
    totals = weights.sum(axis=1)
    assert np.sign(totals[1]) == np.sign(effect)
    assert abs(totals[1]) > 5 * np.abs(totals[[0, 2, 3]]).max()
    assert weights[1] @ np.arange(weights.shape[1]) / totals[1] == pytest.approx(lag, abs=1.5)
    assert np.corrcoef(lagged_sum(series, weights).sum(axis=0)[MONTHS], truth)[0, 1] > 0.9


def test_series_that_explain_nothing_seldom_give_an_index():
    assert sum(fitted(seed, 0.0)[2] is not None for seed in range(40)) <= 2


def test_the_evidence_is_a_ratio_of_normal_densities():
    rng = np.random.default_rng(0)
    x, y = 5 * rng.standard_normal((12, 3)), rng.standard_normal(12)
    signs = np.array([1, 0, -1])
    gain, effects = list(_regressions(x, y, signs))[-1]
    mean = 0.7 * 0.32 * signs
    covariance = np.eye(12) + 0.32**2 * x @ x.T
    assert gain == pytest.approx(
        multivariate_normal(x @ mean, covariance).logpdf(y) - multivariate_normal(cov=np.eye(12)).logpdf(y)
    )
    assert effects == pytest.approx(mean + 0.32**2 * x.T @ np.linalg.solve(covariance, y - x @ mean))


def test_the_index_looks_back_from_the_transition_and_from_the_landmark():
    monthly = pd.DataFrame({"a": [1.0, 2, 4, 8], "b": [3.0, 1, 2, 2]}, index=range(50, 54))
    design = design_for(monthly, ["a", "b"])
    a, b = design.matrix(monthly)[1:]
    stored = json.dumps(Economy(design, np.array([[0.5, 0.25], [0.0, -1.0]])).to_json())
    index = 0.5 * a[1:] + 0.25 * a[:-1] - b[:-1]
    np.testing.assert_allclose(
        Economy.from_json(json.loads(stored)).matrix(monthly, 51, np.arange(3)),
        [index, index[0] * np.exp(-np.arange(3) / 9)],
    )
