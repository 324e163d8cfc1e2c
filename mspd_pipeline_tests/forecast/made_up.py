"""Models whose coefficients are set by hand or at random, with loans and paths to try them on."""

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.fitting.columns import FULL, choose_columns
from mspd_pipeline.forecast.model.economy import Economy
from mspd_pipeline.forecast.model.features import FEATURES
from mspd_pipeline.forecast.model.form import CONSTANT, Column, Form
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.forecast.model.roll_rates import PHASES, ArrearsClasses, RollRates
from mspd_pipeline.forecast.paths import MacroPath, extend
from mspd_pipeline.models.terms.frames import design_for

NOW = 100
HISTORY = pd.DataFrame({"gdp_growth": np.linspace(0.0, 0.04, 37)}, index=range(NOW - 36, NOW + 1))
TRAINING = pd.DataFrame(
    {"score": [500.0, 600, 700], "region": list("abc"), "gdp_growth_lag2": [0.0, 0.02, 0.04]}
)
PATHS = [
    MacroPath(name, weight, extend(HISTORY, {"gdp_growth": 0.02}, {"gdp_growth": [growth] * 24}, 12, 600))
    for name, weight, growth in (("base", 0.75, 0.02), ("downside", 0.25, -0.02))
]


def loans(count=1, **columns):
    plain = {f"_{name}": 1.0 for name in FEATURES} | {"score": 600.0, "region": "a"}
    plain |= {"_payments_behind": 0, "_term": 241, "_months_left": 240}
    return pd.DataFrame({"_loan_id": [f"L{n}" for n in range(count)], **plain, **columns})


def random_loans(count, rng):
    return loans(count, **{f"_{name}": rng.integers(1, 7, count) for name in FEATURES}).assign(
        _payments_behind=rng.integers(0, 3, count),
        _months_left=[*rng.integers(-3, 90, count - 1), np.nan],
        _term=np.nan,
        score=rng.normal(600, 80, count),
    )


def form_of(state, lag_weights=None):
    economy = Economy(design_for(TRAINING, ["gdp_growth_lag2"]), lag_weights)
    return Form(state, 3, 6, 60, design_for(TRAINING, ["score", "region"]), economy, oldest=40)


def random_model(state, size, rng):
    form, classes = form_of(state), ArrearsClasses(state, 3, 6)
    columns = choose_columns(form, FULL, random_loans(20, rng), 0.0)[0]
    moves = rng.integers(0, 20, (PHASES, classes.count, classes.count + 3)).astype(float)
    moves[0, :, : classes.count] *= 20
    coefficients, level = rng.normal(0, size, (3, len(columns))), rng.normal(0, size, (3, 30))
    covariance = 0.01**2 * np.eye(coefficients.size)
    return Landmark(form, columns, coefficients, covariance, RollRates(classes, moves), NOW - 10, level)


def constant_model(state, rates, macro=0.0, lag_weights=None):
    form = form_of(state, lag_weights)
    coefficients = np.column_stack([np.log(np.array(rates) / (1 - sum(rates))), [macro, 0, 0]])
    return Landmark(form, (CONSTANT, Column("economy", form.macro.names[0])), coefficients, np.zeros((6, 6)))
