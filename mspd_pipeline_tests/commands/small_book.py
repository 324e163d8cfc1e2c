"""A small simulated book with a published portfolio, and the months that are still to be delivered."""

import json
import os
import shutil
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

from mspd_pipeline import open_results
from mspd_pipeline.assets.graph import GRAPH, read_graph
from mspd_pipeline.audit.reproduce import same_model
from mspd_pipeline.domain.installed import code_hashes
from mspd_pipeline.domain.sql_text import shipped
from mspd_pipeline.store.fingerprints import folder_hashes
from mspd_pipeline.store.folder import Folder
from mspd_pipeline_tests.portfolios import mspd, simulated_book
from mspd_pipeline_tests.shared_data import CHECKOUT

FIRST, FITTED_TO, NEXT, AFTER = "2008-01", "2010-01", "2010-02", "2010-03"
SETTINGS = """
sample.loans = 250
models.forecast_macro = ["policy_rate"]
comparison.resamples = 20
forecast.horizon_months = 12
ecl.lgd = 0.25
refresh.quiet_seconds = 2
"""
# These tables say how the results came about, and not what they are.
PROVENANCE = {"run", "input_files", "input_columns", "model_version"}
# A first run has no opening. These tables are about the opening, and those list it before the closing.
MOVEMENTS, DISCLOSURES = (
    {"allowance_movement", "stage_transfers"},
    {"allowance_by_stage", "pd_bands", "scenario_ecl"},
)
PYTHON = [sys.executable, "-m", "mspd_pipeline"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(CHECKOUT)}


@dataclass(frozen=True)
class SmallBook:
    root: Path

    @property
    def portfolio(self):
        """Fitted on FIRST to FITTED_TO. Copy it before changing it."""
        return self.root / "portfolio"

    @property
    def macro(self):
        return self.root / "macro.csv"

    def rows(self, first=FIRST, last=None):
        panel = pd.read_parquet(self.root / "book.parquet")
        return panel[panel["month"].between(first, last or first)].reset_index(drop=True)

    def file(self, month):
        return self.root / f"{month}.csv"

    def run(self, rows, folder, settings=SETTINGS, *options):
        panel, config = (folder.with_name(f"{folder.name}.{ending}") for ending in ("csv", "toml"))
        config.write_text(settings)
        mspd("run", as_csv(rows, panel), "--macro", self.macro, "--config", config, "--dir", folder, *options)
        return folder


def _build(root):
    panel, _ = simulated_book(root, 900, FIRST)
    panel[panel["month"] <= AFTER].to_parquet(root / "book.parquet")
    book = SmallBook(root)
    for month in (NEXT, AFTER):
        as_csv(book.rows(month), book.file(month))
    book.run(book.rows(FIRST, FITTED_TO), book.portfolio)


@pytest.fixture(scope="session")
def book(built_once):
    return SmallBook(built_once("small_book", _build))


@pytest.fixture
def portfolio(book, tmp_path):
    return shutil.copytree(book.portfolio, tmp_path / "portfolio")


@pytest.fixture(scope="session")
def refreshed(book, built_once):
    """The portfolio after a frozen refresh with the NEXT month. Copy it before changing it."""
    return built_once(
        "small_book_refreshed",
        lambda folder: mspd("refresh", book.file(NEXT), "--dir", shutil.copytree(book.portfolio, folder)),
    )


def as_csv(rows, path):
    rows.to_csv(path, index=False)
    return path


def manifest(folder):
    return Folder.open(folder).require_published()


def published(folder):
    """The hashes of everything that readers see."""
    return {part: folder_hashes(folder / part) for part in ("results", "history")}


def models(folder):
    found = folder_hashes(folder / "results" / "models")
    assert {"markov.json", "beta.json", "mlr.json", "forecast.json"} <= set(found)
    return found


def assert_same_results(folder, expected, apart_from=()):
    ours, theirs = open_results(folder), open_results(expected)
    assert ours.tables == theirs.tables and len(ours.tables) > 20
    only_we_open = theirs.table("allowance_movement").empty and not ours.table("allowance_movement").empty
    for name in set(ours.tables) - PROVENANCE - set(apart_from) - (MOVEMENTS if only_we_open else set()):
        found, wanted = ours.table(name), theirs.table(name)
        if only_we_open and name in DISCLOSURES:
            found = found.tail(len(wanted)).reset_index(drop=True)
        pd.testing.assert_frame_equal(found, wanted, check_exact=False, rtol=1e-8, atol=1e-12, obj=name)
    for name in models(expected):
        assert same_model(*(json.loads((r.path / "models" / name).read_bytes()) for r in (ours, theirs))), (
            name
        )


@contextmanager
def edited_sql(scratch, name):
    """As if a comment had been added to one installed query."""
    shutil.copytree(shipped("sql"), scratch / "sql")
    with (scratch / "sql" / name).open("a") as file:
        file.write("-- edited\n")
    code_hashes.cache_clear()
    try:
        with (
            mock.patch("mspd_pipeline.domain.installed.shipped", lambda part: scratch / part),
            mock.patch.dict(GRAPH, read_graph()),
        ):
            yield
    finally:
        code_hashes.cache_clear()
