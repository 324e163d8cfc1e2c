"""The jobs, in a bank's own instance beside other definitions."""

import errno
import shutil
from datetime import UTC, datetime
from unittest import mock

import dagster as dg
import pytest

from mspd_pipeline import InputError, open_results, portfolio_definitions
from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.commands.serving import _prepare
from mspd_pipeline.orchestration.instance import close_killed_runs, instance_settings, open_instance
from mspd_pipeline.store.folder import Folder
from mspd_pipeline_tests.commands.small_book import (
    AFTER,
    FITTED_TO,
    NEXT,
    manifest,
    models,
    published,
)
from mspd_pipeline_tests.orchestration.running import check_status, failure, latest, launch, long_quiet, tick


@dg.asset(partitions_def=dg.DynamicPartitionsDefinition(name="month"))
def figures():
    """Another team's, under names that mspd uses too."""


@pytest.fixture
def defs(portfolio, tmp_path):
    theirs = dg.Definitions(assets=[figures], executor=dg.multiprocess_executor)
    ours = portfolio_definitions(portfolio, "homes"), portfolio_definitions(tmp_path / "cards", "cards")
    return dg.Definitions.merge(theirs, *ours)


def test_two_months_in_the_inbox_give_two_publications_in_the_banks_instance(
    book, defs, bank, portfolio, refreshed
):
    bank.add_dynamic_partitions("month", ["theirs"])
    inbox = portfolio / "inbox"
    (inbox / "tapes").mkdir()
    for month in (NEXT, AFTER):
        shutil.copy(book.file(month), inbox / "tapes")
    (inbox / "desktop.ini").write_text("[.ShellClassInfo]")
    long_quiet(inbox)
    when = dg.build_schedule_context(bank, scheduled_execution_time=datetime(2030, 1, 5, 6, tzinfo=UTC))
    schedule = defs.resolve_schedule_def("homes_monthly_refresh")
    assert schedule.job_name == "homes_month_end" and len(schedule.evaluate_tick(when).run_requests) == 1
    assert len(tick(defs, bank, "homes_inbox_sensor").run_requests) == 1

    run = launch(defs, bank, "homes_month_end")
    assert [found.run_id for found in bank.get_runs()] == [run.run_id] and run.success
    history = [path.name for path in Folder.open(portfolio).publications()]
    assert history == [f"0001_{FITTED_TO}", f"0002_{NEXT}", f"0003_{AFTER}"]
    for table in ("loan_pd", "monitoring"):
        assert open_results(portfolio, month=NEXT).table(table).equals(open_results(refreshed).table(table))
    assert models(portfolio) == models(book.portfolio)
    assert sorted(path.name for path in inbox.glob("done/*/tapes/*")) == [f"{NEXT}.csv", f"{AFTER}.csv"]
    assert tick(defs, bank, "homes_inbox_sensor").skip_message == "The inbox is empty."

    months = list(manifest(portfolio).partitions["raw_loan_panel"])
    assert bank.get_dynamic_partitions("mspd_homes_month") == months
    assert bank.get_materialized_partitions(dg.AssetKey(["homes", "state_spell_features"])) == set(months)
    assert set(bank.get_asset_keys()) == {dg.AssetKey(["homes", name]) for name in GRAPH}
    assert latest(bank, ["homes", "monitoring"]).tags["dagster/data_version"] == manifest(portfolio).version(
        "monitoring"
    )
    assert check_status(bank, ["homes", "loan_forecasts"], "probabilities_are_coherent") == "SUCCEEDED"
    assert bank.get_dynamic_partitions("month") == ["theirs"] and not bank.get_dynamic_partitions(
        "mspd_cards_month"
    )
    assert launch(defs, bank, "homes_audit").success


def test_a_refused_delivery_stays_in_the_inbox_with_the_reason(book, defs, bank, portfolio):
    inbox = portfolio / "inbox"
    shutil.copy(book.file(AFTER), inbox)
    long_quiet(inbox)
    assert failure(launch(defs, bank, "homes_month_end")).startswith(f"Refused: The delivery skips {NEXT}")
    assert f"skips {NEXT}" in (inbox / "REFUSED.txt").read_text() and (inbox / f"{AFTER}.csv").exists()
    assert published(portfolio) == published(book.portfolio)


