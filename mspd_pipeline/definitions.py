"""What Dagster loads. The portfolio folder is MSPD_DIR, or mspd-out in the working directory."""

import dagster as dg

from mspd_pipeline.assets.graph import portfolio_assets
from mspd_pipeline.orchestration.instance import served_portfolio
from mspd_pipeline.orchestration.month_end import inbox_sensor, month_end, monthly_schedule

defs = dg.Definitions(
    assets=portfolio_assets(),
    jobs=[dg.define_asset_job("all_assets", description="Recompute every asset and publish."), month_end],
    schedules=[monthly_schedule()],
    sensors=[inbox_sensor],
    resources={"mspd": served_portfolio},
    # A run's steps share one lock on the folder, and spread their own work over threads.
    executor=dg.in_process_executor,
)
