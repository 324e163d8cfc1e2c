import threading

import pytest
from threadpoolctl import threadpool_info

from mspd_pipeline.compute import workers as workers_module
from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.errors import InputError


def test_results_keep_the_order_of_the_items_when_the_first_finishes_last(tmp_path):
    second_done = threading.Event()

    def task(item):
        if item == "first":
            assert second_done.wait(30)
        second_done.set()
        return item

    with open_workers(2, None, tmp_path) as workers:
        assert workers.map(task, ["first", "second"]) == ["first", "second"]
        assert workers.map(task, []) == []


def test_a_failure_arrives_as_itself_after_running_tasks_have_ended(tmp_path):
    started, ended = threading.Event(), []

    def task(item):
        if item == "bad":
            assert started.wait(30)
            raise InputError("shard 3 is unreadable")
        started.set()
        threading.Event().wait(0.1)
        ended.append(item)

    with open_workers(2, None, tmp_path) as workers:
        with pytest.raises(InputError, match="shard 3"):
            workers.map(task, ["bad", "slow"])
        assert ended == ["slow"]


def test_blas_has_one_thread_inside_and_its_own_number_afterwards(tmp_path):
    def blas_threads(_=None):
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    before = blas_threads()
    with open_workers(2, None, tmp_path) as workers:
        assert workers.map(blas_threads, [0])[0] <= {1}
    assert blas_threads() == before


def test_a_scheduler_without_dask_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(workers_module, "find_spec", lambda name: None)
    with (
        pytest.raises(InputError, match=r"mspd-pipeline\[dask\]"),
        open_workers(1, "tcp://127.0.0.1:0", tmp_path),
    ):
        pass
