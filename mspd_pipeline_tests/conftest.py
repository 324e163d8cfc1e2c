import os

import pytest
from filelock import FileLock
from threadpoolctl import threadpool_limits

from mspd_pipeline_tests.portfolios import mspd


def pytest_xdist_auto_num_workers():
    """One more than the cores, as tests wait for servers, for the disk and for shared folders."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The tests run in several processes, whose idle BLAS threads would spin and starve each other."""
    with threadpool_limits(1, user_api="blas"):
        yield


@pytest.fixture(scope="session")
def built_once(tmp_path_factory, worker_id):
    """Builds a folder once for all the test processes. Tests copy it before they change it."""
    root = tmp_path_factory.getbasetemp()
    root = root if worker_id == "master" else root.parent

    def folder(name, build):
        with FileLock(root / f"{name}.lock"):
            if not (root / f"{name}.built").exists():
                build(root / name)
                (root / f"{name}.built").touch()
        return root / name

    return folder


@pytest.fixture(scope="session")
def demo_folder(built_once):
    return built_once("demo", lambda folder: mspd("demo", "--loans", 3000, "--dir", folder, figures=True))


@pytest.fixture(scope="session")
def tiny_folder(built_once):
    return built_once("tiny", lambda folder: mspd("demo", "--loans", 200, "--dir", folder, figures=True))
