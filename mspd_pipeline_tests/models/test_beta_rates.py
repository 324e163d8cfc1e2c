import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_number
from mspd_pipeline.models.beta.rates import RateModel, compare_forms, fit_rate_model, rates_frame
from mspd_pipeline.models.beta.regression import fit_beta

START = month_number("2010-01")


def simulated(months=120, at_risk=20_000, rate=0.01, seed=1):
    """Counts driven by `x` alone."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(-1, 1, (months, 3)), range(START, START + months), ["x", "a", "b"])
    odds = rate / (1 - rate) * np.exp(0.4 * frame.x)
    return frame.assign(at_risk=at_risk, count=rng.binomial(at_risk, odds / (1 + odds)))


def fitted(months, mean=("x",), precision=(), drop_months=(), **options):
    return fit_rate_model(months, mean, precision, "logit", drop_months, **options)


def with_outliers(offsets):
    months = simulated()
    months.loc[[START + offset for offset in offsets], ["x", "count"]] = [3.0, 150]
    return months


def test_rates_of_0_and_1_are_adjusted_and_empty_months_skipped():
    months = pd.DataFrame({"count": [0, 0, 3, 4], "at_risk": [0, 9, 12, 4]})
    assert rates_frame(months).rate.to_dict() == {1: 0.05, 2: 0.25, 3: 0.9}


def test_ample_months_give_the_planted_model_with_nothing_to_note():
    model = fitted(simulated(), drop_months=None)
    assert model.after.params[["intercept", "x"]].tolist() == pytest.approx([np.log(1 / 99), 0.4], abs=0.03)
    assert (model.after, model.dropped_months, model.notes) == (model.before, [], [])


def test_adjusted_months_are_counted():
    months = simulated(at_risk=300)
    model = fitted(months)
    assert model.adjusted_months == (months["count"] == 0).sum() > 0
    assert f"in {model.adjusted_months} of the months" in model.notes[-1]


@pytest.mark.parametrize(("count", "at_risk", "rate"), [(0, 50, 0.0), (50, 50, 1.0), (0, 0, 0.0)])
def test_a_transition_that_never_or_always_occurs_is_constant(count, at_risk, rate):
    months = simulated().assign(count=count, at_risk=at_risk)
    model = fitted(months)
    assert (
        set(model.predict(months)) == set(model.draw(months, np.random.default_rng(1), 5).ravel()) == {rate}
    )
    assert compare_forms(months, model).empty


@pytest.mark.parametrize(
    ("months", "reason"),
    [
        (simulated(at_risk=30), "exactly 0 or 1 in"),
        (simulated(at_risk=80), "too many events"),
        (simulated(at_risk=80, rate=0.99), "too many events"),
        (simulated(months=9), "9 months and"),
        (simulated().assign(count=200), "did not converge"),
    ],
)
def test_months_too_thin_for_a_regression_give_the_pooled_rate(months, reason):
    model = fitted(months)
    assert model.after is None
    assert reason in model.notes[0]
    np.testing.assert_allclose(model.predict(months), months["count"].sum() / months.at_risk.sum())


def test_a_pooled_rate_is_drawn_with_its_binomial_error():
    model = fitted(simulated(months=5))
    drawn = model.draw(simulated(months=2), np.random.default_rng(1), 5000)
    assert drawn.mean() == pytest.approx(model.pooled_rate, rel=0.005)
    assert drawn.std() == pytest.approx(
        np.sqrt(model.pooled_rate * (1 - model.pooled_rate) / 100_000), rel=0.05
    )


def test_few_months_lose_the_precision_terms_and_then_the_weakest():
    model = fitted(simulated(months=15), ["a", "b", "x"], ["a"])
    assert list(model.after.params.index) == ["intercept", "x", "precision:intercept"]
    assert "support only 3 coefficients: a (precision), " in model.notes[0]


def test_redundant_terms_are_left_out_and_the_intercept_returns():
    months = simulated().assign(flat=0.0, twice=lambda frame: 2 * frame.x + 1)
    model = fitted(months, ["x", "twice", "flat", "-1"], ["flat", "-1"])
    np.testing.assert_allclose(model.predict(months), fitted(months).predict(months))
    assert all(word in " ".join(model.notes) for word in ("constant: flat", "it: twice", "intercept again"))


def test_a_model_without_an_intercept_keeps_that_form_when_it_loses_nothing():
    months = simulated().assign(level=lambda frame: 1 + 0.01 * frame.a)
    assert list(fitted(months, ["x", "level", "-1"]).after.params.index) == [
        "x",
        "level",
        "precision:intercept",
    ]


def test_an_influential_month_is_dropped_and_the_model_refitted():
    months = with_outliers([7])
    model = fitted(months, drop_months=None)
    assert model.dropped_months == [START + 7]
    assert (model.before.nobs, model.after.nobs) == (120, 119)
    assert abs(model.after.params["x"] - 0.4) < 0.03 < abs(model.before.params["x"] - 0.4)
    assert "2010-08" in model.notes[0]


@pytest.mark.parametrize("limit", [0, 1, 3])
def test_no_more_months_are_dropped_than_allowed(limit):
    assert (
        len(fitted(with_outliers([1, 2, 3, 4]), drop_months=None, max_dropped=limit).dropped_months) == limit
    )


def test_a_month_that_a_term_depends_on_is_kept():
    months = simulated().assign(lockdown=lambda frame: 1.0 * (frame.index == START))
    model = fitted(months, ["x", "lockdown"], drop_months=None)
    assert model.dropped_months == []
    assert "Influential, but kept" in model.notes[0]


def test_listed_months_replace_the_rule():
    model = fitted(with_outliers([7]), drop_months=[START + 1, START - 1])
    assert model.dropped_months == [START + 1]
    assert START + 7 in model.after.observed.index
    assert "not among the months fitted: 2009-12" in model.notes[-1]


def test_a_term_without_a_column_is_an_error_and_not_thin_data():
    with pytest.raises(InputError, match='no column "unknown"'):
        fitted(simulated(), ["unknown"])


def test_forms_are_compared_on_the_final_terms_and_months():
    months = with_outliers([7])
    model = fitted(months, precision=["a"], drop_months=[START + 7])
    forms = compare_forms(months, model).set_index(["link", "dispersion"])
    assert len(forms) == 8
    assert forms.aic[forms.chosen].to_dict() == {("logit", "variable"): pytest.approx(model.after.aic)}
    probit = fit_beta(rates_frame(months).drop(START + 7), "rate", ["x"], link="probit")
    assert forms.aic["probit", "fixed"] == pytest.approx(probit.aic)


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(
    st.sampled_from([0, 1, 9, 12, 25, 60]),
    st.sampled_from([1, 5, 100, 10**6]),
    st.sampled_from([0.001, 0.05, 0.5, 0.99]),
    st.integers(0, 999),
)
def test_any_counts_give_probabilities_that_survive_plain_json(length, at_risk, rate, seed):
    months = simulated(length, at_risk, rate, seed)
    model = fitted(months, ["ns(x, 3)", "a", "-1"], ["b"], drop_months=None)
    restored = RateModel.from_json(json.loads(json.dumps(model.to_json(), allow_nan=False)))
    predicted = model.predict(months)
    assert ((predicted >= 0) & (predicted <= 1)).all()
    np.testing.assert_array_equal(restored.predict(months), predicted)
    assert (restored.notes, restored.dropped_months) == (model.notes, model.dropped_months)
