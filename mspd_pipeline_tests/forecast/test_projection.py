"""The forecast's arithmetic, on models whose coefficients are set by hand or at random."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mspd_pipeline.forecast.fitting.pairs import draw_pairs
from mspd_pipeline.forecast.flags import unfamiliar, wrong_signs
from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.forecast.model.economy import Economy
from mspd_pipeline.forecast.model.landmark import FEATURES, Form, Landmark
from mspd_pipeline.forecast.paths import MacroPath, extend
from mspd_pipeline.models.multinomial.solution import Solution
from mspd_pipeline.models.terms.frames import design_for

NOW = 100
HISTORY = pd.DataFrame({"gdp_growth": np.linspace(0.0, 0.04, 37)}, index=range(NOW - 36, NOW + 1))
TRAINING = pd.DataFrame(
    {"score": [500.0, 600, 700], "region": list("abc"), "gdp_growth_lag2": [0.0, 0.02, 0.04]}
)


def path(name, weight, growth):
    return MacroPath(
        name, weight, extend(HISTORY, {"gdp_growth": 0.02}, {"gdp_growth": [growth] * 24}, 12, 600)
    )


PATHS = [path("base", 0.75, 0.02), path("downside", 0.25, -0.02)]


def loans(count=1, **columns):
    plain = dict.fromkeys((f"_{name}" for name in FEATURES), 1.0) | {
        "_payments_behind": 0,
        "score": 600.0,
        "region": "a",
    }
    plain |= {"_term": 241, "_balance": 1000.0, "_interest_rate": 0.12}
    plain |= dict.fromkeys(["_lgd", "_origination_pd", "_stage"], np.nan)
    return pd.DataFrame({"_loan_id": [f"L{n}" for n in range(count)], **plain, **columns})


def model(state, coefficients_for, lag_weights=None):
    economy = Economy(design_for(TRAINING, ["gdp_growth_lag2"]), lag_weights)
    form = Form(state, 3, 6, 60, design_for(TRAINING, ["score", "region"]), economy)
    size = len(form.columns(loans()))
    coefficients = np.vstack([np.zeros(size), coefficients_for(size)])
    nothing = np.zeros((4, size), bool)
    return Landmark(
        form,
        Solution(tuple("0123"), coefficients, np.zeros(0), np.ones(4), 0, 0, 0, True, nothing[0], nothing),
    )


def constant(state, rates, macro=0.0, lag_weights=None):
    def coefficients(size):
        values = np.zeros((3, size))
        values[:, 0], values[0, -4] = np.log(np.array(rates) / (1 - sum(rates))), macro
        return values

    return model(state, coefficients, lag_weights)


def pd_12m(landmark):
    forecaster = Forecaster({"P": landmark}, PATHS, NOW, 120)
    return forecaster.curves("P", loans()).query("horizon == 12").set_index("scenario")["cumulative_pd"]


@settings(derandomize=True, database=None, max_examples=12, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from("PD"), st.sampled_from([0.05, 0.3, 5.0]))
def test_the_fast_projection_is_the_fitted_model_month_by_month(seed, state, size):
    rng = np.random.default_rng(seed)
    landmark = model(state, lambda columns: rng.normal(0, size, (3, columns)) - 3 * np.eye(1, columns))
    frame = loans(6, **{f"_{name}": rng.integers(1, 7, 6) for name in FEATURES}).assign(
        _payments_behind=rng.integers(0, 3, 6),
        _term=[*rng.integers(2, 90, 5), np.nan],
        score=rng.normal(600, 80, 6),
    )
    forecaster = Forecaster({state: landmark}, PATHS, NOW, 70)
    curves = forecaster.curves(state, frame)
    first_exit = "cumulative_pd" if state == "P" else "cumulative_cure"

    for place, horizon in enumerate(forecaster.horizons(state, frame)):
        h, expected = np.arange(horizon), []
        for macro_path in PATHS:
            macro = landmark.form.macro.matrix(macro_path.monthly, NOW, h)
            chance = landmark.solution.probabilities(
                landmark.form.matrix(frame.iloc[[place] * horizon], h, macro)
            )
            expected.append(np.cumsum(chance[1] * np.cumprod([1, *chance[0, :-1]])))
        curve = curves.query(f"loan_id == 'L{place}' and scenario == 'weighted'")
        if size < 1:  # huge log-odds are capped
            np.testing.assert_allclose(curve[first_exit], 0.75 * expected[0] + 0.25 * expected[1], atol=1e-12)
        assert curve["cumulative_pd"].is_monotonic_increasing
        assert curve["cumulative_pd"].between(0, 1).all()


def test_a_path_reverts_to_its_long_run_mean_after_the_scenario_ends():
    monthly = pd.DataFrame({"rate": [0.05], "held": [7.0]}, index=[NOW])
    extended = extend(monthly, {"rate": 0.02}, {"rate": [0.06, 0.1]}, 4, 7)
    assert extended["rate"].tolist() == pytest.approx([0.05, 0.06, 0.1, 0.08, 0.06, 0.04, 0.02, 0.02])
    assert set(extended["held"]) == {7.0}


def test_wrong_signs_and_unfamiliar_inputs_are_flagged():
    def sentences(effect, lag_weights=None):
        landmark = constant("P", [0.01, 0.01, 0.01], effect, lag_weights)
        return list(wrong_signs(landmark, PATHS, NOW, pd_12m(landmark).to_dict()))

    assert sentences(-0.2) == []
    assert [sentence.split()[1] for sentence in sentences(0.2)] == ["effect", "scenario", "gdp_growth_lag2,"]
    against_the_index = np.array([[-0.5, -0.5]])
    assert sentences(0.2, against_the_index) == [] and sentences(-0.2, against_the_index) == sentences(0.2)
    flags = unfamiliar(
        design_for(TRAINING, ["score", "region"]), loans(3, score=[450, 600, 900], region=list("abz"))
    )
    assert [(name, count) for name, _, count in flags] == [("score", 2), ("region", 1)]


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
