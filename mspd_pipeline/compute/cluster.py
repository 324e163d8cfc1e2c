"""Workers on an existing Dask cluster. Import this module only when a scheduler is asked for."""

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

from distributed import Client, Future, KilledWorker
from threadpoolctl import threadpool_limits

from mspd_pipeline.domain.errors import ClusterUnavailable, InputError, MspdError, NoScheduler
from mspd_pipeline.domain.installed import NUMERICAL_LIBRARIES, code_hashes, library_versions

Item = TypeVar("Item")
Result = TypeVar("Result")

CONNECT_SECONDS = 5.0
# How long to wait when there is no worker: before a step, and during one.
RESTART_SECONDS = 5.0
DESERTED_SECONDS = 60.0
POLL_SECONDS = 1.0


@dataclass(frozen=True)
class Cluster:
    client: Client
    address: str

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        # Dask would look for tasks and keys inside arguments, so each item travels inside its call.
        calls = [partial(_run_as, _code(), function, item) for item in items]
        futures = [self.client.submit(call, key=f"mspd-{uuid.uuid4().hex}") for call in calls]
        try:
            return [self._result(future) for future in futures]
        except KilledWorker as error:
            raise MspdError(
                f"One task stopped every worker of {self.address} that tried it, most likely for lack "
                "of memory. Give the workers more memory or fewer threads."
            ) from error
        except CancelledError as error:
            raise self._lost() from error
        finally:
            for future in futures:
                future.release()

    def _result(self, future: "Future[Result]") -> Result:
        staffed = time.monotonic()
        while True:
            try:
                return future.result(POLL_SECONDS)
            except TimeoutError:
                if future.status == "error":
                    return future.result()  # raises the task's own exception
            try:
                if self.client.nthreads():
                    staffed = time.monotonic()
            except (OSError, RuntimeError) as error:
                raise self._lost() from error
            if time.monotonic() - staffed > DESERTED_SECONDS:
                raise ClusterUnavailable(
                    f"Every worker of {self.address} has gone. Start workers and run again."
                )

    def _lost(self) -> MspdError:
        return ClusterUnavailable(
            f"The scheduler at {self.address} stopped or cancelled the work. Check it and run again."
        )


@contextmanager
def open_cluster(address: str, shared_folder: Path) -> Iterator[Cluster]:
    if not address.strip():
        raise InputError("The scheduler's address is blank. Write it as tcp://HOST:PORT, or leave it out.")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise NoScheduler(
            f'No Dask scheduler answers at "{address}" ({error}). '
            "Check that it is running, and that the address reads tcp://HOST:PORT."
        ) from error
    try:
        _check_workers(client, address, shared_folder)
        yield Cluster(client, address)
    finally:
        client.close()


def _check_workers(client: Client, address: str, shared_folder: Path) -> None:
    # Nested, so that it travels by value and also runs on a worker that lacks this package.
    def inspect(marker: str) -> tuple[list[dict[str, str]], bool]:
        from pathlib import Path

        try:
            from mspd_pipeline.compute.cluster import code_in_memory_and_on_disk
        except ImportError:
            return [], False
        return code_in_memory_and_on_disk(), Path(marker).exists()

    with suppress(TimeoutError):
        client.wait_for_workers(1, RESTART_SECONDS)
    shared_folder.mkdir(parents=True, exist_ok=True)
    marker = shared_folder.absolute() / f".seen-by-workers-{uuid.uuid4().hex}"
    marker.touch()
    try:
        answers = client.run(inspect, str(marker), on_error="ignore")  # a dying worker is no obstacle
    finally:
        marker.unlink()
    if not answers:
        raise ClusterUnavailable(
            f"The cluster at {address} has no workers. Start some with: dask worker {address}"
        )
    for worker, (theirs, sees_folder) in answers.items():
        for code in theirs or [{}]:
            _require_same_code(f"The worker {worker}", code, _code())
        if not sees_folder:
            raise InputError(
                f"The worker {worker} cannot see {marker.parent}. "
                "Put the portfolio folder on storage that every worker mounts at the same path."
            )


def _code() -> dict[str, str]:
    """As this process first found it."""
    return code_hashes() | {name: library_versions()[name] for name in NUMERICAL_LIBRARIES}


def code_in_memory_and_on_disk() -> list[dict[str, str]]:
    """A worker keeps the modules that it has imported through an upgrade, and reads the rest from disk."""
    return [_code(), _code() | code_hashes.__wrapped__()]


def _require_same_code(worker: str, theirs: dict[str, str], ours: dict[str, str]) -> None:
    if theirs == ours:
        return
    differing = [
        f"{name} ({theirs[name]} there, {ours[name]} here)" if name in NUMERICAL_LIBRARIES else name
        for name in (ours | theirs if theirs else ["mspd_pipeline"])
        if theirs.get(name) != ours.get(name)
    ]
    raise InputError(
        f"{worker} runs other code than this machine: {', '.join(differing)}. "
        "Install the same mspd-pipeline and libraries on every worker, and restart them."
    )


def _run_as(code: dict[str, str], function: Callable[[Item], Result], item: Item) -> Result:
    _require_same_code("A worker that has just joined", _code(), code)
    _limit_blas()
    return function(item)


@cache
def _limit_blas() -> None:
    import scipy.linalg  # noqa: F401  (only a BLAS that is already loaded can be limited)

    threadpool_limits(1, user_api="blas")
