"""Intervals on the book's PD and ECL, and the share of each that rests on extrapolation."""

from functools import partial

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.forecast.live_book import live_frames
from mspd_pipeline.forecast.model.features import Array
from mspd_pipeline.forecast.uncertainty import Doubt, doubt, in_proportion
from mspd_pipeline.portfolio.loan_frames import LoanFrames
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.allowance import LOAN_FEATURES
from mspd_pipeline.provisions.exposure import Positions, discounted_losses
from mspd_pipeline.provisions.stored_basis import read_basis

MEASURES = ["pd_12m", "pd_lifetime", "ecl"]
_LOANS = 2000  # from which the errors are worked out, drawn in proportion to their risk
_MUCH = 0.25


def save_intervals(portfolio: Portfolio) -> None:
    """The ECL of stage 3 does not rest on a PD, so it counts as certain."""
    summary = portfolio.read("loan_forecasts", "forecast_summary").set_index("scenario")
    estimates = summary.reindex([WEIGHTED])[MEASURES].to_numpy(float)[0]
    table = pd.DataFrame({"measure": MEASURES, "estimate": estimates})
    table[["low", "high", "extrapolated_share"]] = np.nan
    loans = _performing(portfolio)
    if len(loans):
        found, uncertain = _doubt(portfolio, loans), estimates.copy()
        uncertain[-1] = loans.loc[loans["stage"] < 3, "ecl"].sum()
        ceiling = np.array([1, 1, np.inf])
        table["low"], table["high"] = np.minimum(
            np.add(found.interval(uncertain), estimates - uncertain), ceiling
        )
        table["extrapolated_share"] = found.extrapolated * uncertain / np.where(estimates, estimates, 1)
    portfolio.save("forecast_intervals", table)
    shares = zip(("12-month PD", "lifetime PD", "ECL"), table["extrapolated_share"], strict=True)
    if much := " and ".join(f"{share:.0%} of the {name}" for name, share in shares if share > _MUCH):
        portfolio.note(
            f"Extrapolation, beyond the ages and horizons that the book has shown, makes up {much}.",
            "attention",
        )


def _performing(portfolio: Portfolio) -> pd.DataFrame:
    file = portfolio.file("loan_forecasts", "results/loan_pd.parquet")
    rows = [("scenario", "=", WEIGHTED), ("state", "=", "P")]
    loans = pq.read_table(file, columns=["loan_id", *MEASURES, "lgd", "stage"], filters=rows).to_pandas()
    return loans.dropna(subset="pd_12m")


def _doubt(portfolio: Portfolio, loans: pd.DataFrame) -> Doubt:
    risks = loans[MEASURES].fillna(0).to_numpy()
    chosen, times = in_proportion((risks / np.maximum(risks.sum(axis=0), 1e-300)).sum(axis=1), _LOANS)
    loans, basis = loans.iloc[chosen], read_basis(portfolio)
    load = partial(_load, basis.forecaster.inputs, loans["loan_id"].tolist())
    parts = portfolio.workers.map(load, live_frames(portfolio))
    frame = pd.concat(parts).set_index("_loan_id", drop=False).loc[loans["loan_id"]].reset_index(drop=True)
    exposure, lgd, stage = basis.exposure(frame), loans["lgd"].to_numpy(float), loans["stage"].to_numpy()

    def worth(block: Positions, months: int) -> Array:
        losses = discounted_losses(exposure, block, months, lgd, stage)
        totals = np.broadcast_arrays(np.arange(months) < 12, 1.0, losses)
        return np.stack(totals) * times[block, None]

    return doubt(basis.forecaster, frame, worth)


def _load(inputs: list[str], loan_ids: list[str], frames: LoanFrames) -> pd.DataFrame:
    return frames.load(
        inputs, f"loan_id in (select unnest([{', '.join(map(literal, loan_ids))}]))", LOAN_FEATURES
    )
