"""One portfolio's assets, jobs, sensors and schedule, to load alone or beside others."""

from pathlib import Path

import dagster as dg

from mspd_pipeline.assets.graph import portfolio_assets
from mspd_pipeline.orchestration import sensors
from mspd_pipeline.orchestration.arrival import arrival_check
from mspd_pipeline.orchestration.jobs import portfolio_jobs
from mspd_pipeline.orchestration.materialising import portfolio_folders
from mspd_pipeline.orchestration.report_server import REPORT_PAGE, link
from mspd_pipeline.orchestration.served import FOLDER_ENTRY, Served
from mspd_pipeline.portfolio.freshness import DELIVERED, REPORT


def portfolio_definitions(folder: str | Path, name: str) -> dg.Definitions:
    """The portfolio in `folder`, for `Definitions.merge`. Its keys, jobs and sensors start with `name`."""
    return definitions_of(Served(Path(folder).expanduser().resolve(), name))


def definitions_of(served: Served) -> dg.Definitions:
    assets = [
        asset.map_asset_specs(lambda spec: _placed(spec, served)) for asset in portfolio_assets(served.name)
    ]
    jobs = portfolio_jobs(served)
    everything = dg.define_asset_job(
        served.named("all_assets"),
        assets,
        description="Recompute the assets from the stored deliveries, and publish. The models stay frozen.",
        executor_def=dg.in_process_executor,  # its steps share one lock
    )
    return dg.Definitions(
        assets=assets,
        asset_checks=[arrival_check(served)],
        jobs=[*jobs.values(), everything],
        schedules=[sensors.monthly_schedule(served, jobs["month_end"])],
        sensors=[
            sensors.inbox_sensor(served, jobs["month_end"]),
            sensors.portfolio_sensor(served),
            sensors.failure_sensor(served, [job.name for job in jobs.values()] + [everything.name]),
        ],
        resources={"mspd": portfolio_folders},
    )


def _placed(spec: dg.AssetSpec, served: Served) -> dg.AssetSpec:
    asset, description = spec.key.path[-1], spec.description
    if asset in (DELIVERED, REPORT):
        start = served.how_to_start.removeprefix("No report yet. ")
        start = f"Start here. {start} Later months go into the inbox too."
        # The catalog and the graph show only the first words.
        description = f"{start}\n\n{description}" if asset == DELIVERED else f"{description}\n\n{start}"
    if asset == REPORT and (address := link(served, REPORT_PAGE)):
        description = f"[Open the report]({address}). {description}"
    return spec.replace_attributes(
        description=description,
        group_name=served.named(str(spec.group_name)),
        partitions_def=spec.partitions_def and dg.DynamicPartitionsDefinition(name=served.months),
        metadata={**spec.metadata, FOLDER_ENTRY: str(served.folder.root)},
    )
