"""What the book holds, the study's diagnostics, and its comparison of the three models with what happened."""

import dagster as dg
import numpy as np

from mspd_pipeline.assets.data import loan_histories, macro_series
from mspd_pipeline.assets.models import beta_models, development_data, markov_chain, mlr_models
from mspd_pipeline.assets.wiring.shared_checks import check_rows, sums_to_one
from mspd_pipeline.assets.wiring.versioned import check, versioned
from mspd_pipeline.diagnostics.against_actuals import (
    build_term_structures,
    compare_rates,
    measure_discrepancy,
)
from mspd_pipeline.diagnostics.sample_and_fits import (
    compare_default_rates,
    diagnose_beta_models,
    diagnose_logits,
    measure_sojourns,
)
from mspd_pipeline.diagnostics.scoring import score_sample
from mspd_pipeline.portfolio.features import transition_counts
from mspd_pipeline.portfolio.history.summary import summarise_book
from mspd_pipeline.portfolio.view import Portfolio

ALL_SCORED = check(
    "mlr_scores", "every_transition_is_scored", "The scored transitions are those that the SQL counted."
)


@dg.asset(deps=[macro_series, loan_histories], group_name="diagnostics")
@versioned(sql=["book_summary"])
def book_summary(portfolio: Portfolio) -> None:
    """What the book holds, and every row that was dropped or changed."""
    summarise_book(portfolio)


@dg.asset(deps=[development_data], group_name="diagnostics")
@versioned(frozen=True, sql=["stretches", "default_rates"])
def representativeness(portfolio: Portfolio) -> None:
    """The worst-ever 12-month default rate of the book, the sample, and the training and validation sets."""
    compare_default_rates(portfolio)


@dg.asset(deps=[development_data], group_name="diagnostics")
@versioned(frozen=True)
def sojourn_times(portfolio: Portfolio) -> None:
    """Months spent in a state before each move, against the geometric times that the chain implies."""
    measure_sojourns(portfolio)


@dg.asset(deps=[beta_models], group_name="diagnostics")
@versioned(frozen=True)
def beta_diagnostics(portfolio: Portfolio) -> None:
    """Wald tests, fit before and after influential months, residuals, and links compared by AIC."""
    diagnose_beta_models(portfolio)


@dg.asset(deps=[mlr_models], group_name="diagnostics")
@versioned(frozen=True)
def mlr_diagnostics(portfolio: Portfolio) -> None:
    """The logits' coefficients, fit statistics, likelihood-ratio test of each term, and spline effects."""
    diagnose_logits(portfolio)


@dg.asset(deps=[mlr_models], group_name="diagnostics", check_specs=[sums_to_one("mlr_scores"), ALL_SCORED])
@versioned(frozen=True, sql=["model_inputs"])
def mlr_scores(portfolio: Portfolio) -> None:
    """The logits' predictions on the sample: ROC curves, AUC with DeLong intervals, and calibration."""
    (scored, error), counted = score_sample(portfolio), transition_counts(portfolio)
    check_rows(portfolio, error)
    detail = f"{scored.sum():,.0f} of {counted.sum():,.0f}."
    portfolio.verdict(ALL_SCORED.name, np.array_equal(scored, counted), detail)


@dg.asset(deps=[markov_chain, beta_models, mlr_scores], group_name="comparison")
@versioned(frozen=True)
def discrepancy(portfolio: Portfolio) -> None:
    """Each model's average discrepancy (AD) on the validation set, its noise floor, and the differences."""
    measure_discrepancy(portfolio)


@dg.asset(
    deps=[markov_chain, beta_models, mlr_scores],
    group_name="comparison",
    check_specs=[sums_to_one("term_structures")],
)
@versioned(frozen=True, sql=["cohort_transitions"])
def term_structures(portfolio: Portfolio) -> None:
    """PD term-structures from the cohort month: running products of each model's monthly matrices."""
    error = build_term_structures(portfolio)
    check_rows(portfolio, error)


@dg.asset(deps=[discrepancy], group_name="comparison", check_specs=[sums_to_one("transition_rates")])
@versioned(sql=["model_inputs"])
def transition_rates(portfolio: Portfolio) -> None:
    """Actual and expected monthly rates on the validation set, including the months since the fit."""
    error = compare_rates(portfolio)
    check_rows(portfolio, error)
