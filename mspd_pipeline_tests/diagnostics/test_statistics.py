import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mspd_pipeline import fit_multinomial
from mspd_pipeline.diagnostics.backtest import judge, observed
from mspd_pipeline.diagnostics.resampling import coefficient_errors, loan_weights, monthly_gradients
from mspd_pipeline.diagnostics.scores import banded_sums, expected_absolute_error
from mspd_pipeline.diagnostics.sojourn import sojourn_tables
from mspd_pipeline.diagnostics.stability import psi

quick = settings(derandomize=True, database=None, max_examples=30, deadline=None)


@quick
@given(st.integers(0, 10**6), st.integers(1, 3000), st.floats(-9, 9), st.floats(0, 3))
def test_the_noise_floor_against_the_exact_distribution_of_the_count(seed, loans, centre, spread):
    chance = 1 / (1 + np.exp(-np.random.default_rng(seed).normal(centre, spread, loans)))
    exact = np.ones(1)
    for p in chance:
        exact = np.convolve(exact, [1 - p, p])
    bands = banded_sums(np.zeros(loans, int), 1, np.tile(chance, (4, 1)), np.zeros(loans, np.int8))
    expected = exact @ np.abs(np.arange(loans + 1) - chance.sum())
    assert expected_absolute_error(bands)[0, 0] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("slope", "rejected"), [(0.0, False), (0.03, True)])
def test_sojourn_times_are_geometric_only_under_a_constant_rate(slope, rejected):
    rng, counts, at_risk = np.random.default_rng(0), np.zeros((30, 2, 4)), 20_000
    for month in range(30):
        default = 0.02 * np.exp(-slope * month)
        counts[month, 0, :3] = rng.multinomial(at_risk, [0.95 - default, default, 0.05])
        at_risk = int(counts[month, 0, 0] * 0.97)  # the others are censored
    tests = sojourn_tables(counts)[1].set_index(["from_state", "to_state"])
    table = np.column_stack([counts[:, 0, 1], counts[:, 0].sum(axis=1) - counts[:, 0, 1]])
    assert tests.loc[("P", "D"), "statistic"] == pytest.approx(stats.chi2_contingency(table).statistic)
    assert (tests.loc[("P", "D"), "p_value"] < 0.01) == rejected
    assert tests.loc["D", "p_value"].isna().all()


def test_psi_matches_a_worked_example():
    before, after = pd.Series(list("a" * 50 + "b" * 50)), pd.Series(list("a" * 80 + "b" * 20))
    assert psi(before, after) == pytest.approx(0.3 * np.log(1.6) - 0.3 * np.log(0.4))
    assert psi(before.eq("b") * 1.0, after.eq("b") * 1.0) == pytest.approx(psi(before, after))
    assert psi(before, before) == 0


def test_loans_are_resampled_by_independent_poisson_counts():
    weights = loan_weights(np.random.default_rng(0).integers(0, 2**63, 4000).astype(np.uint64), 50)
    assert (weights.mean(), weights.var()) == pytest.approx((1, 1), abs=0.015)
    assert np.abs(np.corrcoef(weights.T) - np.eye(50)).max() < 0.07


def test_coefficient_draws_give_an_expected_count_its_binomial_error():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=5000), "y": rng.choice(list("abc"), 5000, p=[0.7, 0.2, 0.1])})
    fit = fit_multinomial(frame, "y", ["x"])
    gradients = monthly_gradients(fit.solution, fit.design.matrix(frame), np.zeros(5000, int), 1)[0]
    drawn = gradients @ coefficient_errors(fit.solution.covariance, rng, 20_000)
    shares = np.array([0.7, 0.2, 0.1])
    np.testing.assert_allclose(drawn.std(axis=1), np.sqrt(5000 * shares * (1 - shares)), rtol=0.06)


def fates(default, closure, followed):
    return pd.DataFrame(
        {"months_to_default": default, "months_to_closure": closure, "months_followed": followed}
    )


def test_censoring_matches_a_worked_example():
    # One of five defaults at once, one is then lost, and one of the three left defaults: 1/5 + 4/5 × 1/3.
    outcomes = observed(fates([1, None, 2, None, None], [None, None, None, 2, None], [9, 1, 9, 2, 9]), 3)
    verdict = judge(np.full(5, 0.5), outcomes)
    assert (verdict["actual"], verdict["censored"]) == (pytest.approx(1 / 5 + 4 / 15), 1)


def test_heavy_censoring_does_not_bias_the_default_rate():
    rng, loans = np.random.default_rng(2), 200_000
    default, closure, lost = (
        rng.geometric(0.01, loans),
        rng.geometric(0.02, loans),
        rng.geometric(0.05, loans) - 1,
    )
    truth = ((default <= 24) & (default <= closure)).mean()
    seen = fates(
        np.where((default <= lost) & (default <= closure), default, np.nan),
        np.where(closure <= lost, closure, np.nan),
        np.minimum(lost, closure),
    )
    assert judge(np.full(loans, truth), observed(seen, 24))["actual_over_expected"] == pytest.approx(
        1, abs=0.02
    )


def test_the_backtests_tests_against_scipy_and_statsmodels():
    from statsmodels.stats.proportion import proportion_confint

    verdict = judge(np.full(400, 0.02), observed(fates([5] * 14 + [None] * 386, None, 12), 12))
    assert verdict["binomial_p_too_low"] == pytest.approx(stats.binomtest(14, 400, 0.02, "greater").pvalue)
    assert verdict["binomial_p_too_high"] == pytest.approx(stats.binomtest(14, 400, 0.02, "less").pvalue)
    assert (
        verdict["jeffreys_p_too_low"] < verdict["binomial_p_too_low"] < 0.05 < verdict["jeffreys_p_too_high"]
    )
    interval = np.array(proportion_confint(14, 400, method="jeffreys")) / 0.02
    assert (verdict["low"], verdict["high"]) == pytest.approx(tuple(interval))
    assert verdict["brier"] == pytest.approx((14 * 0.98**2 + 386 * 0.02**2) / 400)
