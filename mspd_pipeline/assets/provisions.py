"""Each live loan's PD, stage and ECL, and the monitoring of those figures from month to month."""

import dagster as dg

from mspd_pipeline.assets.data import loan_histories
from mspd_pipeline.assets.diagnostics import transition_rates
from mspd_pipeline.assets.forecast import forecast_checks, scenarios
from mspd_pipeline.assets.models import beta_models, markov_chain
from mspd_pipeline.assets.wiring.versioned import check, versioned
from mspd_pipeline.forecast.backtest.monitoring import (
    AS_EXPECTED,
    CAME_TRUE,
    ECL_MOVE,
    PD_MOVE,
    STABLE,
    last_month_end,
    monitor,
    outcome_of,
)
from mspd_pipeline.portfolio.features import build_live_loans
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.development_loans import choose_development_loans
from mspd_pipeline.provisions.intervals import save_intervals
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
ADDS_UP = check(
    "loan_forecasts",
    "movement_adds_up",
    "In each stage, the opening and the causes sum to the loans, balance and ECL that are published.",
)
MONITORED = {
    CAME_TRUE: "The PDs published 1, 3, 6 and 12 months ago are near the defaults since.",
    AS_EXPECTED: "The last month's defaults are near what the one-month logit expected.",
    STABLE: "Each input's PSI since the fit is below monitoring.psi.",
    PD_MOVE: "The PD has moved by less than monitoring.pd_move since the last month-end.",
    ECL_MOVE: "The ECL has moved by less than monitoring.ecl_move since the last month-end.",
}


@dg.asset(deps=[loan_histories], group_name="provisions")
@versioned(settings=["states"], sql=["state_spell_features", "live_loans"])
def live_loans(portfolio: Portfolio) -> None:
    """The features of every loan in the book, sampled or not, that is live at the last month."""
    build_live_loans(portfolio)


@dg.asset(deps=[forecast_checks], group_name="provisions")
@versioned(frozen=True, sql=["model_inputs"])
def development_loans(portfolio: Portfolio) -> None:
    """Sampled loans of the model's data: defaults and cures for LGD, and past forecasts to try staging on."""
    choose_development_loans(portfolio)


@dg.asset(
    deps=[live_loans, scenarios, development_loans, markov_chain, beta_models],
    group_name="provisions",
    check_specs=[COHERENT, ADDS_UP],
)
@versioned(settings=["forecast", "ecl", "staging"], sql=["model_inputs", "first_rows", "forecast_summary"])
def loan_forecasts(portfolio: Portfolio) -> None:
    """PD, stage and ECL, with one row per live loan and scenario and one weighted, and why the ECL moved."""
    incoherent, unexplained = forecast_loans(portfolio)
    portfolio.verdict(COHERENT.name, not incoherent, f"{incoherent:,} rows are not.")
    portfolio.verdict(ADDS_UP.name, unexplained < 1e-9, f"The largest gap is {unexplained:.1g} of the total.")


@dg.asset(deps=[loan_forecasts], group_name="provisions", check_specs=[RECONCILED])
@versioned(settings=["ecl"], sql=["reconciliation"])
def reconciliation(portfolio: Portfolio) -> None:
    """The loans and balance on the tape's last month: one row for them, and one for each place they went."""
    portfolio.verdict(RECONCILED.name, *reconcile(portfolio))


@dg.asset(deps=[loan_forecasts], group_name="provisions")
@versioned()
def forecast_intervals(portfolio: Portfolio) -> None:
    """95% intervals on the book's PD and ECL, and the share of each that rests on extrapolation."""
    save_intervals(portfolio)


@dg.asset(
    deps=[transition_rates, loan_forecasts],
    group_name="provisions",
    check_specs=[check("monitoring", name, words, blocking=False) for name, words in MONITORED.items()],
)
@versioned(settings=["monitoring"], also=last_month_end, sql=["cohort_fates"])
def monitoring(portfolio: Portfolio) -> None:
    """How the frozen models are holding up: one row per measure, with its threshold."""
    measures = monitor(portfolio)
    for name in MONITORED:
        portfolio.verdict(name, *outcome_of(name, measures))
