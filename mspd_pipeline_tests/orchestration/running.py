"""Running jobs and sensors as Dagster would, in this process."""

import time
from unittest import mock

import dagster as dg

from mspd_pipeline.store.inbox import Inbox

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def launch(defs, instance, job, **config):
    resolved = defs.resolve_job_def(job)
    run_config = QUIET | {"ops": {resolved.nodes[0].name: {"config": config}}}
    return resolved.execute_in_process(run_config, instance=instance, raise_on_error=False)


def failure(run):
    (event,) = run.get_step_failure_events()
    return event.step_failure_data.user_failure_data.description


def tick(defs, instance, sensor, cursor=None):
    context = dg.build_sensor_context(instance=instance, cursor=cursor)
    return defs.resolve_sensor_def(sensor).evaluate_tick(context)


def latest(instance, asset, month=None):
    wanted = dg.AssetRecordsFilter(dg.AssetKey(asset), asset_partitions=month and [month])
    return instance.fetch_materializations(wanted, limit=1).records[0].asset_materialization


def check_status(instance, asset, check):
    key = dg.AssetCheckKey(dg.AssetKey(asset), check)
    return instance.get_latest_asset_check_evaluation_record(key).status.value


def long_quiet(inbox):
    """As if the files had been seen an hour ago, just as they are."""
    with mock.patch("time.time", return_value=time.time() - 3600):
        Inbox.look(inbox)
