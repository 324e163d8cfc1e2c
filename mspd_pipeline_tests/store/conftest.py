import pytest

from mspd_pipeline.store.folder import Folder
from mspd_pipeline_tests.commands.small_book import book, portfolio, refreshed
from mspd_pipeline_tests.store.by_hand import publish_months

__all__ = ["book", "portfolio", "refreshed"]


@pytest.fixture
def folder(tmp_path):
    """One publication, made by hand."""
    return publish_months(Folder.create(tmp_path / "by hand"), "2020-01")
