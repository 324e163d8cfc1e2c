"""Single loans' curves. There are too many to store, so they are computed from the published models."""

import pandas as pd

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.forecast.live_book import FORECAST_FEATURES, make_forecaster, readers_frames
from mspd_pipeline.portfolio.loan_frames import STATE
from mspd_pipeline.portfolio.view import Portfolio


def loan_curves(portfolio: Portfolio, loan_ids: list[str]) -> pd.DataFrame:
    if not loan_ids:
        raise InputError("Name at least one loan.")
    forecaster, tables = make_forecaster(portfolio), []
    corrected = "forecast_checks" in portfolio.manifest.assets
    for frames in readers_frames(portfolio):
        live = frames.load(
            forecaster.inputs, f"loan_id in ({', '.join(map(literal, loan_ids))})", FORECAST_FEATURES
        )
        for start, loans in live.groupby(STATE):
            curves = forecaster.curves(LIVE_STATES[start], loans)
            tables.append(curves if corrected else _as_format_1_published(curves, forecaster, loans))
    found = {loan_id for table in tables for loan_id in table["loan_id"].unique()}
    for loan_id in (loan_id for loan_id in loan_ids if loan_id not in found):
        raise InputError(
            f'No loan "{loan_id}" is live at {month_label(portfolio.data.last_month)}. '
            "Ids are text: 007 is not 7."
        )
    curves = pd.concat(tables).sort_values(["loan_id", "scenario", "horizon"], ignore_index=True)
    return curves[["loan_id", *curves.columns.drop("loan_id")]]


def _as_format_1_published(curves: pd.DataFrame, forecaster: Forecaster, loans: pd.DataFrame) -> pd.DataFrame:
    """Curves agree with the publication that they are asked of. Its PDs had no write-offs, and no tail."""
    defaulted = curves["state"] == "D"
    months = curves["loan_id"].map(pd.Series(forecaster.months_to_maturity(loans), loans["_loan_id"]))
    curves = curves[curves["horizon"] <= months.clip(lower=defaulted * forecaster.stand_in_horizon)]
    cumulative = curves["cumulative_pd"] - curves["cumulative_write_off"].where(~defaulted, 0)
    marginal = cumulative.groupby([curves["loan_id"], curves["scenario"]]).diff().fillna(cumulative)
    return curves.assign(cumulative_pd=cumulative, marginal_pd=marginal)
