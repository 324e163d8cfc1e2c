"""A real Dask cluster for tests: a scheduler and separate worker processes on 127.0.0.1."""

from contextlib import contextmanager
from os import getpid
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pytest


class RunningCluster(NamedTuple):
    address: str
    worker_pids: list[int]


@contextmanager
def local_cluster(workers=2):
    """A worker that is killed comes back under a new process id, as it does under `dask worker`."""
    distributed = pytest.importorskip("distributed")
    with (
        TemporaryDirectory() as scratch,
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # Even without a dashboard the scheduler serves HTTP, by default on every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            local_directory=scratch,
        ) as cluster,
    ):
        with distributed.Client(cluster, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers)
            pids = sorted(client.run(getpid).values())
        yield RunningCluster(cluster.scheduler_address, pids)
