"""A small invented panel, the rows that reading it must give, and ways to write it."""

import csv
import io
import tempfile
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.panel.reader import PanelReading, read_panel
from mspd_pipeline.settings.reading import ReadingSettings

JANUARY = 2020 * 12
HEADER = ["loan_id", "month", "payments_in_arrears", "balance", "interest_rate", "closure", "payment_method"]
ROWS = [
    ["007", date(2020, 1, 31), 0, 125000.5, 0.071, None, "débit order"],
    ["007", date(2020, 2, 29), 1, None, 0.071, None, "débit order"],
    ["007", date(2020, 3, 31), 0, 0.0, 0.07, "settled", "débit order"],
    ["7", date(2020, 1, 31), 2, 1250000.75, 0.115, None, "cash, at branch"],
    ["7", date(2020, 2, 29), 3, 1251.0, 0.115, None, "cash, at branch"],
    ["7", date(2020, 3, 31), 4, -12.5, 0.115, "written_off", None],
]
CLEAN = [dict(zip(HEADER, row, strict=True)) | {"month": JANUARY + row[1].month - 1} for row in ROWS]


@dataclass
class Result:
    reading: PanelReading
    rows: list
    folder: Path

    def column(self, name):
        return [row[name] for row in self.rows]

    @property
    def adjustments(self):
        return {adjustment.what: adjustment.rows for adjustment in self.reading.adjustments}


def changed(rows=ROWS, **changes):
    """The rows with a function applied to the filled values of some columns."""
    return [
        [changes[name](value) if name in changes and value is not None else value for name, value in pairs]
        for pairs in (zip(HEADER, row, strict=True) for row in rows)
    ]


def as_csv(rows=ROWS, header=HEADER, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows([header, *rows] if header else rows)
    return text.getvalue()


def write(folder, content, name="loans.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, source, settings=None, **options):
    """Read a file's content, a path or a list of paths. The rows come back sorted, without buckets."""
    if isinstance(source, str | bytes):
        source = write(folder, source)
    paths = [str(path) for path in (source if isinstance(source, list) else [source])]
    into = Path(tempfile.mkdtemp(dir=folder, prefix=".panel"))
    reading = read_panel(
        paths, ReadingSettings(**settings or {}), into, scratch=folder / ".scratch", threads=1, **options
    )
    rows = []
    for shard in range(reading.shards):
        with pq.ParquetFile(into / shard_file(shard)) as stored:
            rows += stored.read().drop_columns("bucket").to_pylist()
    return Result(reading, sorted(rows, key=lambda row: (row["loan_id"], row["month"])), into)


def refusal(folder, source, settings=None, **options):
    with pytest.raises(InputError) as caught:
        read(folder, source, settings, **options)
    return str(caught.value)


def one_column(name, values, delimiter=";"):
    """A panel of one loan, with one value a month in the named column."""
    header = list(dict.fromkeys(["loan_id", "month", "payments_in_arrears", name]))
    rows = [
        {"loan_id": "A", "month": f"{2020 + i // 12}-{i % 12 + 1:02}", "payments_in_arrears": 0, name: value}
        for i, value in enumerate(values)
    ]
    return as_csv([row.values() for row in rows], header, delimiter=delimiter)
