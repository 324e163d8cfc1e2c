"""The frozen values come from R:

library(nnet); library(splines)
i <- 1:900; u <- function(a) (i * i * a + i * 7) %% 1009 / 1009
d <- data.frame(x = 4 * u(37) - 2, margin = u(101)^2, method = c("a", "b", "c")[1 + floor(3 * u(211))])
odds <- cbind(1, exp(-1 + 0.8 * d$x + (d$method == "b")), exp(-0.5 + sin(5 * d$margin)))
states <- c("P", "D", "S")
d$y <- factor(states[1 + rowSums(u(389) > t(apply(odds, 1, cumsum)) / rowSums(odds))], states)
fit <- function(f) multinom(f, d, reltol = 1e-16, abstol = 0, maxit = 5000, Hess = TRUE, trace = FALSE)
m <- fit(y ~ x + ns(margin, 3) + method)
coef(m); summary(m)$standard.errors; logLik(m); AIC(m); BIC(m); logLik(fit(y ~ 1))
for (f in c(. ~ . - x, . ~ . - ns(margin, 3), . ~ . - method))
  print(deviance(fit(update(formula(m), f))) - deviance(m))
"""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from statsmodels.discrete.discrete_model import MNLogit

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.models.multinomial.logit import MultinomialFit, fit_multinomial
from mspd_pipeline_tests.models.logit_cases import arithmetic_frame

TERMS = ["x", "ns(margin, 3)", "method"]
R_PARAMS = [
    [-0.97011356, 0.76575871, -0.54857226, 0.32640117, 0.14193677, 0.82631435, 0.00303817],
    [-0.44105877, -0.0400879, -0.12515489, 0.69087348, -0.85291643, 0.12366664, -0.0341543],
]
R_ERRORS = [
    [0.25157976, 0.08730975, 0.45187198, 0.54443459, 0.34761876, 0.22051288, 0.23183344],
    [0.21316319, 0.07154902, 0.38639523, 0.49255175, 0.35151304, 0.19173393, 0.18899135],
]
R_STATISTICS = [112.317169884, 18.315125193, 20.507549831]


@pytest.fixture
def frame():
    return arithmetic_frame()


@pytest.fixture
def fit(frame):
    return fit_multinomial(frame, "y", TERMS, baseline="P")


def test_estimates_against_r(fit):
    assert fit.converged
    assert list(fit.params.columns) == ["D", "S"]
    assert_allclose(fit.params.T, R_PARAMS, atol=1e-6)
    assert_allclose(fit.bse.T, R_ERRORS, rtol=1e-6)
    assert_allclose([fit.llf, fit.llnull], [-902.09896941, -975.16511971], atol=1e-7)
    assert_allclose([fit.aic, fit.bic], [1832.1979388, 1899.4314655], atol=1e-6)


def test_likelihood_ratio_tests_against_r(frame, fit):
    tests = fit.likelihood_ratio_tests(frame)
    assert tests["term"].tolist() == TERMS
    assert tests["df"].tolist() == [2, 6, 4]
    assert tests["converged"].all()
    assert_allclose(tests["statistic"], R_STATISTICS, rtol=1e-6)
    assert_allclose(tests["p_value"], chi2.sf(R_STATISTICS, [2, 6, 4]), rtol=1e-5)


def test_likelihood_ratio_tests_refuse_other_rows(frame, fit):
    for other in (frame[:500], frame.assign(x=frame["x"] + 1)):
        with pytest.raises(InputError, match="not the rows"):
            fit.likelihood_ratio_tests(other)


@pytest.mark.parametrize("intercept", [True, False])
def test_results_against_statsmodels(frame, intercept):
    frame["x"] = 50 + 7 * frame["x"]
    fit = fit_multinomial(frame, "y", ["x", "margin", *([] if intercept else ["-1"])])
    exog = frame.assign(one=1.0)[["one"] * intercept + ["x", "margin"]]
    peer = MNLogit(frame["y"], exog).fit(disp=False)
    for name in ("params", "bse", "llf", "aic", "bic", "nobs"):
        assert_allclose(getattr(fit, name), getattr(peer, name), rtol=1e-6, err_msg=name)
    assert_allclose(fit.pvalues, peer.pvalues, rtol=1e-5)
    assert_allclose(fit.prsquared, peer.prsquared, rtol=1e-5)
    assert_allclose(fit.predict(frame), peer.predict(exog), atol=1e-7)


def test_the_only_term_of_a_model_without_an_intercept_is_tested_against_even_odds(frame):
    fit = fit_multinomial(frame, "y", ["x", "-1"])
    assert_allclose(fit.likelihood_ratio_tests(frame)["statistic"], 2 * (fit.llf + 900 * np.log(3)))


