"""The parts of a fit, each against something known."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from mspd_pipeline.forecast.fitting.level import fit_level
from mspd_pipeline.forecast.fitting.pairs import draw_pairs
from mspd_pipeline.forecast.fitting.shrinkage import Cases, Prior, fit_shrunken
from mspd_pipeline.forecast.fitting.slips import Gap


def fitted(x, y, offset, weight, usual, group):
    cases = [Cases(x[:, y == k], offset[y == k], weight[y == k], k) for k in (False, True)]
    return fit_shrunken(cases, Prior(np.array(usual, float), np.array(group)))


def test_with_a_wide_prior_the_logit_is_that_of_statsmodels():
    rng = np.random.default_rng(0)
    x, offset, weight = rng.normal(size=(3, 2000)), rng.normal(-2, 1, 2000), rng.uniform(0.5, 2, 2000)
    y = rng.random(2000) < expit([0.5, -1, 0] @ x + offset)
    ours = fitted(x, y, offset, weight, [1e5] * 3, [0] * 3)
    theirs = sm.GLM(y * 1.0, x.T, sm.families.Binomial(), offset=offset, freq_weights=weight).fit(tol=1e-12)
    np.testing.assert_allclose(ours.coefficients, theirs.params, atol=1e-7)
    np.testing.assert_allclose(ours.covariance, theirs.cov_params(), rtol=0.02, atol=1e-5)


def test_the_data_choose_the_shrinkage_and_no_column_runs_away():
    """Twenty columns matter and twenty do not. Of two more, one is tiny and one separates the outcomes."""
    rng = np.random.default_rng(1)
    x, effects = rng.normal(size=(40, 3000)), np.append(rng.normal(0, 0.6, 20), np.zeros(20))
    y = rng.random(3000) < expit(effects @ x - 2)
    x = np.vstack([x, 1e-13 * y, y & (rng.random(3000) < 0.05)])
    fit = fitted(x, y, np.full(3000, -2.0), np.ones(3000), [0.2] * 42, [1] * 20 + [2] * 20 + [3, 4])
    assert fit.converged and np.abs(fit.coefficients).max() < 10
    assert np.sqrt(fit.variances[0]) == pytest.approx(effects[:20].std(), rel=0.25)
    assert np.sqrt(fit.variances[20]) < 0.1


def next_years_levels(path):
    rng, expected = np.random.default_rng(2), np.full(len(path), 60.0)
    gaps = (Gap.between(rng.poisson(expected * np.exp(path)), expected) for _ in range(12))
    return np.array([fit_level(*gap).path[len(path) :][:12].mean() for gap in gaps])


def test_a_steady_book_keeps_its_level_better_than_its_last_24_months_would():
    assert np.sqrt(np.mean(next_years_levels(np.zeros(60)) ** 2)) < np.sqrt(1 / (24 * 60) - 1 / (60 * 60))


@pytest.mark.parametrize("path", [np.linspace(0.4, -0.4, 60), np.repeat([-0.1, 0.4], [48, 12])])
def test_the_level_follows_a_drift_more_closely_than_the_last_24_months_do(path):
    assert np.abs(next_years_levels(path) - path[-1]).mean() < 0.6 * abs(path[-24:].mean() - path[-1])


def test_weighted_pairs_recover_the_hazard_at_every_lag():
    rng, lags = np.random.default_rng(0), 40
    lengths = rng.geometric(0.05, 40_000)
    seen = np.minimum(lengths, lags)
    key = np.repeat(rng.integers(0, 2**63, len(seen)).astype(np.uint64), seen)
    month = np.concatenate([np.arange(n, dtype=np.int32) for n in seen])
    outcome = (month + 1 == np.repeat(lengths, seen)).astype(np.int8)
    interest = 1 + 5.0 * (rng.random(len(key)) < 0.1)
    pairs = draw_pairs(outcome, key, month, interest, np.bincount(outcome).astype(float), lags)

    assert (key[pairs.landmark] == key[pairs.landmark + pairs.h]).all()
    for low, high in ((0, 0), (1, 3), (4, 12), (13, 39)):
        chosen = (low <= pairs.h) & (pairs.h <= high)
        hazard = np.average(outcome[pairs.landmark + pairs.h][chosen], weights=pairs.weight[chosen])
        assert hazard == pytest.approx(0.05, rel=0.05)
