"""The Dagster instance inside a portfolio folder, which the commands and `mspd ui` use."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
import yaml

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.sql_text import shipped
from mspd_pipeline.orchestration.databases import kept_open
from mspd_pipeline.store.folder import Folder

CONFIG = "dagster.yaml"
# On each run that has held a folder's lock, with the folder's path.
FOLDER_TAG, COMMAND_TAG = "mspd/folder", "mspd/command"
_RUNS_LOOKED_AT = 200
_STORAGE = {"storage", "run_storage", "event_log_storage", "schedule_storage"}


def instance_settings(home: Path) -> dict[str, Any]:
    """Read here, because Dagster takes the path for a pattern, and finds no file under a name with a [."""
    settings: dict[str, Any] = {}
    for path in filter(Path.exists, (shipped(CONFIG), home / CONFIG)):
        try:
            settings |= yaml.safe_load(path.read_bytes()) or {}
        except (yaml.YAMLError, TypeError, ValueError) as error:
            raise InputError(f"{path} cannot be read. Mend it or delete it. {error}") from None
    if not _STORAGE & set(settings):
        settings["storage"] = _own_storage(home)
    return settings


def _own_storage(home: Path) -> dict[str, Any]:
    return {"sqlite": {"base_dir": str(home)}}


@contextmanager
def open_instance(folder: Folder) -> Iterator[dg.DagsterInstance]:
    if misread := re.search(r"\?|%[0-9a-fA-F]{2}", str(folder.root)):  # its databases are opened by URL
        raise InputError(
            f'Dagster cannot work in {folder.root}. Rename the folder with "{misread[0]}" in its name.'
        )
    if not folder.dagster_home.exists():
        # Made aside and then moved in, because a kill would leave its databases half set up.
        home = folder.new_scratch()
        shutil.copyfile(shipped(CONFIG), home / CONFIG)
        with _instance(home):
            pass
        home.rename(folder.dagster_home)
    with _instance(folder.dagster_home) as instance:
        yield instance


@contextmanager
def _instance(home: Path) -> Iterator[dg.DagsterInstance]:
    settings = instance_settings(home)
    with kept_open(home), dg.DagsterInstance.local_temp(str(home), settings) as instance:
        yield instance


def close_killed_runs(instance: dg.DagsterInstance, folder: Folder, of_the_ui_too: bool = False) -> None:
    """Called while holding the folder's lock, when no command's run on it can still be going."""
    going = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED]
    for run in instance.get_runs(dg.RunsFilter(statuses=going, tags={FOLDER_TAG: str(folder.root)})):
        if of_the_ui_too or COMMAND_TAG in run.tags:
            instance.report_run_failed(run, "The process was killed. Nothing that it wrote was published.")


def holds_others_work(instance: dg.DagsterInstance, folder: Folder) -> bool:
    """Whether the user has put the folder's instance on storage that other code uses too."""
    if instance_settings(folder.dagster_home).get("storage") == _own_storage(folder.dagster_home):
        return False
    runs = instance.get_runs(limit=_RUNS_LOOKED_AT)
    return any(key.to_user_string() not in GRAPH for key in instance.get_asset_keys()) or any(
        FOLDER_TAG not in run.tags
        and COMMAND_TAG not in run.tags
        and run.tags.get("dagster/code_location") != "mspd"
        for run in runs
    )
