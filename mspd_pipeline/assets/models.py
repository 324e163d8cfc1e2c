"""A model version: the data that it is fitted on, its terms, and the study's three models."""

import dagster as dg

from mspd_pipeline.assets.data import monthly_inputs
from mspd_pipeline.assets.wiring.shared_checks import check_convergence, check_rows, converged, sums_to_one
from mspd_pipeline.assets.wiring.versioned import versioned
from mspd_pipeline.portfolio.fitting.development import freeze_development_data, summarise_inputs
from mspd_pipeline.portfolio.fitting.study_models import (
    fit_beta_models,
    fit_logits,
    fit_markov_chain,
    row_error,
)
from mspd_pipeline.portfolio.fitting.terms import choose_terms
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.tables import MODEL_TABLES


@dg.asset(deps=[monthly_inputs], group_name="models")
@versioned(frozen=True, settings=MODEL_TABLES)
def development_data(portfolio: Portfolio) -> None:
    """The data and settings of the current model version. It moves on only with a refit."""
    freeze_development_data(portfolio)


@dg.asset(deps=[development_data], group_name="models")
@versioned(frozen=True, sql=["model_inputs"])
def input_summary(portfolio: Portfolio) -> None:
    """Summary statistics of each input over the training transitions. Knots and imputation rest on them."""
    summarise_inputs(portfolio)


@dg.asset(deps=[input_summary], group_name="models")
@versioned(frozen=True)
def model_terms(portfolio: Portfolio) -> None:
    """The terms of each model, with their knots and levels, and every step of any search."""
    choose_terms(portfolio)


@dg.asset(deps=[development_data], group_name="models", check_specs=[sums_to_one("markov_chain")])
@versioned(frozen=True)
def markov_chain(portfolio: Portfolio) -> None:
    """The stationary transition matrix of the sample: one row per pair of states."""
    matrix = fit_markov_chain(portfolio)
    check_rows(portfolio, row_error(matrix))


@dg.asset(deps=[model_terms], group_name="models", check_specs=[sums_to_one("beta_models")])
@versioned(frozen=True)
def beta_models(portfolio: Portfolio) -> None:
    """Six variable-dispersion beta regressions on the training set's monthly rates."""
    monthly_rows = fit_beta_models(portfolio)
    check_rows(portfolio, row_error(monthly_rows))


@dg.asset(deps=[model_terms], group_name="models", check_specs=[converged("mlr_models")])
@versioned(frozen=True, sql=["model_inputs"])
def mlr_models(portfolio: Portfolio) -> None:
    """Two multinomial logits on the training set's loan-months: one from P and one from D."""
    fits = fit_logits(portfolio)
    check_convergence(portfolio, {f"logit from {state}": fit.converged for state, fit in fits.items()})
