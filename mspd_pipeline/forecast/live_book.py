"""The loans that are live at a portfolio's last month, and the forecaster for them."""

from dataclasses import replace

from mspd_pipeline.forecast.approval import read_landmarks
from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.forecast.model.features import FEATURES
from mspd_pipeline.forecast.scenarios import read_paths
from mspd_pipeline.portfolio.features import read_monthly
from mspd_pipeline.portfolio.loan_frames import LoanFrames, loan_frames
from mspd_pipeline.portfolio.view import Portfolio

FORECAST_FEATURES = (*FEATURES, "loan_id")
_ROWS_PER_LIVE_LOAN = 5  # how many loan-months weigh as much in memory as one loan's forecast


def make_forecaster(portfolio: Portfolio) -> Forecaster:
    horizon = portfolio.settings.forecast.horizon_months
    return Forecaster(read_landmarks(portfolio), read_paths(portfolio), portfolio.data.last_month, horizon)


def live_frames(portfolio: Portfolio) -> list[LoanFrames]:
    rows = portfolio.data.months()[portfolio.data.last_month].rows * _ROWS_PER_LIVE_LOAN
    return loan_frames(portfolio.book, portfolio.book.whole("live_loans"), read_monthly(portfolio), rows)


def readers_frames(portfolio: Portfolio) -> list[LoanFrames]:
    """A reader holds no lock, so it must not use the folder's own scratch space."""
    return [
        replace(part, shard=replace(part.shard, scratch=portfolio.out)) for part in live_frames(portfolio)
    ]
