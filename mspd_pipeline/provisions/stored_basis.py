"""Reading the basis of an allowance from a portfolio."""

from dataclasses import replace

import pandas as pd

from mspd_pipeline.domain.scenarios import NO_SCENARIO
from mspd_pipeline.forecast.approval import read_landmarks
from mspd_pipeline.forecast.scenarios import given_scenarios, long_run_of
from mspd_pipeline.portfolio.features import read_monthly
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.basis import Approved, Basis
from mspd_pipeline.provisions.lgd import growth_in_default
from mspd_pipeline.store.fingerprints import version_of

DEVELOPMENT_LOANS = "development_loans"
# Its tables.
FRESH_DEFAULTS, WRITE_OFFS, RELAPSES, PAST_OUTLOOKS = (
    "fresh_defaults",
    "write_offs",
    "relapses",
    "past_outlooks",
)


def development_basis(portfolio: Portfolio) -> Basis:
    """With no scenarios, and no LGD."""
    models = read_landmarks(portfolio)
    # A model that fails its checks after approval has a stand-in, under the same model version.
    in_force = {state: model.coefficients.tolist() for state, model in models.items()}
    version = version_of([portfolio.manifest.version("forecast_models"), in_force])
    approved = Approved(version, models, long_run_of(portfolio), pd.DataFrame(), 0.0, 0)
    macro = read_monthly(portfolio)[list(portfolio.book.catalogue.series)]
    return Basis(approved, macro, [NO_SCENARIO], portfolio.data.last_month, portfolio.settings, False)


def write_offs_seen(portfolio: Portfolio) -> int:
    """From default, in the sample that the models were fitted on."""
    counts = portfolio.read("markov_chain", "transition_matrix").set_index(["from_state", "to_state"])[
        "count"
    ]
    return int(counts["D", "W"])


def read_basis(portfolio: Portfolio, stand_in: Approved | None = None) -> Basis:
    """`stand_in` lends its defaults to a model version that kept none, if that model can read them."""
    basis, ecl = development_basis(portfolio), portfolio.settings.ecl
    stored = portfolio.manifest.stored(DEVELOPMENT_LOANS)
    if stand_in is None or (stored and f"{FRESH_DEFAULTS}.parquet" in stored.files):
        defaults = portfolio.read(DEVELOPMENT_LOANS, FRESH_DEFAULTS)
        growth = growth_in_default(portfolio.read(DEVELOPMENT_LOANS, WRITE_OFFS))
    else:
        readable = set(basis.forecaster.inputs) <= set(stand_in.fresh_defaults)
        defaults, growth = stand_in.fresh_defaults.iloc[: None if readable else 0], stand_in.growth_in_default
    relapses = (stand_in or basis.approved).relapses
    if stored and f"{RELAPSES}.parquet" in stored.files:
        relapses = portfolio.read(DEVELOPMENT_LOANS, RELAPSES)
    seen = write_offs_seen(portfolio)
    return replace(
        basis,
        approved=replace(
            basis.approved,
            fresh_defaults=defaults,
            growth_in_default=growth,
            write_offs=seen,
            relapses=relapses,
        ),
        scenarios=given_scenarios(portfolio),
        models_lgd=ecl.write_off_loss is not None and ecl.lgd is None,
    )
