from unittest import mock

import dagster as dg
import pytest

from mspd_pipeline.orchestration.instance import open_instance
from mspd_pipeline.store.folder import Folder
from mspd_pipeline_tests.commands.small_book import book, portfolio, refreshed  # noqa: F401


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("mspd_pipeline.report.drawing.draw_figure", mock.Mock())


@pytest.fixture
def instance(portfolio, monkeypatch):  # noqa: F811
    """The folder's own."""
    monkeypatch.setenv("MSPD_DIR", str(portfolio))
    with open_instance(Folder.open(portfolio)) as opened:
        yield opened


@pytest.fixture
def bank():
    """An instance that has never seen the portfolio."""
    with dg.DagsterInstance.ephemeral() as opened:
        yield opened
