"""The definitions that the UI loads: what they show, and that they give the command line's results."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime
from importlib import import_module
from unittest import mock

import dagster as dg
import pytest
import yaml

from mspd_pipeline import MspdError, open_results
from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.domain.sql_text import shipped
from mspd_pipeline.orchestration.instance import open_instance
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.inbox import Inbox
from mspd_pipeline_tests.commands.small_book import (
    AFTER,
    FIRST,
    FITTED_TO,
    NEXT,
    assert_same_results,
    edited_sql,
    manifest,
    models,
    published,
)
from mspd_pipeline_tests.portfolios import mspd

MONTHLY = ["raw_loan_panel", "state_spell_features", "portfolio_aggregates"]
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@pytest.fixture(scope="module")
def defs():
    (location,) = yaml.safe_load(shipped("workspace.yaml").read_text())["load_from"]
    return import_module(location["python_module"]["module_name"]).defs


@pytest.fixture
def instance(portfolio, monkeypatch):
    monkeypatch.setenv("MSPD_DIR", str(portfolio))
    monkeypatch.setattr("mspd_pipeline.report.drawing.draw_figure", mock.Mock())
    with open_instance(Folder.open(portfolio)) as opened:
        yield opened


@pytest.fixture
def quiet_inbox(portfolio):
    look = Inbox.look
    with mock.patch.object(Inbox, "look", lambda folder: replace(look(folder), quiet_for=60)):
        yield portfolio / "inbox"


def materialise(defs, instance, assets, first=None, last=None):
    """One run, as the UI launches it."""
    ranged = {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}
    return defs.resolve_implicit_global_asset_job_def().execute_in_process(
        QUIET,
        instance=instance,
        asset_selection=[dg.AssetKey(name) for name in assets],
        partition_key=None if last else first,
        tags=ranged if last else None,
    )


def latest(instance, asset, month=None):
    wanted = dg.AssetRecordsFilter(dg.AssetKey(asset), asset_partitions=month and [month])
    return instance.fetch_materializations(wanted, limit=1).records[0].asset_materialization


def test_the_workspace_loads(defs):
    dg.Definitions.validate_loadable(defs)
    graph = defs.resolve_asset_graph()
    assert {key.to_user_string() for key in graph.get_all_asset_keys()} == set(GRAPH)
    assert {node.key.to_user_string() for node in graph.asset_nodes if node.is_partitioned} == set(MONTHLY)


def test_a_commands_run_shows_afterwards(book, portfolio):
    record = manifest(portfolio)
    with dg.DagsterInstance.from_config(str(portfolio / "dagster")) as instance:
        assert instance.get_run_by_id(record.publication.run_id).is_success
        assert instance.get_materialized_partitions(dg.AssetKey(MONTHLY[1])) == set(
            record.partitions[MONTHLY[0]]
        )
        shown = {name: latest(instance, name) for name in GRAPH}
        first_month = latest(instance, "raw_loan_panel", FIRST)
    for name, event in shown.items():
        assert event.tags["dagster/data_version"] == record.version(name)
        assert event.tags["dagster/code_version"] == GRAPH[name].code_version
    assert first_month.metadata["dagster/partition_row_count"].value == len(book.rows(FIRST))
    results = open_results(portfolio)
    assert shown["loan_forecasts"].metadata["dagster/row_count"].value == len(results.table("loan_pd"))
    assert 0 < shown["mlr_models"].metadata["P McFadden R²"].value < 1
    features = shown["state_spell_features"].metadata
    assert "months_in_state" in [column.name for column in features["dagster/column_schema"].schema.columns]
    sources = features["dagster/column_lineage"].column_lineage.deps_by_column["delinquency"]
    assert dg.TableColumnDep(dg.AssetKey("raw_loan_panel"), "payments_in_arrears") in sources


def test_a_month_a_range_and_a_backfill_in_several_runs_give_the_commands_results(
    book, defs, instance, portfolio
):
    materialise(defs, instance, MONTHLY, "2009-03")
    materialise(defs, instance, MONTHLY, "2008-05", "2008-09")
    with pytest.raises(MspdError, match="No delivery holds"):
        instance.add_dynamic_partitions("month", [NEXT])
        materialise(defs, instance, MONTHLY, NEXT)
    assert published(portfolio) == published(book.portfolio)

    # "Materialize all" starts a new run wherever monthly and unpartitioned assets meet.
    materialise(defs, instance, ["loan_sample", "macro_series"])
    later = [name for name in GRAPH if name not in [*MONTHLY, "loan_sample", "macro_series"]]
    run = materialise(defs, instance, later)
    assert manifest(portfolio).publication.run_id == run.run_id and manifest(portfolio).model_version == 1
    features = manifest(portfolio).partitions["state_spell_features"]
    assert len({month.folder for month in features.values()}) == 3
    assert_same_results(portfolio, book.portfolio)
    assert models(portfolio) == models(book.portfolio)
    mspd("audit", "--dir", portfolio)


def test_everything_in_one_run_after_a_change_of_code_keeps_the_approved_models(
    book, defs, instance, portfolio, tmp_path
):
    with edited_sql(tmp_path, "model_inputs.sql"):
        with pytest.raises(MspdError, match="out of date"):
            materialise(defs, instance, ["validation_report"])
        materialise(defs, instance, GRAPH, FIRST, FITTED_TO)
        mspd("audit", "--dir", portfolio)
    assert manifest(portfolio).assets["mlr_models"] == manifest(book.portfolio).assets["mlr_models"]
    assert "Kept as approved" in latest(instance, "mlr_models").metadata["note"].value
    assert_same_results(portfolio, book.portfolio)


def test_the_schedule_does_what_the_sensor_and_the_command_do(book, defs, instance, quiet_inbox, refreshed):
    shutil.copy(book.file(NEXT), quiet_inbox)
    shutil.copy(book.macro, quiet_inbox)
    sensor, schedule = defs.resolve_sensor_def("inbox_sensor"), defs.resolve_schedule_def("monthly_refresh")
    when = datetime(2030, 1, 5, 6, tzinfo=UTC)
    ticks = [
        sensor.evaluate_tick(dg.build_sensor_context(instance=instance)),
        schedule.evaluate_tick(dg.build_schedule_context(instance, scheduled_execution_time=when)),
    ]
    assert [len(tick.run_requests) for tick in ticks] == [1, 1] and schedule.job_name == sensor.job_name
    request = ticks[1].run_requests[0]
    defs.resolve_job_def(schedule.job_name).execute_in_process(request.run_config | QUIET, instance=instance)
    assert_same_results(quiet_inbox.parent, refreshed)
    assert sorted(path.name for path in quiet_inbox.glob("done/*/*")) == [f"{NEXT}.csv", "macro.csv"]
    assert (
        sensor.evaluate_tick(dg.build_sensor_context(instance=instance)).skip_message == "The inbox is empty."
    )


def test_a_refused_delivery_stays_in_the_inbox_with_the_reason(book, defs, instance, quiet_inbox):
    shutil.copy(book.file(AFTER), quiet_inbox)
    job = defs.resolve_job_def("month_end")
    assert not job.execute_in_process(QUIET, instance=instance, raise_on_error=False).success
    assert f"skips {NEXT}" in (quiet_inbox / "REFUSED.txt").read_text()
    assert (quiet_inbox / f"{AFTER}.csv").exists()
    assert published(quiet_inbox.parent) == published(book.portfolio)
