"""Ctrl+C and kill, to a command that a script started with &."""

import signal
import subprocess
import time
from contextlib import suppress

import pytest

from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.publishing import publish
from mspd_pipeline_tests.commands.small_book import ENVIRONMENT, NEXT, PYTHON, manifest, published
from mspd_pipeline_tests.portfolios import mspd

# As a shell without job control leaves it.
IN_THE_BACKGROUND = ["sh", "-c", 'trap "" INT; exec "$@"', "sh"]


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_stopped_run_says_so_and_publishes_nothing(book, portfolio, stop, code):
    command = [*IN_THE_BACKGROUND, *PYTHON, "refresh", book.file(NEXT), "--refit", "--dir", portfolio]
    with subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True) as process:
        assert any("raw_loan_panel" in line for line in process.stderr)
        process.send_signal(stop)
        said = process.stderr.read()
    assert process.returncode == code and "Interrupted" in said and "Traceback" not in said
    assert published(portfolio) == published(book.portfolio)


def test_a_kill_that_lands_in_a_finaliser_still_stops_the_command(monkeypatch):
    class Garbage:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def command(_):
        Garbage()
        for _ in range(500):
            time.sleep(0.01)

    monkeypatch.setattr("mspd_pipeline.commands.computing.refresh", command)
    assert "Traceback" not in mspd("refresh", expect=143).err


def test_a_kill_that_a_library_swallows_publishes_nothing(book, portfolio, monkeypatch):
    def command(_):
        with suppress(BaseException):
            signal.raise_signal(signal.SIGTERM)
        publish(Folder.open(portfolio), manifest(portfolio), "test", "run")

    monkeypatch.setattr("mspd_pipeline.commands.computing.refresh", command)
    mspd("refresh", expect=143)
    assert published(portfolio) == published(book.portfolio)
