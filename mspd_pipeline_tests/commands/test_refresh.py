"""Month-ends, with frozen models and with refits."""

import shutil

import pandas as pd
import pytest

from mspd_pipeline import InputError, open_results
from mspd_pipeline_tests.commands.small_book import (
    AFTER,
    FIRST,
    FITTED_TO,
    NEXT,
    SETTINGS,
    as_csv,
    assert_same_results,
    edited_sql,
    manifest,
    models,
    published,
)
from mspd_pipeline_tests.portfolios import mspd

RESTATED = "2009-11"


def splits(folder):
    return open_results(folder).table("sample").set_index("loan_id")["split"]


def at_the_share_of(folder):
    share = manifest(folder).share
    assert share < 0.9
    return SETTINGS + f"sample.share = {share!r}\n"


def with_more_arrears(rows, month):
    """Every tenth loan is three more payments behind in this month."""
    behind = (rows["month"] == month) & rows["loan_id"].str.endswith("3")
    return rows.assign(payments_in_arrears=rows["payments_in_arrears"] + 3 * behind)


@pytest.mark.slow
def test_refits_month_by_month_equal_one_run_and_earlier_versions_stay_readable(book, portfolio, tmp_path):
    for month in (NEXT, AFTER):
        mspd("refresh", book.file(month), "--refit", "--dir", portfolio)
    at_once = book.run(book.rows(FIRST, AFTER), tmp_path / "at_once", at_the_share_of(portfolio))
    # These compare with earlier month-ends, which a single run never had.
    assert_same_results(portfolio, at_once, apart_from=["monitoring", "forecast_outcomes"])
    assert models(portfolio)["mlr.json"] != models(book.portfolio)["mlr.json"]
    assert splits(portfolio)[splits(book.portfolio).index].equals(splits(book.portfolio))

    first = open_results(portfolio, model_version=1)
    assert first.table("loan_pd").equals(open_results(book.portfolio).table("loan_pd"))
    assert open_results(portfolio, month=NEXT).table("run")["model_version"].item() == 2
    with pytest.raises(InputError, match=f"0003_{AFTER}"):
        open_results(portfolio, month=NEXT, model_version=3)


@pytest.mark.slow
def test_a_restated_month_equals_a_rebuild_and_moves_no_loan_until_the_refit(book, portfolio, tmp_path):
    rows = with_more_arrears(book.rows(FIRST, FITTED_TO), RESTATED)
    # One loan turns out to have been first seen a month later, and twenty to have been left out.
    first_seen = rows.groupby("loan_id")["month"].min()
    late = first_seen.index[first_seen == RESTATED][0]
    template = rows[(rows["loan_id"] == late) & (rows["month"] == RESTATED)]
    added = pd.concat([template.assign(loan_id=f"NEW{number}") for number in range(20)])
    rows = pd.concat([rows.drop(template.index), added], ignore_index=True)
    file = as_csv(rows[rows["month"] == RESTATED], tmp_path / "restated.csv")

    assert f"Restated {RESTATED}" in mspd("refresh", file, "--dir", portfolio).err
    before, frozen = splits(book.portfolio), splits(portfolio)
    assert frozen[~frozen.index.str.startswith("NEW")].equals(before)
    assert 10 <= frozen.index.str.startswith("NEW").sum() < 20
    assert models(portfolio) == models(book.portfolio)
    then, now = (manifest(f).partitions["state_spell_features"] for f in (book.portfolio, portfolio))
    assert [month for month in now if now[month] != then[month]] == [RESTATED, "2009-12", FITTED_TO]
    assert f"fitted before {RESTATED} was restated" in mspd("audit", "--dir", portfolio).out

    mspd("refresh", "--refit", "--dir", portfolio)
    assert_same_results(portfolio, book.run(rows, tmp_path / "rebuilt", at_the_share_of(portfolio)))
    assert models(portfolio)["markov.json"] != models(book.portfolio)["markov.json"]


def test_a_frozen_refresh_scores_the_month_and_recomputes_nothing_else(book, refreshed):
    then, now = manifest(book.portfolio), manifest(refreshed)
    assert models(refreshed) == models(book.portfolio) and now.model_version == 1
    for asset in ("raw_loan_panel", "state_spell_features", "portfolio_aggregates"):
        assert now.partitions[asset] == then.partitions[asset] | {NEXT: now.partitions[asset][NEXT]}
    assert all(now.assets[asset] == then.assets[asset] for asset in ("mlr_models", "discrepancy"))
    assert splits(refreshed)[splits(book.portfolio).index].equals(splits(book.portfolio))

    results, month = open_results(refreshed), book.rows(NEXT)
    rates = results.table("transition_rates")
    scored = rates[rates["out_of_time"]]
    assert set(scored["month"]) == {FITTED_TO} and scored["mlr"].sum() == pytest.approx(2)
    assert set(results.table("loan_pd")["loan_id"]) == set(month.loc[month["closure"].isna(), "loan_id"])
    earlier = open_results(refreshed, month=FITTED_TO)
    assert earlier.table("loan_pd").equals(open_results(book.portfolio).table("loan_pd"))
    ecl = results.table("monitoring").set_index("check").loc["ecl_move"]
    totals = [r.table("loan_pd").query("scenario == 'weighted'")["ecl"].sum() for r in (earlier, results)]
    assert [ecl["before"], ecl["now"]] == pytest.approx(totals)


