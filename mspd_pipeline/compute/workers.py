"""Run one function over many shards: on threads, or on an existing Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Protocol, TypeVar

import scipy.linalg  # noqa: F401  (only a BLAS that is already loaded can be limited)
from threadpoolctl import threadpool_limits

from mspd_pipeline.compute.database import KeptDatabases
from mspd_pipeline.domain.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers(Protocol):
    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The results in the items' order, so that their sum is the same on every run.

        The function and items must be picklable, and a task may run more than once.
        """


@dataclass(frozen=True)
class _Threads:
    pool: ThreadPoolExecutor

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        futures = [self.pool.submit(function, item) for item in items]
        try:
            return [future.result() for future in futures]
        except BaseException:
            # No task may still be writing when the caller tidies up after a failure.
            wait([future for future in futures if not future.cancel()])
            raise


@contextmanager
def open_workers(threads: int, scheduler: str | None, shared_folder: Path) -> Iterator[Workers]:
    """The cluster behind `scheduler`, whose workers must see `shared_folder`; without one, threads."""
    if scheduler is None:
        # One BLAS thread each is faster than letting them compete.
        with (
            threadpool_limits(1, user_api="blas"),
            KeptDatabases() as databases,
            ThreadPoolExecutor(threads, "mspd", databases.serve_this_thread) as pool,
        ):
            yield _Threads(pool)
        return
    if find_spec("distributed") is None:
        raise InputError(
            'A scheduler needs Dask, which is not installed. Install "mspd-pipeline[dask]", '
            "or leave the scheduler out."
        )
    from mspd_pipeline.compute.cluster import open_cluster

    with threadpool_limits(1, user_api="blas"), open_cluster(scheduler, shared_folder) as cluster:
        yield cluster