def test_an_empty_folder_says_what_to_do(defs, bank, tmp_path):
    for job, config in [("refit", {}), ("audit", {}), ("backtest", {"cutoffs": [NEXT]})]:
        assert "launch the job cards_first_report" in failure(launch(defs, bank, f"cards_{job}", **config))
    assert str(tmp_path / "cards" / "inbox") in tick(defs, bank, "cards_inbox_sensor").skip_message
    assert (tmp_path / "cards" / "inbox").is_dir()


@pytest.mark.parametrize(
    ("job", "config", "said"),
    [
        ("first_report", {"panels": ["loans.csv"]}, "replace: true"),
        ("month_end", {"panels": ["no such.csv"]}, "no such.csv"),
        ("refit", {"settings": "no such.toml"}, "no such.toml"),
        ("new_scenarios", {"scenarios": ["no such.csv"]}, "no such.csv"),
        ("backtest", {"cutoffs": [FITTED_TO]}, "a year after"),
        ("restore", {"version": 7}, "version 7"),
        ("audit", {"digest": "0" * 64}, "The audit failed"),
    ],
)
def test_each_job_acts_on_its_config(book, bank, portfolio, job, config, said):
    assert said in failure(launch(portfolio_definitions(portfolio, "homes"), bank, f"homes_{job}", **config))
    assert published(portfolio) == published(book.portfolio)


@pytest.mark.parametrize(("faults", "succeeds"), [(1, True), (2, False)])
def test_a_passing_fault_is_tried_again(bank, tmp_path, faults, succeeds):
    (tmp_path / "inbox").mkdir()
    (tmp_path / "inbox" / "settings.toml").write_text("refresh.retries = 1\nrefresh.retry_seconds = 0")
    stale = [*[OSError(errno.ESTALE, "Stale file handle")] * faults, None]
    with mock.patch("mspd_pipeline.orchestration.jobs.take_inbox", side_effect=stale) as tried:
        run = launch(portfolio_definitions(tmp_path, "cards"), bank, "cards_month_end")
    assert (run.success, tried.call_count) == (succeeds, 2)


def test_a_name_must_suit_dagster(tmp_path):
    with pytest.raises(InputError, match="cannot name a portfolio"):
        portfolio_definitions(tmp_path, "credit cards")


def test_only_this_folders_runs_are_closed(bank, tmp_path):
    @dg.job
    def theirs():
        pass

    tags = [{}, {"mspd/folder": "elsewhere", "mspd/command": "mspd run"}, {"mspd/folder": str(tmp_path)}]
    runs = [bank.create_run_for_job(theirs, status=dg.DagsterRunStatus.STARTED, tags=tag) for tag in tags]
    close_killed_runs(bank, Folder(tmp_path), of_the_ui_too=True)
    assert [bank.get_run_by_id(run.run_id).is_failure for run in runs] == [False, False, True]


def test_the_ui_writes_nothing_to_storage_that_others_use(portfolio, tmp_path):
    folder = Folder.open(portfolio)
    (folder.dagster_home / "dagster.yaml").write_text(f"storage: {{sqlite: {{base_dir: {tmp_path}/bank}}}}")
    with open_instance(folder) as shared:
        shared.report_runless_asset_event(dg.AssetMaterialization("ledger"))
        assert _prepare(folder)
        assert shared.get_asset_keys() == [dg.AssetKey("ledger")]


def test_a_bracket_in_the_path_leaves_telemetry_off(portfolio):
    moved = Folder.open(portfolio.rename(portfolio.with_name("book [2024]")))
    with (moved.dagster_home / "dagster.yaml").open("a") as file:
        file.write("nux: {enabled: false}\n")
    with open_instance(moved) as instance:
        assert not instance.telemetry_enabled and len(instance.get_runs()) == 1
    assert instance_settings(moved.dagster_home)["nux"] == {"enabled": False}
