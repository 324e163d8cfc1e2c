"""Workers on an existing Dask cluster. Import this module only when a scheduler is asked for."""

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from distributed import Client, Future, KilledWorker
from threadpoolctl import threadpool_limits

from mspd_pipeline.domain.errors import InputError, MspdError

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
        calls = [partial(_run, function, item) for item in items]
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
                raise MspdError(f"Every worker of {self.address} has gone. Start workers and run again.")

    def _lost(self) -> MspdError:
        return MspdError(
            f"The scheduler at {self.address} stopped or cancelled the work. Check it and run again."
        )


@contextmanager
def open_cluster(address: str, shared_folder: Path) -> Iterator[Cluster]:
    if not address.strip():
        raise InputError("The scheduler's address is blank. Write it as tcp://HOST:PORT, or leave it out.")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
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
    def inspect(marker: str) -> tuple[str, bool]:
        from importlib import metadata
        from pathlib import Path

        try:
            installed = metadata.version("mspd-pipeline")
        except metadata.PackageNotFoundError:
            installed = "no version"
        return installed, Path(marker).exists()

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
        raise MspdError(f"The cluster at {address} has no workers. Start some with: dask worker {address}")
    ours = version("mspd-pipeline")
    for worker, (theirs, sees_folder) in answers.items():
        if theirs != ours:
            raise InputError(
                f"The worker {worker} has {theirs} of mspd-pipeline, and this machine has {ours}. "
                "Install the same version on every worker and restart them."
            )
        if not sees_folder:
            raise InputError(
                f"The worker {worker} cannot see {marker.parent}. "
                "Put the portfolio folder on storage that every worker mounts at the same path."
            )


def _run(function: Callable[[Item], Result], item: Item) -> Result:
    _limit_blas()
    return function(item)


@cache
def _limit_blas() -> None:
    import scipy.linalg  # noqa: F401  (only a BLAS that is already loaded can be limited)

    threadpool_limits(1, user_api="blas")
