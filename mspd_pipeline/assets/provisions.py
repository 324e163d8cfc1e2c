"""Each live loan's PD, stage and ECL, and the monitoring of those figures from month to month."""

import dagster as dg

from mspd_pipeline.assets.data import live_loans
from mspd_pipeline.assets.diagnostics import transition_rates
from mspd_pipeline.assets.forecast import forecast_models, scenarios
from mspd_pipeline.assets.models import beta_models, markov_chain
from mspd_pipeline.assets.wiring.versioned import check, versioned
from mspd_pipeline.forecast.monitoring import (
    AS_EXPECTED,
    ECL_MOVE,
    PD_MOVE,
    STABLE,
    last_month_end,
    monitor,
    outcome_of,
)
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.loan_forecasts import forecast_loans
from mspd_pipeline.provisions.reconciliation import reconcile

COHERENT = check(
    "loan_forecasts",
    "probabilities_are_coherent",
    "0 ≤ 12-month PD ≤ lifetime PD, and a loan's exits sum to at most 1.",
)
RECONCILED = check(
    "reconciliation",
    "tape_is_accounted_for",
    "The tape's last month equals what is provided for, plus the named exclusions.",
)
MONITORED = {
    AS_EXPECTED: "The last month's defaults are near the logit's forecast.",
    STABLE: "Each input's PSI since the fit is below monitoring.psi.",
    PD_MOVE: "The PD has moved by less than monitoring.pd_move since the last month-end.",
    ECL_MOVE: "The ECL has moved by less than monitoring.ecl_move since the last month-end.",
}


@dg.asset(
    deps=[live_loans, scenarios, forecast_models, markov_chain, beta_models],
    group_name="provisions",
    check_specs=[COHERENT],
)
@versioned(settings=["forecast", "ecl"], sql=["model_inputs", "forecast_summary"])
def loan_forecasts(portfolio: Portfolio) -> None:
    """12-month and lifetime PD, stage and ECL: one row per live loan and scenario, and one weighted."""
    incoherent = forecast_loans(portfolio)
    portfolio.verdict(COHERENT.name, not incoherent, f"{incoherent:,} rows are not.")


@dg.asset(deps=[loan_forecasts], group_name="provisions", check_specs=[RECONCILED])
@versioned(settings=["ecl"], sql=["reconciliation"])
def reconciliation(portfolio: Portfolio) -> None:
    """The loans and balance on the tape's last month: one row for them, and one for each place they went."""
    portfolio.verdict(RECONCILED.name, *reconcile(portfolio))


@dg.asset(
    deps=[transition_rates, loan_forecasts],
    group_name="provisions",
    check_specs=[check("monitoring", name, words, blocking=False) for name, words in MONITORED.items()],
)
@versioned(settings=["monitoring"], also=last_month_end)
def monitoring(portfolio: Portfolio) -> None:
    """How the frozen models are holding up: one row per measure, with its threshold."""
    measures = monitor(portfolio)
    for name in MONITORED:
        portfolio.verdict(name, *outcome_of(name, measures))
