"""The PD model that forecasts are made with, the macro paths that it follows, and its backtests."""

import dagster as dg

from mspd_pipeline.assets.data import monthly_inputs
from mspd_pipeline.assets.models import input_summary
from mspd_pipeline.assets.wiring.shared_checks import check_convergence, converged
from mspd_pipeline.assets.wiring.versioned import versioned
from mspd_pipeline.forecast.backtesting import REFITTED, backtest_request, run_backtests
from mspd_pipeline.forecast.fitting import fit_forecast_models
from mspd_pipeline.forecast.scenarios import build_paths, scenario_source
from mspd_pipeline.portfolio.view import Portfolio


@dg.asset(deps=[input_summary], group_name="forecast", check_specs=[converged("forecast_models")])
@versioned(frozen=True, sql=["model_inputs"])
def forecast_models(portfolio: Portfolio) -> None:
    """Two landmark logits, from P and from D, that look any number of months ahead of a loan's inputs."""
    models = fit_forecast_models(portfolio)
    check_convergence(
        portfolio,
        {f"forecast model from {state}": model.solution.converged for state, model in models.items()},
    )


@dg.asset(deps=[monthly_inputs], group_name="forecast")
@versioned(settings=["forecast", "scenarios"], also=scenario_source)
def scenarios(portfolio: Portfolio) -> None:
    """Each scenario's macro series by month, reverting to their long-run means after it ends."""
    build_paths(portfolio)


@dg.asset(deps=[monthly_inputs], group_name="forecast")
@versioned(reruns=REFITTED, also=backtest_request, sql=["outcomes"])
def backtest(portfolio: Portfolio) -> None:
    """Each model, refitted at each cut-off, against the defaults of the next 12, 24 and 36 months."""
    run_backtests(portfolio)
