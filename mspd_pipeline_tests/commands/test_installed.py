"""The wheel holds all that the program needs."""

import os
import subprocess
import sys

from hatchling.builders.wheel import WheelBuilder

from mspd_pipeline.domain.installed import code_hashes
from mspd_pipeline_tests.commands.small_book import NEXT, assert_same_results, manifest
from mspd_pipeline_tests.shared_data import CHECKOUT

# The console script that pip wrote, and then proof of which copy of the package it ran.
PROGRAM = """
import runpy, sys
from unittest import mock
from mspd_pipeline.domain.sql_text import shipped
print(shipped("sql"), shipped("dagster.yaml"), sep="\\n")
sys.argv.pop(0)
with mock.patch("mspd_pipeline.report.drawing.draw_figure"):
    runpy.run_path(sys.argv[0], run_name="__main__")
"""


def test_the_wheel_runs_a_month_end_outside_the_checkout(book, portfolio, refreshed, tmp_path):
    (wheel,) = WheelBuilder(str(CHECKOUT)).build(directory=str(tmp_path), versions=["standard"])
    site = tmp_path / "site"
    install = ["install", "--quiet", "--no-deps", "--no-index", "--no-compile", "--target", site, wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    done = subprocess.run(
        [
            sys.executable,
            "-c",
            PROGRAM,
            site / "bin" / "mspd",
            "refresh",
            book.file(NEXT),
            "--dir",
            portfolio,
        ],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Warning:" not in done.stderr, done.stderr
    assert all(line.startswith(str(site / "mspd_pipeline")) for line in done.stdout.splitlines()[:2])
    assert manifest(portfolio).publication.code == code_hashes()
    assert_same_results(portfolio, refreshed)
