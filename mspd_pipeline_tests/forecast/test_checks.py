"""No wild model is published: a form that fails its checks gives way, and the reader is told."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from benchmarks.payments.books import simulate
from benchmarks.payments.lenders import Lender
from mspd_pipeline.forecast import approval
from mspd_pipeline.forecast.fitting import choosing
from mspd_pipeline.forecast.fitting.columns import BEHAVIOUR, FULL, ROLL_RATES
from mspd_pipeline.forecast.model.form import Column
from mspd_pipeline_tests.portfolios import computed


@pytest.fixture(scope="module")
def panel():
    return simulate(Lender(loans=2500, months=30, default_rate=0.15)).panel


def with_column(column, log_odds):
    def spoil(model):
        coefficients = np.column_stack([model.coefficients, [log_odds, 0, 0]])
        columns, covariance = (*model.columns, column), np.eye(coefficients.size)
        return replace(model, columns=columns, coefficients=coefficients, covariance=covariance)

    return spoil


FAULTS = {
    "did not converge": lambda model: replace(model, converged=False),
    "moderate coefficients": with_column(
        Column("clock", "term left, fade 6", "beyond the longest lag"), 1e10
    ),
    "for loans 2 behind": with_column(Column("behaviour", "2 behind"), -2),
    "PD today": lambda model: replace(
        model, level=model.level + 3 * (np.arange(model.level.shape[1]) >= 29) * np.eye(3, 1)
    ),
}


def checked(folder, panel, spoil, forms):
    def fit(form, name, *data):
        model = real(form, name, *data)
        return spoil(model) if name in forms and form.state == "P" else model

    real = choosing.fit_landmark
    with mock.patch.object(choosing, "fit_landmark", fit), computed(folder, panel, "forecast_checks") as done:
        asset = done["forecast_checks"]
        return asset.tables["forecast_status"].iloc[0], asset.verdicts[0], approval.read_landmarks(asset)["P"]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_form_that_fails_gives_way_to_the_next(tmp_path, panel, fault):
    status, verdict, model = checked(tmp_path, panel, FAULTS[fault], [FULL])
    assert (status["form"], status["status"], verdict.passed) == (BEHAVIOUR, "attention", False)
    assert fault in verdict.detail and not any(column.kind == "input" for column in model.columns)


def test_the_last_resort_is_roll_rates(tmp_path, panel):
    assert checked(tmp_path, panel, FAULTS["did not converge"], [FULL, BEHAVIOUR])[0]["form"] == ROLL_RATES


@pytest.mark.parametrize("wild", [False, True])
def test_a_model_that_was_approved_unchecked_is_checked_now(tmp_path, panel, wild):
    def approved(portfolio):
        models = real(portfolio)
        return models | {"P": FAULTS["for loans 2 behind"](models["P"])} if wild else models

    real = approval._approved
    with (
        mock.patch.object(approval, "fitted_without_checks", lambda _: True),
        mock.patch.object(approval, "_approved", approved),
    ):
        status, _, model = checked(tmp_path, panel, None, [])
    assert status["needs_refit"] == ("needs a refit" in status["text"]) == wild
    assert any(column.kind == "input" for column in model.columns) != wild
