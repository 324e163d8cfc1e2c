"""Reading the basis of an allowance from a portfolio."""

from dataclasses import replace

import pandas as pd

from mspd_pipeline.forecast.fitting import read_landmarks
from mspd_pipeline.forecast.scenarios import given_scenarios, long_run_of
from mspd_pipeline.ingest.scenarios.outlook import NO_SCENARIO
from mspd_pipeline.portfolio.features import read_monthly
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.basis import Approved, Basis
from mspd_pipeline.settings.provisions import Ecl

DEVELOPMENT_LOANS, FRESH_DEFAULTS, PAST_OUTLOOKS = "development_loans", "fresh_defaults", "past_outlooks"


def development_basis(portfolio: Portfolio) -> Basis:
    """With no scenarios, and no LGD."""
    version = portfolio.manifest.version("forecast_models")
    approved = Approved(version, read_landmarks(portfolio), long_run_of(portfolio), pd.DataFrame())
    macro = read_monthly(portfolio)[list(portfolio.book.catalogue.series)]
    return Basis(approved, macro, [NO_SCENARIO], portfolio.data.last_month, portfolio.settings, False)


def read_basis(portfolio: Portfolio) -> Basis:
    return _completed(portfolio, portfolio.read(DEVELOPMENT_LOANS, FRESH_DEFAULTS))


def read_opening_basis(opening: Portfolio, closing: Basis) -> Basis:
    """Where the opening's own defaults were not kept, the closing's stand in if its model can read them."""
    file = f"{FRESH_DEFAULTS}.parquet"
    if (stored := opening.manifest.stored(DEVELOPMENT_LOANS)) and file in stored.files:
        return read_basis(opening)
    defaults = closing.approved.fresh_defaults
    basis = _completed(opening, defaults)
    return basis if set(basis.forecaster.inputs) <= set(defaults) else _completed(opening, defaults.iloc[:0])


def _completed(portfolio: Portfolio, fresh_defaults: pd.DataFrame) -> Basis:
    basis = development_basis(portfolio)
    return replace(
        basis,
        approved=replace(basis.approved, fresh_defaults=fresh_defaults),
        scenarios=given_scenarios(portfolio),
        models_lgd=asks_for_modelled_lgd(portfolio.settings.ecl),
    )


def asks_for_modelled_lgd(ecl: Ecl) -> bool:
    return ecl.write_off_loss is not None and ecl.lgd is None
