"""`mspd ui`: Dagster's web server and daemon on one portfolio folder."""

import os
import signal
import socket
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from filelock import FileLock, Timeout

from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import shipped
from mspd_pipeline.orchestration.instance import close_killed_runs, open_instance, set_months
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder, FolderBusy

HOST = "127.0.0.1"
_STOP_SECONDS = 10
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def ui(arguments: Namespace) -> None:
    folder = Folder.open(arguments.dir)
    folder.require_published()
    with _only_server(folder):
        _require_free(arguments.port)
        with suppress(FolderBusy), writing(folder, "mspd ui") as draft, open_instance(folder) as instance:
            close_killed_runs(instance, of_the_ui_too=True)
            set_months(instance, [month_label(month) for month in draft.manifest.months()])
        with suppress(KeyboardInterrupt), _dagster(folder, arguments.port) as children:
            announced = False
            while all(child.poll() is None for child in children):
                if not announced and (announced := _answers(arguments.port)):
                    address = f"http://{HOST}:{arguments.port}"
                    print(f"Dagster is at {address}, watching {folder.inbox}. Ctrl+C stops it.", flush=True)
                time.sleep(0.2)
            raise MspdError("Dagster stopped by itself. Its own message is above.")


@contextmanager
def _only_server(folder: Folder) -> Iterator[None]:
    """Two daemons on one folder would each start every month-end."""
    lock = FileLock(folder.root / ".ui.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise FolderBusy(f"Another `mspd ui` is serving {folder.root}. Use that one, or stop it.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _dagster(folder: Folder, port: int) -> Iterator[list[subprocess.Popen[bytes]]]:
    """The web server and the daemon. Each leads a process group, so that all it starts stops with it."""
    environment = os.environ | {
        "DAGSTER_HOME": str(folder.dagster_home),
        "MSPD_DIR": str(folder.root),
        "MSPD_UI_STARTED": str(time.time()),
    }
    shared = ["--workspace", str(shipped("workspace.yaml")), "--log-level", "warning"]
    shared += ["--code-server-log-level", "warning"]
    for stop in _STOP_SIGNALS:
        if stop == signal.SIGINT or signal.getsignal(stop) != signal.SIG_IGN:  # nohup must still work
            signal.signal(stop, signal.default_int_handler)
    children = []
    try:
        for program in (
            ["dagster_webserver", "--host", HOST, "--port", str(port)],
            ["dagster._daemon", "run"],
        ):
            command = [sys.executable, "-m", *program, *shared]
            children.append(subprocess.Popen(command, env=environment, start_new_session=True))
        yield children
    finally:
        for stop in _STOP_SIGNALS:
            signal.signal(stop, signal.SIG_IGN)  # a second Ctrl+C must not leave them running
        _stop(children)


def _stop(children: list[subprocess.Popen[bytes]]) -> None:
    """A run that is cut short publishes nothing, so whatever lingers can be killed."""
    for child in children:
        child.terminate()
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.wait(_STOP_SECONDS)
        if sys.platform == "win32":
            child.kill()
        else:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} cannot be used ({error}). Choose another with --port.") from None