@pytest.mark.parametrize("factor", [1e6, 1e-6])
def test_rescaling_inputs_changes_no_prediction(frame, fit, factor):
    scaled = frame.assign(x=frame["x"] * factor, margin=frame["margin"] * factor)
    refit = fit_multinomial(scaled, "y", TERMS, baseline="P")
    assert_allclose(refit.predict(scaled), fit.predict(frame), atol=1e-12)
    assert_allclose(refit.params.loc["x"] * factor, fit.params.loc["x"], rtol=1e-9)


def test_predictions_follow_the_frames_index_and_name_the_outcomes(frame, fit):
    many = frame.sample(40_000, replace=True, random_state=1)
    pd.testing.assert_frame_equal(fit.predict(many), fit.predict(frame).loc[many.index])
    assert list(fit.predict(frame[:0]).columns) == ["P", "D", "S"]


def test_predict_refuses_what_probabilities_fills_in(frame, fit):
    for odd, message in ((frame.assign(method="new"), 'level "new"'), (frame.assign(x=np.nan), "missing")):
        with pytest.raises(InputError, match=message):
            fit.predict(odd)
        assert_allclose(fit.probabilities(odd).sum(axis=0), 1)
    assert_allclose(
        fit.probabilities(frame.assign(x=np.nan)), fit.probabilities(frame.assign(x=frame["x"].median()))
    )


def test_the_table_flags_separated_and_aliased_coefficients(frame):
    frame.loc[(frame["method"] == "c") & (frame["y"] == "D"), "y"] = "P"
    frame = frame.assign(twice=2 * frame["x"], constant=np.where(frame["y"] == "S", 0.1 + 0.2, 0.3))
    fit = fit_multinomial(frame, "y", ["x", "method", "twice", "constant"], baseline="P")
    table = fit.coefficients().set_index(["outcome", "coefficient"])
    assert table.index[table["flag"] == "separated"].tolist() == [("D", "method[c]")]
    aliased = table[table["flag"] == "aliased"]
    assert aliased["term"].tolist() == ["twice", "constant"] * 2
    assert (aliased["estimate"] == 0).all() and aliased["std_error"].isna().all()
    assert "separated" in fit.summary()
    assert fit.likelihood_ratio_tests(frame)["df"].tolist() == [0, 4, 0, 0]


@pytest.mark.parametrize("term", ["faded", "ns(faded, 3)"])
def test_an_input_that_is_rounding_error_about_zero_gets_no_coefficient(frame, term):
    frame = frame.assign(faded=1e-13 * frame["margin"])
    fit, plain = (fit_multinomial(frame, "y", terms) for terms in (["x", term], ["x"]))
    assert fit.converged and (fit.params.loc[term] == 0).all()
    assert_allclose(fit.predict(frame.assign(faded=0.5)), plain.predict(frame), atol=1e-12)


def test_a_category_that_never_occurs_is_predicted_as_impossible(frame, fit):
    frame["y"] = pd.Categorical(frame["y"], ["P", "W", "D", "S"])
    refit = fit_multinomial(frame, "y", TERMS)
    assert (refit.predict(frame)["W"] == 0).all()
    assert "W never occurs" in refit.summary()
    pd.testing.assert_frame_equal(refit.coefficients(), fit.coefficients())
    assert_allclose(refit.likelihood_ratio_tests(frame)["statistic"], R_STATISTICS, rtol=1e-6)


def test_a_response_with_one_value_is_certain(frame):
    frame["y"] = "P"
    fit = fit_multinomial(frame, "y", TERMS)
    assert (fit.predict(frame)["P"] == 1).all()
    assert fit.coefficients().empty and "Converged" in fit.summary()
    assert (fit.likelihood_ratio_tests(frame)["df"] == 0).all()


def test_a_fit_survives_json(frame, fit):
    restored = MultinomialFit.from_json(json.loads(json.dumps(fit.to_json(), allow_nan=False)))
    pd.testing.assert_frame_equal(restored.predict(frame), fit.predict(frame), check_exact=True)
    assert restored.summary() == fit.summary()


@pytest.mark.parametrize(
    ("response", "terms", "baseline", "message"),
    [
        ("y", ["x"], "Q", 'no outcome "Q"'),
        ("y", ["y"], None, "cannot also be a term"),
        ("x", ["margin"], None, "may have 30"),
        ("y", ["margn"], None, 'Did you mean "margin"'),
        ("gappy", ["x"], None, "missing in 1 of the rows, first at index 5"),
    ],
)
def test_mistakes_are_named(frame, response, terms, baseline, message):
    frame["gappy"] = frame["y"].mask(frame.index == 5)
    with pytest.raises(InputError, match=message):
        fit_multinomial(frame, response, terms, baseline)
