"""Whole runs on a real Dask cluster."""

import os
import signal
import socket
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pytest

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.portfolio.history import advance
from mspd_pipeline_tests.cluster import local_cluster
from mspd_pipeline_tests.commands.small_book import (
    FIRST,
    FITTED_TO,
    NEXT,
    SETTINGS,
    assert_same_results,
    published,
)
from mspd_pipeline_tests.portfolios import mspd


@dataclass
class KillsOneWorker:
    """Writes a shard's features. The first worker to get that far then dies, leaving half a file."""

    marks: Path

    def __call__(self, folder, *arguments):
        traced = advance._advance_shard(folder, *arguments)
        (self.marks / f"worked-{os.getpid()}").touch()
        if arguments[-1].number == 1 and not (self.marks / "killed").exists():
            (self.marks / "killed").touch()
            os.truncate(folder / advance.FEATURES / shard_file(1), 100)
            os.kill(os.getpid(), signal.SIGKILL)
        return traced


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(book, tmp_path):
    with local_cluster() as cluster, mock.patch.object(advance, "_advance_shard", KillsOneWorker(tmp_path)):
        settings, rows = SETTINGS + "compute.shard_rows = 5000\n", book.rows(FIRST, FITTED_TO)
        folder = book.run(rows, tmp_path / "portfolio", settings, "--scheduler", cluster.address)
    assert (tmp_path / "killed").exists() and not (tmp_path / f"worked-{os.getpid()}").exists()
    assert len(list(folder.glob("store/state_spell_features/*/shard-*"))) > 1
    assert_same_results(folder, book.portfolio)


def test_an_unreachable_scheduler_is_named(book, portfolio):
    with socket.socket() as closed, mock.patch("mspd_pipeline.compute.cluster.CONNECT_SECONDS", 0.3):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        said = mspd("refresh", book.file(NEXT), "--scheduler", address, "--dir", portfolio, expect=2).err
    assert f'No Dask scheduler answers at "{address}"' in said
    assert published(portfolio) == published(book.portfolio)
