"""`mspd ui`: Dagster's web server and daemon on one portfolio folder."""

import os
import signal
import socket
import subprocess
import sys
import time
from argparse import Namespace
from contextlib import suppress

from mspd_pipeline.assets.portfolio import close_killed_runs, open_instance, set_months
from mspd_pipeline.errors import InputError, MspdError
from mspd_pipeline.months import month_label
from mspd_pipeline.sql_text import shipped
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder, FolderBusy

HOST = "127.0.0.1"


def ui(arguments: Namespace) -> None:
    folder = Folder.open(arguments.dir)
    folder.require_published()
    _require_free(arguments.port)
    with suppress(FolderBusy), writing(folder, "mspd ui") as draft, open_instance(folder) as instance:
        close_killed_runs(instance)
        set_months(instance, [month_label(month) for month in draft.manifest.months()])

    own = {
        "DAGSTER_HOME": str(folder.dagster_home),
        "MSPD_DIR": str(folder.root),
        "MSPD_UI_STARTED": str(time.time()),
    }
    shared = ["--workspace", str(shipped("workspace.yaml")), "--log-level", "warning"]
    shared += ["--code-server-log-level", "warning"]
    programs = [
        ["dagster_webserver", "--host", HOST, "--port", str(arguments.port)],
        ["dagster.daemon", "run"],
    ]
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    children = [
        subprocess.Popen([sys.executable, "-m", *program, *shared], env=os.environ | own)
        for program in programs
    ]
    try:
        while not _answers(arguments.port) and all(child.poll() is None for child in children):
            time.sleep(0.2)
        print(
            f"Dagster is at http://{HOST}:{arguments.port}, watching {folder.inbox}. Ctrl+C stops it.",
            flush=True,
        )
        while all(child.poll() is None for child in children):
            time.sleep(0.5)
        raise MspdError("Dagster stopped by itself. Its own message is above.")
    except KeyboardInterrupt:
        pass
    finally:
        for child in children:
            child.terminate()
        for child in children:
            try:
                child.wait(20)
            except subprocess.TimeoutExpired:
                child.kill()


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} cannot be used ({error}). Choose another with --port.") from None
