"""The time and memory of a command in a process of its own."""

import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

_STEP = re.compile(r"^\[ ?\d+/\d+\] (\w+) +([\d.]+) s$", re.MULTILINE)
_REWRITE = """
import duckdb, sys
with duckdb.connect() as connection:
    connection.execute("set enable_progress_bar = false")
    connection.read_parquet(sys.argv[1]).write_parquet(sys.argv[2])
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    peak_gb: float
    steps: dict[str, float]


def python(*arguments: object) -> Cost:
    """From the process's start to its end, imports included."""
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        assert process.stdout
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(said)
    steps = {name: float(seconds) for name, seconds in _STEP.findall(said)}
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak_bytes / 1e9, steps)


def mspd(*arguments: object) -> Cost:
    return python("-m", "mspd_pipeline", *arguments)


def rewrite(panel: Path) -> Cost:
    """The peer: DuckDB, with its default settings, reads a Parquet file and writes it once."""
    target = panel.with_suffix(".rewritten")
    try:
        return python("-c", _REWRITE, panel, target)
    finally:
        target.unlink(missing_ok=True)
