"""Single loans' curves. There are too many to store, so they are computed from the published models."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.forecast.live_book import FORECAST_FEATURES, live_frames, make_forecaster
from mspd_pipeline.portfolio.loan_frames import STATE
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.folder import Folder


def loan_curves(folder: Folder, loan_ids: list[str], scratch: Path) -> pd.DataFrame:
    if not loan_ids:
        raise InputError("Name at least one loan.")
    with open_workers(1, None, folder.root) as workers:
        portfolio = Portfolio(Draft(folder, folder.require_published(), ""), workers, scratch)
        forecaster, tables = make_forecaster(portfolio), []
        for frames in live_frames(portfolio):
            # A reader holds no lock, so it must not use the folder's own scratch space.
            reader = replace(frames, shard=replace(frames.shard, scratch=scratch))
            live = reader.load(
                forecaster.inputs, f"loan_id in ({', '.join(map(literal, loan_ids))})", FORECAST_FEATURES
            )
            tables += [forecaster.curves(LIVE_STATES[start], loans) for start, loans in live.groupby(STATE)]
    found = {loan_id for table in tables for loan_id in table["loan_id"].unique()}
    for loan_id in (loan_id for loan_id in loan_ids if loan_id not in found):
        raise InputError(
            f'No loan "{loan_id}" is live at {month_label(portfolio.data.last_month)}. '
            "Ids are text: 007 is not 7."
        )
    curves = pd.concat(tables).sort_values(["loan_id", "scenario", "horizon"], ignore_index=True)
    return curves[["loan_id", *curves.columns.drop("loan_id")]]
