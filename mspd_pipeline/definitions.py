"""What Dagster loads. The portfolio folder is MSPD_DIR, or mspd-out in the working directory."""

import dagster as dg

from mspd_pipeline.assets.month_end import inbox_sensor, month_end, monthly_schedule
from mspd_pipeline.assets.pipeline import ASSETS
from mspd_pipeline.assets.portfolio import served_portfolio

defs = dg.Definitions(
    assets=ASSETS,
    jobs=[dg.define_asset_job("all_assets", description="Recompute every asset and publish."), month_end],
    schedules=[monthly_schedule()],
    sensors=[inbox_sensor],
    resources={"portfolio": served_portfolio},
    # A run's steps share one lock on the folder, and spread their own work over threads.
    executor=dg.in_process_executor,
)
