"""The forecast's arithmetic."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

from mspd_pipeline.forecast.flags import unfamiliar, wrong_signs
from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.forecast.model.format_1 import read_landmark
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.forecast.model.roll_rates import PHASES, ArrearsClasses, RollRates
from mspd_pipeline.forecast.paths import extend
from mspd_pipeline.forecast.uncertainty import doubt
from mspd_pipeline.models.terms.frames import design_for
from mspd_pipeline_tests.forecast.made_up import (
    NOW,
    PATHS,
    TRAINING,
    constant_model,
    form_of,
    loans,
    random_loans,
    random_model,
)


def pd_12m(landmark):
    forecaster = Forecaster({"P": landmark}, PATHS, NOW, 120)
    return pd.Series(forecaster.pds(loans(), [12]).ravel(), forecaster.scenarios)


@settings(derandomize=True, database=None, max_examples=12, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from("PD"), st.sampled_from([0.05, 0.3, 5.0]))
def test_the_fast_projection_of_a_stored_model_is_the_fitted_one_month_by_month(seed, state, size):
    rng = np.random.default_rng(seed)
    model, frame = random_model(state, size, rng), random_loans(6, rng)
    forecaster = Forecaster({state: read_landmark(json.loads(json.dumps(model.to_json())))}, PATHS, NOW, 70)
    curves = forecaster.curves(state, frame)
    first_exit, exits = ("cumulative_pd", [1, 3]) if state == "P" else ("cumulative_cure", [1])

    for place, horizon in enumerate(forecaster.horizons(state, frame)):
        h, rows, expected = np.arange(horizon), frame.iloc[[place] * horizon], []
        for path in PATHS:
            x = model.form.matrix(model.columns, rows, h, model.form.macro.matrix(path.monthly, NOW, h))
            chance = softmax(np.vstack([0 * h, model.coefficients @ x + model.offset(rows, NOW, h)]), axis=0)
            expected.append(np.cumsum(chance[exits].sum(axis=0) * np.cumprod([1, *chance[0, :-1]])))
        curve = curves.query(f"loan_id == 'L{place}' and scenario == 'weighted'")
        if size < 1:  # huge log-odds are capped
            np.testing.assert_allclose(curve[first_exit], 0.75 * expected[0] + 0.25 * expected[1], atol=1e-12)
        assert curve["cumulative_pd"].is_monotonic_increasing
        assert curve["cumulative_pd"].between(0, 1).all()


def test_cohorts_of_one_frame_are_forecast_as_they_are_alone():
    rng = np.random.default_rng(0)
    today, frame = Forecaster({"P": random_model("P", 0.3, rng)}, PATHS, NOW, 70), random_loans(9, rng)
    cohorts = [
        (replace(today, stand_in_horizon=30), np.array([1, 4, 8])),
        (replace(today, month=NOW - 1), np.array([0, 7])),
    ]
    alone = [
        (own.month, places[loans], x)
        for own, places in cohorts
        for loans, x in own.blocks("P", frame.iloc[places])
    ]
    for (month, block), expected in zip(today.cohort_blocks(frame, cohorts), alone, strict=True):
        assert (month, block.loans.tolist()) == (expected[0], expected[1].tolist())
        np.testing.assert_allclose(block.marginal, expected[2], rtol=1e-12)


def test_a_write_off_straight_from_performing_is_a_default():
    assert pd_12m(constant_model("P", [0.01, 0.02, 0.03]))["base"] == pytest.approx(4 / 6 * (1 - 0.94**12))


# From 0, 1 and 2 behind, to those and to default, settlement and write-off.
RUNNING = np.array([[95, 3, 0, 0, 2, 0], [40, 25, 33, 0, 1, 1], [15, 10, 20, 54, 0, 1]]) / 100


def rolling(frame, months):
    moves = np.zeros((PHASES, 3, 6))
    moves[0] = 1e12 * RUNNING
    model = Landmark.of_roll_rates(form_of("P"), RollRates(ArrearsClasses("P", 3, 6), moves))
    return Forecaster({"P": model}, PATHS, NOW, 120).pds(frame, [months])[0, 0]


def test_roll_rates_give_the_power_of_their_matrix():
    year = np.linalg.matrix_power(np.vstack([RUNNING, np.eye(6)[3:]]), 12)
    assert rolling(loans(3, _payments_behind=[0, 1, 2]), 12) == pytest.approx(year[:3, 3] + year[:3, 5])


def test_arrears_at_maturity_are_followed_until_they_are_cleared_or_default():
    """From the last month on, to be up to date is to have repaid. What is left is an absorbing chain."""
    behind = np.linalg.solve(np.eye(2) - RUNNING[1:, 1:3], RUNNING[1:, 3] + RUNNING[1:, 5])
    found = rolling(loans(3, _payments_behind=[0, 1, 2], _months_left=1), 600)
    assert found == pytest.approx([0.03 * behind[0], *behind], abs=1e-4)


def test_the_delta_method_agrees_with_drawing_the_coefficients():
    rng = np.random.default_rng(0)
    model, frame, worth = random_model("P", 0.1, rng), random_loans(12, rng), rng.uniform(1, 9, 12)

    def total(coefficients):
        forecaster = Forecaster({"P": replace(model, coefficients=coefficients)}, PATHS[:1], NOW, 70)
        return worth @ forecaster.pds(frame, [600])[0, 0]

    drawn = [total(model.coefficients + rng.normal(0, 0.01, model.coefficients.shape)) for _ in range(150)]
    forecaster = Forecaster({"P": model}, [replace(PATHS[0], weight=1.0)], NOW, 70)
    found = doubt(forecaster, frame, lambda block, months: np.tile(worth[block, None], (1, 2, 1, months)))
    assert found.relative_error[0] == pytest.approx(np.std(np.log(drawn)), rel=0.15)


def test_the_extrapolated_share_is_that_past_the_oldest_age():
    forecaster = Forecaster({"P": constant_model("P", [0.01, 0.01, 1e-12])}, PATHS, NOW, 120)
    found = doubt(forecaster, loans(_age=31, _months_left=8), lambda _, months: np.ones((1, 2, 1, months)))
    assert found.extrapolated[0] == pytest.approx((0.98**10 - 0.98**20) / (1 - 0.98**20))


def test_an_input_contributes_its_coefficient_times_its_distance_from_the_mean():
    model = random_model("P", 0.0, np.random.default_rng(0))
    model.coefficients[0, [str(column) for column in model.columns].index("score")] = -0.5
    frame = loans(2, score=[700.0, 600], _payments_behind=[0, 2])
    parts = Forecaster({"P": model}, PATHS, NOW, 120).contributions("P", frame)
    assert parts["score"].tolist() == pytest.approx([-0.5, 0])
    assert (parts["payments behind"] != 0).tolist() == [False, True]


def test_a_path_reverts_to_its_long_run_mean_after_the_scenario_ends():
    monthly = pd.DataFrame({"rate": [0.05], "held": [7.0]}, index=[NOW])
    extended = extend(monthly, {"rate": 0.02}, {"rate": [0.06, 0.1]}, 4, 7)
    assert extended["rate"].tolist() == pytest.approx([0.05, 0.06, 0.1, 0.08, 0.06, 0.04, 0.02, 0.02])
    assert set(extended["held"]) == {7.0}


def test_wrong_signs_and_unfamiliar_inputs_are_flagged():
    def sentences(effect, lag_weights=None):
        landmark = constant_model("P", [0.01, 0.01, 0.01], effect, lag_weights)
        return list(wrong_signs(landmark, PATHS, NOW, pd_12m(landmark).to_dict()))

    assert sentences(-0.2) == []
    assert [sentence.split()[1] for sentence in sentences(0.2)] == ["effect", "scenario", "gdp_growth_lag2,"]
    against_the_index = np.array([[-0.5, -0.5]])
    assert sentences(0.2, against_the_index) == [] and sentences(-0.2, against_the_index) == sentences(0.2)
    flags = unfamiliar(
        design_for(TRAINING, ["score", "region"]), loans(3, score=[450, 600, 900], region=list("abz"))
    )
    assert [(name, count) for name, _, count in flags] == [("score", 2), ("region", 1)]


def test_roll_rates_in_probation_tell_loans_behind_from_those_about_to_cure():
    classes = ArrearsClasses("D", 3, 6)
    frame = pd.DataFrame({"_payments_behind": [0, 2], "_months_since_breach": 6})
    (clean, behind), size = classes.of(frame), classes.count
    moves = np.zeros((PHASES, size, size + 3))
    moves[0, clean, size:] = [9800, 150, 50]  # none stays
    moves[0, behind, [3, size]] = [6000, 4000]
    odds = np.exp(RollRates(classes, moves).log_odds(classes.of(frame), np.full(2, 100), np.zeros(2, int)))
    chances = (odds / (1 + odds.sum(axis=0))).T
    assert chances == pytest.approx(np.array([[0.98, 0.015, 0.005], [0.4, 0, 0]]), abs=1e-3)
