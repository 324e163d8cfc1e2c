import os
import signal
import socket
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from mspd_pipeline.compute.spool import spool
from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.models.multinomial.logit import fit_rows
from mspd_pipeline_tests.cluster import local_cluster
from mspd_pipeline_tests.models.logit_cases import OUTCOMES, rare_events, split

cluster_module = pytest.importorskip("mspd_pipeline.compute.cluster")


@pytest.fixture(scope="module")
def cluster():
    with local_cluster() as running:
        yield running


def with_pid(item):
    return item, os.getpid()


def fail(error):
    raise error


def die_once(marker, chunks):
    """Kills its own worker halfway through writing a part, the first time that it runs."""
    yield from chunks
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)


def test_items_reach_other_processes_untouched_and_return_in_order(cluster, tmp_path):
    items = ["text", (len, "abc"), {"a": [1]}, None, "text"]
    with open_workers(1, cluster.address, tmp_path) as workers:
        results = workers.map(with_pid, items)
    assert [item for item, _ in results] == items
    assert os.getpid() not in {pid for _, pid in results}
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", [InputError, FileNotFoundError, TimeoutError])
def test_a_tasks_exception_arrives_as_itself(cluster, tmp_path, kind):
    with open_workers(1, cluster.address, tmp_path) as workers, pytest.raises(kind, match="line 7"):
        workers.map(fail, [kind("line 7")])


def test_a_fit_equals_the_threaded_one_though_a_worker_is_killed(cluster, tmp_path):
    parts = split(rare_events(40_000), 3)
    makers = [partial(list, [part]) for part in parts]
    with open_workers(2, None, tmp_path) as workers:
        local = fit_rows(spool(workers, tmp_path / "threads", makers), OUTCOMES)
    makers[1] = partial(die_once, tmp_path / "died", [parts[1]])
    with open_workers(1, cluster.address, tmp_path) as workers:
        remote = fit_rows(spool(workers, tmp_path / "cluster", makers), OUTCOMES)
    assert (tmp_path / "died").exists()
    assert remote.converged
    np.testing.assert_allclose(remote.coefficients, local.coefficients, rtol=1e-8)
    np.testing.assert_allclose(remote.covariance, local.covariance, rtol=1e-8)


@pytest.mark.parametrize("differing", ["mspd_pipeline", "sql/loan_states.sql", "numpy"])
def test_workers_that_run_other_code_are_refused(cluster, tmp_path, monkeypatch, differing):
    with open_workers(1, cluster.address, tmp_path) as workers:
        ours = cluster_module._code() | {differing: "other"}
        monkeypatch.setattr(cluster_module, "_code", lambda: ours)
        with pytest.raises(InputError, match=f"just joined runs other code than this machine: {differing}"):
            workers.map(with_pid, [1])
    with (
        pytest.raises(InputError, match=f"tcp://.* runs other code than this machine: {differing}"),
        open_workers(1, cluster.address, tmp_path),
    ):
        pass


def test_workers_that_cannot_see_the_folder_are_refused(cluster, tmp_path):
    class ElsewhereForWorkers(type(tmp_path)):
        def touch(self):
            Path(self).with_name("only-here").touch()

        def unlink(self):
            Path(self).with_name("only-here").unlink()

    with (
        pytest.raises(InputError, match="cannot see"),
        open_workers(1, cluster.address, ElsewhereForWorkers(tmp_path)),
    ):
        pass


def test_a_cluster_without_workers_is_an_error_not_a_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "POLL_SECONDS", 0.05)
    monkeypatch.setattr(cluster_module, "RESTART_SECONDS", 0.1)
    monkeypatch.setattr(cluster_module, "DESERTED_SECONDS", 0.1)
    with local_cluster(workers=0) as empty:
        with pytest.raises(MspdError, match="has no workers"), open_workers(1, empty.address, tmp_path):
            pass
        client = cluster_module.Client(empty.address, set_as_default=False)
        with client, pytest.raises(MspdError, match="has gone"):
            cluster_module.Cluster(client, empty.address).map(with_pid, [1])


def test_an_unreachable_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f'answers at "{address}"'), open_workers(1, address, tmp_path):
            pass


def test_a_blank_address_does_not_start_a_cluster(tmp_path):
    with pytest.raises(InputError, match="blank"), open_workers(1, " ", tmp_path):
        pass
