"""The audit passes on honest folders, and names what is wrong with the others."""

import json
import re
import shutil
import zipfile

import pandas as pd
import pytest

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import amend
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.settings.provisions import Ecl
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.fingerprints import file_hash, folder_hashes
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.publishing import publish
from mspd_pipeline.store.records import write_record
from mspd_pipeline.store.tables import write_table
from mspd_pipeline_tests.commands.small_book import (
    AFTER,
    FITTED_TO,
    NEXT,
    as_csv,
    edited_sql,
    manifest,
    published,
)
from mspd_pipeline_tests.portfolios import mspd


def failures(folder, *options):
    return mspd("audit", *options, "--dir", folder, expect=1).out.partition("Audit FAILED")[2]


def append_to(path):
    with path.open("ab") as file:
        file.write(b"\n")


def restated(book, month, folder):
    rows = book.rows(month)
    return as_csv(
        rows.assign(payments_in_arrears=rows["payments_in_arrears"] + (rows.index < 9)), folder / "r.csv"
    )


def test_a_zipped_and_moved_folder_passes_and_traces_to_its_files(book, refreshed, tmp_path):
    with zipfile.ZipFile(tmp_path / "sent.zip", "w") as archive:
        for path in refreshed.rglob("*"):
            if path.is_file():  # as some tools do, it leaves out empty folders
                archive.write(path, path.relative_to(refreshed))
    shutil.unpack_archive(tmp_path / "sent.zip", tmp_path / "received")
    said = mspd("audit", "--dir", tmp_path / "received").out
    page = (tmp_path / "received" / "lineage.html").read_text(encoding="utf-8")
    facts = [file_hash(book.file(NEXT)), file_hash(book.macro), manifest(refreshed).publication.run_id]
    for fact in [*facts, f"duckdb {manifest(refreshed).publication.libraries['duckdb']}", "mlr_models"]:
        assert fact in said and fact in page
    assert "payments_in_arrears" in page and "state_spell_features.sql" in page
    assert f"fitted without {NEXT}" in said
    assert str(refreshed) not in (refreshed / "results" / "lineage.json").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "name",
    ["results/discrepancy.csv", "results/models/mlr.json", f"history/0001_{FITTED_TO}/loan_pd.parquet"],
)
def test_an_edited_or_deleted_result_is_named(portfolio, name):
    append_to(portfolio / name)
    assert f"{name} was altered" in failures(portfolio)
    (portfolio / name).unlink()
    assert f"{name} is missing" in failures(portfolio)


def test_a_refresh_restores_an_edited_result(book, portfolio):
    append_to(portfolio / "results" / "discrepancy.csv")
    assert "discrepancy.csv was altered, and has been restored" in mspd("refresh", "--dir", portfolio).err
    assert published(portfolio) == published(book.portfolio)


@pytest.mark.parametrize("asset", ["raw_loan_panel", "state_spell_features"])
def test_an_edited_partition_is_named(refreshed, tmp_path, asset):
    folder = shutil.copytree(refreshed, tmp_path / "portfolio")
    shard = next((folder / "store" / manifest(folder).partitions[asset][NEXT].folder).glob("shard-*"))
    rows = pd.read_parquet(shard)
    rows.assign(balance=0.0).to_parquet(shard)
    found = failures(folder)
    assert f"{shard.relative_to(folder).as_posix()} was altered. It holds {asset} for {NEXT}." in found


@pytest.mark.parametrize(
    ("file", "month"),
    [
        ("panel_delivery/*/shard-00000.parquet", FITTED_TO),
        ("macro_delivery/*/reading.json", NEXT),
        ("loan_histories/*/recent_rows/shard-00000.parquet", NEXT),
    ],
)
def test_an_edited_file_is_never_built_on(book, portfolio, tmp_path, file, month):
    append_to(path := next((portfolio / "store").glob(file)))
    delivered = as_csv(book.rows(month), tmp_path / "month.csv")
    assert f"{path} was altered" in mspd("refresh", delivered, "--dir", portfolio, expect=1).err
    assert published(portfolio) == published(book.portfolio)


