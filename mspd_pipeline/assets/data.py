"""From the delivered files to features: of the sample by month, and of its portfolio."""

import dagster as dg

from mspd_pipeline.assets.wiring.versioned import MONTHS, check, versioned
from mspd_pipeline.portfolio.features import (
    aggregate_portfolio,
    build_features,
    build_monthly_inputs,
    history_versions,
)
from mspd_pipeline.portfolio.history.advance import carry_histories
from mspd_pipeline.portfolio.history.sample import draw_sample, sampling
from mspd_pipeline.portfolio.intake import carry_out, delivery_versions, list_files
from mspd_pipeline.portfolio.panel import (
    accept_months,
    build_macro_series,
    count_loan_months,
    delivered_versions,
    macro_source,
)
from mspd_pipeline.portfolio.view import Portfolio

GRAIN = check(
    "raw_loan_panel",
    "one_row_per_loan_and_month",
    "No loan has two rows in a month, and no stored row is missing.",
)
DISJOINT = check(
    "loan_sample", "split_is_disjoint", "No loan is in both the training and the validation set."
)
_STATE_SQL = ["loan_reports", "closures", "loan_states", "stretches", "recent_rows", "loan_totals"]


@dg.asset(group_name="data")
@versioned(also=delivery_versions)
def delivered_files(portfolio: Portfolio) -> None:
    """The user's panel, macro and scenario files, read, typed and checked: one row per file."""
    carry_out(portfolio)
    list_files(portfolio)


@dg.asset(deps=[delivered_files], group_name="data", partitions_def=MONTHS, check_specs=[GRAIN])
@versioned(month_versions=delivered_versions)
def raw_loan_panel(portfolio: Portfolio) -> None:
    """The typed panel, as read from the user's files: one row per loan and month-end."""
    rows, distinct, delivered = count_loan_months(portfolio)
    detail = f"{rows:,} rows hold {distinct:,} loan-months; {delivered:,} were delivered."
    if portfolio.verdict(GRAIN.name, rows == distinct == delivered, detail):
        accept_months(portfolio)


@dg.asset(deps=[delivered_files], group_name="data")
@versioned(also=macro_source)
def macro_series(portfolio: Portfolio) -> None:
    """The macro series by month, cut at the panel's last month before they are interpolated."""
    build_macro_series(portfolio)


@dg.asset(deps=[raw_loan_panel], group_name="data", check_specs=[DISJOINT])
@versioned(settings=["sample"], also=sampling, sql=["loans", "loan_sample"])
def loan_sample(portfolio: Portfolio) -> None:
    """Every loan of the book, with its place in the stratified sample: train, validation or neither."""
    places, ids, keys, loans = draw_sample(portfolio)
    detail = f"{places:,} places for {ids:,} loans with {keys:,} sampling keys."
    portfolio.verdict(
        DISJOINT.name, places == ids == keys == loans, f"{detail} If keys clash, change sample.seed."
    )


@dg.asset(deps=[loan_sample], group_name="data")
@versioned(settings=["states"], sql=_STATE_SQL)
def loan_histories(portfolio: Portfolio) -> None:
    """The running state: all that later months need of each loan's past, in a few rows a loan."""
    carry_histories(portfolio)


@dg.asset(deps=[loan_histories], group_name="data", partitions_def=MONTHS)
@versioned(month_versions=history_versions, sql=["loan_states", "state_spell_features"])
def state_spell_features(portfolio: Portfolio) -> None:
    """The sample's states, spells and loan-level inputs: one row per loan and month-end."""
    build_features(portfolio)


@dg.asset(deps=[state_spell_features], group_name="data", partitions_def=MONTHS)
@versioned(
    month_versions=history_versions, sql=["portfolio_sums", "portfolio_aggregates", "transition_counts"]
)
def portfolio_aggregates(portfolio: Portfolio) -> None:
    """The sample's portfolio-level inputs, one row per month, and its counts of transitions."""
    aggregate_portfolio(portfolio)


@dg.asset(deps=[portfolio_aggregates, macro_series], group_name="data")
@versioned(settings=["models"])
def monthly_inputs(portfolio: Portfolio) -> None:
    """Every portfolio and macro series: one row per month, from which lags are taken."""
    build_monthly_inputs(portfolio)
