"""`mspd ui`: Dagster's web server and daemon on one portfolio folder."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import yaml
from filelock import FileLock, Timeout

from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.domain.signals import STOP_SIGNALS
from mspd_pipeline.orchestration.instance import (
    CONFIG,
    close_killed_runs,
    holds_others_work,
    instance_settings,
    open_instance,
)
from mspd_pipeline.orchestration.recording import record_without_a_run
from mspd_pipeline.orchestration.report_server import HOST, serve
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder, FolderBusy

_STOP_SECONDS = 10
# Their launchers may not be on the PATH.
_SCRIPT = "import importlib.metadata as m; m.entry_points(group='console_scripts')[{!r}].load()()"
_SHARED = (
    "This folder's dagster.yaml names storage that other code uses too. No daemon is started, because it "
    "would take over their runs, so the inbox is not watched. Add portfolio_definitions to that Dagster."
)


def ui(arguments: Namespace) -> None:
    folder = Folder.create(arguments.dir)
    with _only_server(folder):
        _require_free(arguments.port)
        shared = _prepare(folder)
        serve(folder)
        with suppress(KeyboardInterrupt), _dagster(folder, arguments.port, not shared) as children:
            announced = False
            while all(child.poll() is None for child in children):
                if not announced and (announced := _answers(arguments.port)):
                    _announce(folder, arguments.port, shared)
                time.sleep(0.2)
            raise MspdError("Dagster stopped by itself. Its own message is above.")


def _prepare(folder: Folder) -> bool:
    """Bring the folder's instance up to date, unless a command is at work. True if others share it."""
    with open_instance(folder) as instance:
        if holds_others_work(instance, folder):  # whose assets may have the names of ours
            return True
    with suppress(FolderBusy), writing(folder, "mspd ui") as draft, open_instance(folder) as instance:
        close_killed_runs(instance, folder, of_the_ui_too=True)
        if draft.manifest.publication and not folder.draft_file.exists():
            record_without_a_run(instance, Served(folder.root), draft.manifest)
    return False


def _announce(folder: Folder, port: int, shared: bool) -> None:
    watching = "" if shared else f", watching {folder.inbox}"
    print(f"Dagster is at http://{HOST}:{port}{watching}. Ctrl+C stops it.", flush=True)
    if shared or not folder.publications():
        print(_SHARED if shared else Served(folder.root).how_to_start, flush=True)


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
def _dagster(folder: Folder, port: int, with_daemon: bool) -> Iterator[list[subprocess.Popen[bytes]]]:
    """The web server and the daemon. Each leads a process group, so that all it starts stops with it."""
    with tempfile.TemporaryDirectory(prefix="mspd-ui-", ignore_cleanup_errors=True) as home:
        environment = os.environ | {
            "DAGSTER_HOME": home,
            "DAGSTER_DISABLE_TELEMETRY": "1",  # even if Dagster finds no dagster.yaml under the home's path
            "MSPD_DIR": str(folder.root),
            "MSPD_UI_STARTED": str(time.time()),
            "PYTHONSAFEPATH": "1",  # nothing is imported from the working directory
            # Dagster drops the first entry of the path, which must not be the one that holds mspd.
            "PYTHONPATH": os.pathsep.join(filter(None, [home, os.environ.get("PYTHONPATH")])),
        }
        options = ["--workspace", str(_configure(Path(home), folder)), "--log-level", "warning"]
        options += ["--code-server-log-level", "warning"]
        programs = [["dagster-webserver", "--host", HOST, "--port", str(port)], ["dagster-daemon", "run"]]
        children = []
        try:
            for script, *own in programs[: 1 + with_daemon]:
                command = [sys.executable, "-c", _SCRIPT.format(script), *own, *options]
                children.append(subprocess.Popen(command, env=environment, start_new_session=True))
            yield children
        finally:
            for stop in STOP_SIGNALS:
                signal.signal(stop, signal.SIG_IGN)  # a second Ctrl+C must not leave them running
            _stop(children)


def _configure(home: Path, folder: Folder) -> Path:
    """Make a home that Dagster can read under any path, with its data in the folder. Gives the workspace."""
    # With no queue, runs start at once and take turns at the folder's lock.
    at_once = {"module": "dagster.core.run_coordinator", "class": "DefaultRunCoordinator"}
    settings = instance_settings(folder.dagster_home)
    if not {"run_queue", "concurrency"} & set(settings):
        settings.setdefault("run_coordinator", at_once)
    (home / CONFIG).write_text(yaml.safe_dump(settings), encoding="utf-8")
    location = {
        "module_name": "mspd_pipeline.definitions",
        "location_name": "mspd",
        "working_directory": str(home),
    }
    workspace = home / "workspace.yaml"
    workspace.write_text(yaml.safe_dump({"load_from": [{"python_module": location}]}), encoding="utf-8")
    return workspace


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
