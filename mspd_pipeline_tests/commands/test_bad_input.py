"""Bad input exits 2, names its cause, and leaves the published results as they were."""

import subprocess
import sys

import pandas as pd
import pytest

from mspd_pipeline_tests.commands.small_book import ENVIRONMENT, FIRST, NEXT, as_csv, published
from mspd_pipeline_tests.portfolios import mspd

FAULTS = {
    "missing column": (lambda rows: rows.drop(columns="loan_id"), "loan_id"),
    "unreadable month": (lambda rows: rows.assign(month=rows["month"].mask(rows.index == 5, "soon")), "soon"),
    "conflicting rows": (
        lambda rows: pd.concat([rows, *(rows.tail(1).assign(loan_id="X7", balance=b) for b in (1, 2))]),
        "X7",
    ),
    "no rows": (lambda rows: rows.head(0), "no rows"),
}


def refused(book, portfolio, *arguments):
    outcome = mspd(*arguments, "--dir", portfolio, expect=2)
    assert published(portfolio) == published(book.portfolio)
    assert len(list(portfolio.glob("store/*/*"))) == len(list(book.portfolio.glob("store/*/*")))
    return outcome.err


@pytest.mark.parametrize("command", ["run", "refresh"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_panel(book, portfolio, tmp_path, command, fault):
    spoil, cause = FAULTS[fault]
    file = as_csv(spoil(book.rows("2009-12", NEXT)), tmp_path / "faulty.csv")
    said = refused(book, portfolio, command, file)
    assert cause in said and "faulty.csv" in said


def test_an_empty_or_absent_file(book, portfolio, tmp_path):
    (tmp_path / "blank.csv").touch()
    assert "is empty" in refused(book, portfolio, "run", tmp_path / "blank.csv")
    assert "absent.csv" in refused(book, portfolio, "refresh", tmp_path / "absent.csv")


def test_a_month_that_lacks_a_column_of_the_earlier_ones(book, portfolio, tmp_path):
    file = as_csv(book.rows(NEXT).drop(columns="interest_rate"), tmp_path / "month.csv")
    assert "interest_rate" in refused(book, portfolio, "refresh", file)


def test_a_loan_file_without_its_panel(book, portfolio):
    assert "with a panel" in refused(book, portfolio, "refresh", "--loan-file", book.file(NEXT))


def test_quarterly_data(book, portfolio, tmp_path):
    rows = book.rows(FIRST, NEXT)
    file = as_csv(rows[rows["month"].str[-2:].astype(int) % 3 == 0], tmp_path / "panel.csv")
    assert "quarterly" in refused(book, portfolio, "run", file)


def test_a_mistyped_setting(book, portfolio, tmp_path):
    (tmp_path / "settings.toml").write_text("[states]\nprobation_month = 3\n")
    said = refused(book, portfolio, "run", book.file(NEXT), "--config", tmp_path / "settings.toml")
    assert "Did you mean states.probation_months?" in said


def test_a_schedule_that_is_no_time(book, portfolio, tmp_path):
    (tmp_path / "settings.toml").write_text("refresh.cron = '0 6 45 * *'")
    assert "refresh.cron" in refused(book, portfolio, "refresh", "--config", tmp_path / "settings.toml")


def test_the_demo_leaves_a_real_portfolio_alone(book, portfolio):
    assert "holds a real portfolio" in refused(book, portfolio, "demo")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "mspd_pipeline", "--help"]
    shown = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in shown.stderr.splitlines()}
    assert "refresh" in shown.stdout and "mspd_pipeline" in imported
    assert not imported & {
        "dagster",
        "duckdb",
        "matplotlib",
        "numpy",
        "pandas",
        "pyarrow",
        "pydantic",
        "scipy",
    }
