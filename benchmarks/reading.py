"""Reading a clean simulated panel, beside DuckDB reading the same file and writing it once as Parquet.

python -m benchmarks.reading --loans 100000

With --workers N it is also read on a local Dask cluster. That line's CPU seconds and memory are those of the
process that hands out the work, which is the part that more workers do not shorten.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path

from mspd_pipeline.compute.database import database
from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.demo.simulate import write_book
from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.ingest.panel.reader import read_panel
from mspd_pipeline.settings.reading import ReadingSettings


@dataclass(frozen=True)
class Job:
    source: Path
    folder: Path
    memory_mb: int
    threads: int
    scheduler: str | None = None


@dataclass(frozen=True)
class Cost:
    rows: int
    seconds: float
    cpu_seconds: float
    peak_mb: float


def copy(job: Job, target: str) -> int:
    with database(job.folder, job.memory_mb, job.threads) as connection:
        connection.execute("set preserve_insertion_order = false")
        statement = f"copy (from {literal(job.source)}) to {literal(job.folder / target)}"
        return int(connection.execute(statement).fetchall()[0][0])


def rewrite(job: Job) -> int:
    return copy(job, "rewritten.parquet")


def write_csv(job: Job) -> int:
    return copy(job, "panel.csv")


def read(job: Job) -> int:
    with open_workers(1, job.scheduler, job.folder) if job.scheduler else nullcontext() as cluster:
        return read_panel(
            [str(job.source)],
            ReadingSettings(),
            job.folder / "panel",
            scratch=job.folder,
            extra_columns=["credit_score"],
            memory_mb=job.memory_mb,
            threads=job.threads,
            cluster=cluster,
        ).rows


@contextmanager
def local_scheduler(workers: int) -> Iterator[str]:
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address


def timed(step: Callable[[Job], int], job: Job) -> Cost:
    started, cpu_started = time.perf_counter(), time.process_time()
    rows = step(job)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Cost(rows, time.perf_counter() - started, time.process_time() - cpu_started, peak_mb)


def fresh_process() -> ProcessPoolExecutor:
    """Each step runs in one, so that the peak memory is its own."""
    return ProcessPoolExecutor(1, mp_context=get_context("spawn"))


def measure(step: Callable[[Job], int], job: Job) -> Cost:
    with fresh_process() as pool:
        return pool.submit(timed, step, job).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=100_000)
    parser.add_argument("--formats", nargs="+", choices=["parquet", "csv"], default=["parquet", "csv"])
    parser.add_argument("--memory-mb", type=int, default=2000)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--workers", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with fresh_process() as pool:
            book = pool.submit(write_book, folder, options.loans).result().panel
        if "csv" in options.formats:
            measure(write_csv, Job(book, folder, options.memory_mb, options.threads))
        print("format   step              rows  seconds  CPU seconds  peak MB  rewrites (time, CPU)")
        for form in options.formats:
            job = Job(book.with_suffix(f".{form}"), folder, options.memory_mb, options.threads)
            baseline = measure(rewrite, job)
            costs = {"DuckDB": baseline, "read_panel": measure(read, job)}
            if options.workers:
                with local_scheduler(options.workers) as address:
                    costs["on Dask"] = measure(read, replace(job, scheduler=address))
            for step, cost in costs.items():
                print(
                    f"{form:8} {step:10} {cost.rows:11,} {cost.seconds:8.1f} {cost.cpu_seconds:12.1f} "
                    f"{cost.peak_mb:8.0f}  {cost.seconds / baseline.seconds:.1f}, "
                    f"{cost.cpu_seconds / baseline.cpu_seconds:.1f}"
                )


if __name__ == "__main__":
    main()
