"""Whose folder it is, who may write to it, and what it may be called."""

import os
import shutil

import pytest

from mspd_pipeline import InputError, open_results
from mspd_pipeline.store.folder import FORMAT, Folder
from mspd_pipeline_tests.commands.small_book import (
    AFTER,
    NEXT,
    assert_same_results,
    published,
)
from mspd_pipeline_tests.portfolios import mspd


def test_a_second_writer_is_told_who_holds_the_folder_and_readers_go_on(book, portfolio):
    with Folder.open(portfolio).lock("mspd backtest"):
        said = mspd("refresh", book.file(NEXT), "--dir", portfolio, expect=1).err
        mspd("audit", "--dir", portfolio)
    assert f"held by mspd backtest (process {os.getpid()} of" in said
    assert published(portfolio) == published(book.portfolio)


def test_a_folder_that_is_not_ours_is_left_alone(book, tmp_path):
    (tmp_path / ".thesis").write_text("mine")
    assert "is not empty" in mspd("run", book.file(NEXT), "--dir", tmp_path, expect=2).err
    assert "not a portfolio folder" in mspd("refresh", "--dir", tmp_path, expect=2).err
    assert [path.name for path in tmp_path.iterdir()] == [".thesis"]


def test_a_newer_format_is_refused(book, portfolio):
    (portfolio / "mspd.json").write_text(f'{{"format": {FORMAT + 1}}}')
    for command in (["run", book.file(NEXT)], ["refresh"], ["audit"], ["ui"]):
        assert "Upgrade mspd" in mspd(*command, "--dir", portfolio, expect=2).err
    with pytest.raises(InputError, match="Upgrade mspd"):
        open_results(portfolio)


def test_deleted_results_come_back_from_the_history(book, portfolio):
    shutil.rmtree(portfolio / "results")
    mspd("refresh", "--dir", portfolio)
    assert published(portfolio) == published(book.portfolio)


def test_deleting_the_newest_publication_costs_no_delivery(book, refreshed, tmp_path):
    folder = shutil.copytree(refreshed, tmp_path / "portfolio")
    shutil.rmtree(folder / "history" / f"0002_{NEXT}")
    assert f"0002_{NEXT} is missing" in mspd("refresh", book.file(AFTER), "--dir", folder, expect=1).err
    shutil.copytree(folder / "results", folder / "history" / f"0002_{NEXT}")
    mspd("audit", "--dir", folder)


def test_an_awkward_path_gives_the_same_results(book, refreshed, tmp_path):
    awkward = tmp_path / 'Crédit d\'été [2010] "final" #1 {a} 5%' / "month=1"
    folder = shutil.copytree(book.portfolio, awkward / "portfolio", ignore=shutil.ignore_patterns("dagster"))
    mspd("refresh", shutil.copy(book.file(NEXT), awkward), "--dir", folder)
    mspd("audit", "--dir", folder)
    assert_same_results(folder, refreshed)
    loan = open_results(folder).table("loan_pd")["loan_id"][0]
    assert loan in mspd("forecast", "--loan", loan, "--dir", folder).out


@pytest.mark.parametrize("name", ["final?", "my%20book"])
def test_a_path_that_dagster_would_misread_is_refused(book, tmp_path, name):
    folder = shutil.copytree(book.portfolio, tmp_path / name)
    assert "Rename the folder" in mspd("refresh", book.file(NEXT), "--dir", folder, expect=2).err
    assert list(tmp_path.iterdir()) == [folder]
