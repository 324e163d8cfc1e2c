"""The definitions that the UI loads: what they show, and that they give the command line's results."""

from importlib import import_module

import dagster as dg
import pytest
import yaml

from mspd_pipeline import MspdError, open_results
from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.assets.wiring.code_versions import files_used
from mspd_pipeline.definitions import defs
from mspd_pipeline_tests.commands.small_book import (
    FIRST,
    FITTED_TO,
    NEXT,
    assert_same_results,
    edited_sql,
    manifest,
    models,
    published,
)
from mspd_pipeline_tests.orchestration.running import QUIET, latest
from mspd_pipeline_tests.portfolios import mspd
from mspd_pipeline_tests.shared_data import CHECKOUT

MONTHLY = ["raw_loan_panel", "state_spell_features", "portfolio_aggregates"]


def materialise(instance, assets, first=None, last=None):
    """One run, as the UI launches it."""
    ranged = {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}
    return defs.resolve_implicit_global_asset_job_def().execute_in_process(
        QUIET,
        instance=instance,
        asset_selection=[dg.AssetKey(name) for name in assets],
        partition_key=None if last else first,
        tags=ranged if last else None,
    )


def test_the_workspace_loads():
    (location,) = yaml.safe_load((CHECKOUT / "workspace.yaml").read_text())["load_from"]
    assert import_module(location["python_module"]["module_name"]).defs is defs
    dg.Definitions.validate_loadable(defs)
    graph = defs.resolve_asset_graph()
    assert {key.to_user_string() for key in graph.get_all_asset_keys()} == set(GRAPH)
    assert {node.key.to_user_string() for node in graph.asset_nodes if node.is_partitioned} == set(MONTHLY)


def test_no_edge_is_implied_by_others():
    for asset in GRAPH.values():
        further_up = {source.name for dep in asset.deps for source in GRAPH[dep].upstream}
        assert not further_up & set(asset.deps), asset.name
    assert [name for name, asset in GRAPH.items() if not asset.deps] == ["delivered_files"]


def test_a_change_to_the_report_or_to_one_query_leaves_other_code_versions_alone(tmp_path):
    for asset in GRAPH.values():
        reaches_the_report = any(file.name == "report.html" for file in files_used(asset.recipe.compute))
        assert reaches_the_report == (asset.name == "validation_report"), asset.name
        reads_tapes = any("ingest/panel" in file.as_posix() for file in files_used(asset.recipe.compute))
        assert not (reads_tapes and (asset.frozen or asset.monthly)), asset.name
    before = {name: asset.code_version for name, asset in GRAPH.items()}
    with edited_sql(tmp_path, "disclosures/pd_bands.sql"):
        changed = {name for name, asset in GRAPH.items() if asset.code_version != before[name]}
    assert "loan_forecasts" in changed and not any(GRAPH[name].frozen for name in changed)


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
        if GRAPH[name].monthly or not any(name in GRAPH[month].deps for month in MONTHLY):
            assert event.tags["dagster/data_version"] == record.version(name)
        assert event.tags["dagster/code_version"] == GRAPH[name].code_version
    assert first_month.metadata["dagster/partition_row_count"].value == len(book.rows(FIRST))
    results = open_results(portfolio)
    assert shown["loan_forecasts"].metadata["dagster/row_count"].value == len(results.table("loan_pd"))
    assert 0 < shown["mlr_models"].metadata["P McFadden R²"].value < 1
    features = shown["state_spell_features"].metadata
    described = {
        column.name: column.description for column in features["dagster/column_schema"].schema.columns
    }
    assert described["months_in_state"].startswith("Months in the current spell")
    schemas = {
        f"{name}, {label}": entry.schema
        for name, event in shown.items()
        for label, entry in event.metadata.items()
        if isinstance(entry, dg.TableSchemaMetadataValue)
    }
    assert len(schemas) >= len(results.tables)
    assert [(at, c.name) for at, schema in schemas.items() for c in schema.columns if not c.description] == []
    sources = features["dagster/column_lineage"].column_lineage.deps_by_column["delinquency"]
    assert dg.TableColumnDep(dg.AssetKey("raw_loan_panel"), "payments_in_arrears") in sources


def test_a_month_a_range_and_a_backfill_in_several_runs_give_the_commands_results(book, instance, portfolio):
    materialise(instance, MONTHLY, "2009-03")
    materialise(instance, MONTHLY, "2008-05", "2008-09")
    with pytest.raises(MspdError, match="No delivery holds"):
        instance.add_dynamic_partitions("mspd_month", [NEXT])
        materialise(instance, MONTHLY, NEXT)
    assert published(portfolio) == published(book.portfolio)

    # "Materialize all" starts a new run wherever monthly and unpartitioned assets meet.
    materialise(instance, ["loan_sample", "macro_series"])
    later = [name for name in GRAPH if name not in [*MONTHLY, "loan_sample", "macro_series"]]
    run = materialise(instance, later)
    assert manifest(portfolio).publication.run_id == run.run_id and manifest(portfolio).model_version == 1
    features = manifest(portfolio).partitions["state_spell_features"]
    assert len({month.folder for month in features.values()}) == 3
    assert_same_results(portfolio, book.portfolio)
    moved = open_results(portfolio).table("allowance_movement").query("cause not in ['opening', 'closing']")
    assert moved["ecl"].abs().sum() < 1e-6
    assert models(portfolio) == models(book.portfolio)
    mspd("audit", "--dir", portfolio)


def test_everything_in_one_run_after_a_change_of_code_keeps_the_approved_models(
    book, instance, portfolio, tmp_path
):
    with edited_sql(tmp_path, "model_inputs.sql"):
        with pytest.raises(MspdError, match="out of date"):
            materialise(instance, ["validation_report"])
        materialise(instance, GRAPH, FIRST, FITTED_TO)
        mspd("audit", "--dir", portfolio)
    assert manifest(portfolio).assets["mlr_models"] == manifest(book.portfolio).assets["mlr_models"]
    assert "Kept as approved" in latest(instance, "mlr_models").metadata["note"].value
    assert_same_results(portfolio, book.portfolio)
