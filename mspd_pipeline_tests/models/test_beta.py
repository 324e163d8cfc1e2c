import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.states import BETA_TRANSITIONS
from mspd_pipeline.models.beta.regression import BetaFit, fit_beta
from mspd_pipeline_tests.shared_data import shared_data

INVERSE_LINKS = {
    "loglog": lambda eta: np.exp(-np.exp(-eta)),
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
}


def simulated(rows=190, link="loglog", seed=1, log_precision=6.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"x": rng.normal(2, 1, rows), "z": rng.uniform(0, 1, rows)}, index=range(100, 100 + rows)
    )
    mean, precision = INVERSE_LINKS[link](-1.2 + 0.1 * frame.x), np.exp(log_precision + frame.z)
    return frame.assign(y=rng.beta(mean * precision, (1 - mean) * precision))


@pytest.mark.parametrize("transition", BETA_TRANSITIONS)
def test_the_banks_models_against_r(transition):
    expected = json.loads(shared_data("bank_series/expected.json").read_text())[transition]
    frame = pd.read_csv(shared_data("bank_series/monthly.csv"), index_col="month").drop(expected["left_out"])
    mean, precision = (
        [term for term in expected[part] if term != "intercept"]
        + ["-1"] * ("intercept" not in expected[part])
        for part in ("mean", "precision")
    )
    fit = fit_beta(frame, expected["response"], mean, precision)

    def named(suffix):
        return expected["mean" + suffix] | {
            f"precision:{k}": v for k, v in expected["precision" + suffix].items()
        }

    assert fit.nobs == expected["n"]
    assert fit.llf == pytest.approx(expected["loglik"], abs=1e-6, rel=0)
    assert fit.params.to_dict() == pytest.approx(named(""), rel=1e-5)
    assert fit.bse.to_dict() == pytest.approx(named("_se"), rel=1e-5)
    assert fit.cooks_distance.nlargest(3).to_dict() == pytest.approx(expected["cooks_top3"], rel=1e-5)
    for name in ("aic", "pseudo_r2", "pearson_skewness", "pearson_ks_p"):
        assert getattr(fit, name) == pytest.approx(expected[name], rel=1e-5), name


@pytest.mark.parametrize("link", INVERSE_LINKS)
def test_each_link_maximises_scipys_beta_density(link):
    frame = simulated(link=link)
    x, z, y = frame.to_numpy().T

    def loss(b):
        mean, precision = INVERSE_LINKS[link](b[0] + b[1] * x), np.exp(b[2] + b[3] * z)
        return -stats.beta.logpdf(y, mean * precision, (1 - mean) * precision).sum()

    best = optimize.minimize(loss, [-1.2, 0.1, 6, 1], method="BFGS", jac="3-point")
    fit = fit_beta(frame, "y", ["x"], ["z"], link)
    assert fit.llf == pytest.approx(-best.fun, abs=1e-6)
    assert fit.bic == pytest.approx(2 * best.fun + 4 * np.log(190))
    np.testing.assert_allclose(fit.params, best.x, rtol=1e-4)
    np.testing.assert_allclose(fit.predict(frame), INVERSE_LINKS[link](best.x[0] + best.x[1] * x), rtol=1e-5)
    np.testing.assert_allclose(fit.predict_precision(frame), np.exp(best.x[2] + best.x[3] * z), rtol=1e-4)


def test_wald_tests_are_two_sided_and_tabulated():
    table = fit_beta(simulated(), "y", ["x", "z"], ["z"]).coefficients()
    assert list(table.part + " " + table.term)[2:] == ["mean z", "precision intercept", "precision z"]
    np.testing.assert_allclose(table.p_value, stats.chi2.sf((table.estimate / table.std_error) ** 2, 1))


@pytest.mark.parametrize("mean", [["x"], ["x", "z", "-1"], ["ns(x, 3)"]])
@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_rescaling_an_input_by_a_million_changes_no_prediction(mean, factor):
    frame = simulated()
    rescaled = frame.assign(x=frame.x * factor)
    predictions = [fit_beta(rows, "y", mean, ["x"]).predict(rows) for rows in (frame, rescaled)]
    np.testing.assert_allclose(*predictions, rtol=1e-9)


def test_drawn_means_spread_as_the_coefficients_covariance_says():
    fit = fit_beta(simulated(link="logit"), "y", ["x"], link="logit")
    drawn = special.logit(fit.draw_means(pd.DataFrame({"x": [0.0, 1.0]}), np.random.default_rng(1), 20_000))
    intercepts, slopes = drawn[:, 0], drawn[:, 1] - drawn[:, 0]
    np.testing.assert_allclose([intercepts.mean(), slopes.mean()], fit.params.iloc[:2], atol=5e-4)
    np.testing.assert_allclose(np.cov(intercepts, slopes), fit.cov_params().iloc[:2, :2], rtol=0.05)


def test_a_fit_survives_plain_json():
    frame = simulated().assign(kind=["a", "b"] * 95)
    fit = fit_beta(frame, "y", ["ns(x, 2)", "kind"], ["z"], "probit")
    restored = BetaFit.from_json(json.loads(json.dumps(fit.to_json(), allow_nan=False)))
    assert restored.summary() == fit.summary()
    pd.testing.assert_series_equal(restored.predict(frame), fit.predict(frame))
    pd.testing.assert_series_equal(restored.cooks_distance, fit.cooks_distance)


@pytest.mark.parametrize(
    ("change", "mean", "message"),
    [
        (lambda f: f.assign(y=f.y.mask(f.index == 103, 0)), ["x"], "it is 0 at index 103"),
        (lambda f: f.assign(y=f.y.mask(f.index == 103, 1)), ["x"], "it is 1 at index 103"),
        (lambda f: f.assign(y="low"), ["x"], "must hold numbers"),
        (lambda f: f.assign(x=f.x.mask(f.index == 103)), ["x"], '"x" is missing or infinite'),
        (lambda f: f.assign(w=0.1), ["x", "w"], '"w" is constant'),
        (lambda f: f.assign(w="a"), ["x", "w"], '"w" is constant'),
        (lambda f: f.assign(w=1 + f.x - 3 * f.z), ["x", "z", "w"], '"w" is collinear'),
        (lambda f: f.head(3), ["x"], "3 rows are too few for 3 coefficients"),
        (lambda f: f.head(0), ["x"], "no rows"),
        (lambda f: f.assign(y=0.2), [], "did not converge"),
        (lambda f: f.assign(y=INVERSE_LINKS["loglog"](0.1 * f.x)), ["x"], "did not converge"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(change, mean, message):
    with pytest.raises(InputError, match=message):
        fit_beta(change(simulated()), "y", mean)


def test_an_unknown_link_is_refused():
    with pytest.raises(InputError, match="loglog, logit, probit, cloglog"):
        fit_beta(simulated(), "y", ["x"], link="log")


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.integers(30, 200), st.sampled_from(list(INVERSE_LINKS)), st.integers(0, 999), st.floats(3, 18))
def test_fits_are_finite_from_wide_to_tight_dispersion(rows, link, seed, log_precision):
    frame = simulated(rows, link, seed, log_precision)
    fit, nested = fit_beta(frame, "y", ["x"], ["z"], link), fit_beta(frame, "y", [], link=link)
    assert np.isfinite([*fit.params, *fit.bse, *fit.cooks_distance, fit.pearson_ks_p]).all()
    assert fit.leverage.sum() == pytest.approx(2)
    assert fit.llf >= nested.llf
    assert nested.pseudo_r2 == 0
