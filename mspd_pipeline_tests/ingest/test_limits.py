import gzip
import io
import random
import subprocess
import sys

import openpyxl
import pytest

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.macro.history import monthly_macro, read_macro
from mspd_pipeline.ingest.scenarios.reader import read_scenarios
from mspd_pipeline.settings.reading import ReadingSettings
from mspd_pipeline_tests.ingest.books import HEADER, JANUARY, as_csv, one_column, read, write
from mspd_pipeline_tests.ingest.economy.test_macro import MACRO
from mspd_pipeline_tests.ingest.economy.test_scenarios import PAST, SCENARIOS
from mspd_pipeline_tests.ingest.test_containers import CONTAINERS, as_zip

UNDER_A_CAP = """
import resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_DATA, (1500 << 20, 1500 << 20))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.panel.reader import read_panel
from mspd_pipeline.settings.reading import ReadingSettings
for path in map(Path, sys.argv[1:]):
    try:
        read_panel([str(path)], ReadingSettings(), path.parent / "out", scratch=path.parent, threads=1)
        print("accepted")
    except InputError as error:
        print(repr(str(error)))
"""


def workbook_with_a_far_cell():
    workbook, sink = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(HEADER)
    workbook.active["XFD1048576"] = 1
    workbook.save(sink)
    return sink.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_a_file_past_a_limit_is_refused_under_a_cap_on_memory_and_processor_time(tmp_path):
    rows = [[f"L{n}", "2020-01", "P", f"method {n}"] for n in range(30_000)]
    files = {
        "line_bytes": one_column("note", ["x"] * 200 + ["x" * 20_000_000]),
        "columns": "loan_id,month,state" + ",x" * 100_000 + "\n",
        "category_levels": as_csv(rows, ["loan_id", "month", "state", "payment_method"]),
        "span_months": one_column("month", ["1901-01", "2020-01", "2020-02"]),
        "archive_expansion": gzip.compress(b"0" * 10_000_000) * 1000,
        "archive_files": as_zip({f"{n}.csv": "" for n in range(10_001)}),
        "sheet_cells": workbook_with_a_far_cell(),
    }
    paths = [write(tmp_path, content, limit) for limit, content in files.items()]
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stderr
    for limit, message in zip(files, run.stdout.splitlines(), strict=True):
        assert f"limits.{limit}" in message


def damaged(content, seed):
    """The content with a few pieces overwritten, inserted or cut out, or with its end cut off."""
    rng, data = random.Random(seed), bytearray(content)
    pieces = [
        b"",
        b'"',
        b",",
        b";",
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"-",
        b"9" * 30,
        b"%",
        b"e",
        b"'",
        b"\xe2\x80\xa8",
    ]
    if rng.random() < 0.15:
        return bytes(data[: rng.randrange(len(data))])
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data))
        if rng.random() < 0.6:
            data[at] = rng.randrange(256) if rng.random() < 0.5 else rng.choice(data)
        else:
            data[at : at + rng.randrange(4)] = rng.choice(pieces)
    return bytes(data)


@pytest.mark.parametrize(
    ("container", "tries"), [("csv", 40), ("parquet", 25), ("gzip", 8), ("zip", 8), ("xlsx", 8), ("sas", 8)]
)
def test_a_damaged_panel_is_read_with_every_row_accounted_for_or_is_refused(tmp_path, container, tries):
    content, refused = write(tmp_path, CONTAINERS[container]()).read_bytes(), 0
    for seed in range(tries):
        try:
            result = read(tmp_path, damaged(content, seed))
        except InputError:
            refused += 1
        else:
            dropped = sum(rows for what, rows in result.adjustments.items() if what.endswith("dropped"))
            assert result.reading.rows_read - dropped == len(result.rows), seed
    assert refused


@pytest.mark.parametrize(
    ("content", "reader"),
    [
        (MACRO, lambda path: monthly_macro(read_macro([path], ReadingSettings()), JANUARY, JANUARY + 2)),
        (SCENARIOS, lambda path: read_scenarios([path], ReadingSettings(), PAST, JANUARY)),
    ],
    ids=["macro", "scenarios"],
)
def test_damaged_series_are_read_or_refused(tmp_path, content, reader):
    refused = 0
    for seed in range(25):
        try:
            reader(str(write(tmp_path, damaged(content.encode(), seed))))
        except InputError:
            refused += 1
    assert refused