def test_an_edited_query_is_named(portfolio, tmp_path):
    with edited_sql(tmp_path, "loan_states.sql"):
        found = failures(portfolio)
    assert "sql/loan_states.sql is not the code" in found and found.count("is not the code") == 1


def test_settings_edited_in_the_record_are_noticed(portfolio):
    record = manifest(portfolio)
    record.settings = record.settings.model_copy(update={"ecl": Ecl(lgd=0.1)})
    for path in portfolio.rglob("lineage.json"):
        write_record(path.parent, record)
    assert "loan_forecasts is stale: settings.ecl changed" in failures(portfolio)


def test_an_unpartitioned_asset_below_a_changed_month_is_stale(book, portfolio, tmp_path):
    """Dagster goes on showing such an asset as fresh."""
    folder = Folder.open(portfolio)
    with writing(folder, "test") as draft:
        amend(draft, draft.manifest.settings, Delivery((str(restated(book, "2009-06", tmp_path)),)))
        build_stale(GRAPH, with_upstream(GRAPH, "portfolio_aggregates"), draft, "test")
        publish(folder, draft.manifest, "test", "test")
    found = failures(portfolio)
    assert re.search("monthly_inputs is stale: .*portfolio_aggregates", found)
    assert "loan_forecasts" in found and "state_spell_features is stale" not in found


def test_a_forgery_that_rewrites_every_hash_fails_to_reproduce(portfolio):
    folder = Folder.open(portfolio)
    with writing(folder, "forger") as draft:
        record = draft.manifest
        markov = folder.store / record.assets["markov_chain"] / "results" / "models" / "markov.json"
        model = json.loads(markov.read_bytes())
        model["matrix"][0][1] -= 1e-6
        markov.write_text(json.dumps(model))
        record.stored("markov_chain").files = folder_hashes(markov.parents[2])
        for asset, table, forge in [
            ("discrepancy", "discrepancy", lambda rows: rows.assign(ad=rows["ad"] * (1 - 1e-6))),
            ("validation_report", "notes", lambda rows: rows.iloc[1:]),
        ]:
            stored = folder.store / record.assets[asset]
            write_table(
                stored / "results", table, forge(pd.read_parquet(stored / f"results/tables/{table}.parquet"))
            )
            record.stored(asset).files = folder_hashes(stored)
        for asset in (asset for asset in GRAPH.values() if not asset.monthly):
            record.stored(asset.name).inputs = asset.inputs(record)
        record.stored("markov_chain").inputs["code"] = "as if an earlier release had fitted it"
        publish(folder, record, "mspd run", record.publication.run_id)
    mspd("audit", "--dir", portfolio)
    found = failures(portfolio, "--reproduce")
    assert "results/discrepancy.csv has ad = " in found and "results/notes.csv" in found
    assert "results/models/markov.json differs" in found and "loan_pd" not in found


def test_results_reproduce_after_month_ends_a_restatement_and_a_backtest(book, refreshed, tmp_path):
    folder = shutil.copytree(refreshed, tmp_path / "portfolio")
    mspd("refresh", restated(book, "2009-06", tmp_path), "--dir", folder)
    mspd("backtest", "--cutoff", "2009-01", "--dir", folder)
    mspd("refresh", book.file(AFTER), "--dir", folder)
    before = published(folder)
    assert "backtest.csv" in before["results"]
    assert "Reproduced: all" in mspd("audit", "--reproduce", "--dir", folder).out
    assert published(folder) == before
    mspd("audit", "--dir", folder)


def test_it_names_waiting_files_and_writes_nothing_beside_them(portfolio):
    """A validator's copy may be read-only."""
    (portfolio / "inbox" / "late.csv").write_text("loan_id")
    assert "not in the results: late.csv" in mspd("audit", "--dir", portfolio).out
    assert [path.name for path in (portfolio / "inbox").iterdir()] == ["late.csv"]
