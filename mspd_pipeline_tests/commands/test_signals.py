"""Ctrl+C and kill, to a command that a script started with &."""

import signal
import subprocess

import pytest

from mspd_pipeline_tests.commands.small_book import ENVIRONMENT, NEXT, PYTHON, published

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
