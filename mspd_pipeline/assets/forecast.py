"""The forecast model, its checks and backtests, and the macro paths that it follows."""

import dagster as dg

from mspd_pipeline.assets.data import monthly_inputs
from mspd_pipeline.assets.models import development_data
from mspd_pipeline.assets.wiring.shared_checks import check_convergence, converged
from mspd_pipeline.assets.wiring.versioned import check, versioned
from mspd_pipeline.forecast.approval import check_forecast_models, fit_forecast_models
from mspd_pipeline.forecast.backtest.out_of_time import REFITTED, backtest_request, run_backtests
from mspd_pipeline.forecast.scenarios import build_paths, scenario_source
from mspd_pipeline.portfolio.view import Portfolio

FITS_THE_BOOK = check(
    "forecast_checks",
    "model_fits_the_book",
    "The full model converged, and agrees with the book's own defaults at each starting arrears.",
    blocking=False,
)
HOLDS_OUT_OF_TIME = check(
    "backtest",
    "holds_out_of_time",
    "Fitted a year earlier, the model foresaw that year's defaults.",
    blocking=False,
)


@dg.asset(deps=[development_data], group_name="forecast", check_specs=[converged("forecast_models")])
@versioned(frozen=True, sql=["model_inputs"])
def forecast_models(portfolio: Portfolio) -> None:
    """Two landmark logits, from P and from D, that look any number of months ahead of a loan's inputs."""
    models = fit_forecast_models(portfolio)
    check_convergence(
        portfolio, {f"forecast model from {state}": models[state].converged for state in models}
    )


@dg.asset(deps=[forecast_models], group_name="forecast", check_specs=[FITS_THE_BOOK])
@versioned(frozen=True)
def forecast_checks(portfolio: Portfolio) -> None:
    """Each form that was tried, against the book that it was fitted on, and which form is in force."""
    warnings = check_forecast_models(portfolio)
    portfolio.verdict(FITS_THE_BOOK.name, not warnings, " ".join(warnings) or "Every check passed.")


@dg.asset(deps=[monthly_inputs], group_name="forecast")
@versioned(settings=["forecast", "scenarios"], also=scenario_source)
def scenarios(portfolio: Portfolio) -> None:
    """Each scenario's macro series by month, reverting to their long-run means after it ends."""
    build_paths(portfolio)


@dg.asset(deps=[forecast_checks], group_name="forecast", check_specs=[HOLDS_OUT_OF_TIME])
@versioned(reruns=REFITTED, also=backtest_request, sql=["outcomes"])
def backtest(portfolio: Portfolio) -> None:
    """The forecast model and its rivals, refitted at a cut-off, against the defaults that followed."""
    verdict = run_backtests(portfolio)
    portfolio.verdict(HOLDS_OUT_OF_TIME.name, verdict.status != "attention", verdict.text)