def test_a_wrong_month_that_is_restated_leaves_no_trace(book, portfolio, refreshed, tmp_path):
    wrong = as_csv(with_more_arrears(book.rows(NEXT), NEXT), tmp_path / "wrong.csv")
    warnings = mspd("refresh", wrong, "--dir", portfolio).err
    assert "Warning from defaults_as_expected" in warnings and "Warning from ecl_move" in warnings
    assert "Warning from ecl_move" not in mspd("refresh", book.file(NEXT), "--dir", portfolio).err
    assert_same_results(portfolio, refreshed)


def test_monitoring_warns_at_the_threshold_that_is_set(refreshed, tmp_path):
    folder = shutil.copytree(refreshed, tmp_path / "portfolio")
    moves = open_results(folder).table("monitoring").groupby("check")["value"].agg(lambda v: v.abs().max())
    (tmp_path / "limits.toml").write_text(
        f"[monitoring]\npsi = {moves['inputs_are_stable'] * 0.99}\npd_move = {moves['pd_move'] * 0.99}\n"
        f"ecl_move = {moves['ecl_move'] * 1.01}\n"
    )
    said = mspd("refresh", "--config", tmp_path / "limits.toml", "--dir", folder).err
    assert "Warning from inputs_are_stable" in said and "Warning from pd_move" in said
    assert "Warning from ecl_move" not in said and "loan_forecasts" not in said
    assert "monitoring has a warning from pd_move" in mspd("audit", "--dir", folder).out


def test_the_same_rows_twice_change_nothing(book, refreshed, tmp_path):
    folder = shutil.copytree(refreshed, tmp_path / "portfolio")
    shuffled = as_csv(book.rows("2009-12", NEXT).sample(frac=1, random_state=1), tmp_path / "again.csv")
    for file in (book.file(NEXT), shuffled):
        assert "Nothing has changed" in mspd("refresh", file, "--macro", book.macro, "--dir", folder).err
    assert published(folder) == published(refreshed)
    assert len(list(folder.glob("store/*/*"))) == len(list(refreshed.glob("store/*/*")))


def test_a_skipped_month_is_refused_unless_forced(book, portfolio):
    assert f"skips {NEXT}" in mspd("refresh", book.file(AFTER), "--dir", portfolio, expect=2).err
    assert published(portfolio) == published(book.portfolio)
    mspd("refresh", book.file(AFTER), "--force", "--dir", portfolio)
    results = open_results(portfolio, month=AFTER)
    assert results.table("notes")["note"].str.contains(f"no rows for {NEXT}").any()


def test_lost_loans_are_refused_unless_forced(book, portfolio, tmp_path):
    for month in (RESTATED, NEXT):
        half = book.rows(month).iloc[::2]
        file = as_csv(half, tmp_path / "half.csv")
        assert f"{month} lacks" in mspd("refresh", file, "--dir", portfolio, expect=2).err
    assert published(portfolio) == published(book.portfolio)
    mspd("refresh", file, "--force", "--dir", portfolio)
    assert open_results(portfolio).table("loan_pd")["loan_id"].nunique() == half["closure"].isna().sum()


@pytest.mark.parametrize("setting", ["states.probation_months = 3", "models.link = 'logit'"])
def test_model_settings_need_a_refit(book, portfolio, tmp_path, setting):
    (tmp_path / "new.toml").write_text(setting)
    for command in ("refresh", "forecast"):
        assert "--refit" in mspd(command, "--config", tmp_path / "new.toml", "--dir", portfolio, expect=2).err
    assert published(portfolio) == published(book.portfolio)


def test_approved_models_outlive_a_change_of_code(book, portfolio, refreshed, tmp_path):
    with edited_sql(tmp_path, "state_spell_features.sql"):
        said = mspd("refresh", book.file(NEXT), "--dir", portfolio).err
        assert "kept as approved" in mspd("audit", "--dir", portfolio).out
    assert "mlr_models" not in said
    then, now = manifest(book.portfolio), manifest(portfolio)
    assert now.assets["mlr_models"] == then.assets["mlr_models"] and now.model_version == 1
    assert now.partitions["state_spell_features"][FIRST] != then.partitions["state_spell_features"][FIRST]
    assert_same_results(portfolio, refreshed)
