"""The resource through which assets reach a portfolio folder, and the folder's Dagster instance."""

import os
import re
import shutil
from collections.abc import Iterator
from itertools import takewhile
from operator import eq
from pathlib import Path

import dagster as dg

from mspd_pipeline.assets.wiring.versioned import MONTHS
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.sql_text import shipped
from mspd_pipeline.orchestration.event_log import KeptOpenEventLog
from mspd_pipeline.orchestration.materialising import Materialiser
from mspd_pipeline.store.draft import writing_across_runs
from mspd_pipeline.store.folder import Folder

COMMAND_TAG = "mspd/command"


def served_path() -> Path:
    """The folder that the UI and its daemon work on."""
    return Path(os.environ.get("MSPD_DIR", "mspd-out"))


@dg.resource(description="The portfolio folder named by MSPD_DIR, locked for the length of the run.")
def served_portfolio(context: dg.InitResourceContext) -> Iterator[Materialiser]:
    assert context.log is not None and context.run is not None
    command = f"Dagster run {context.run.run_id}"
    with writing_across_runs(Folder.open(served_path()), command, context.log.info) as draft:
        yield Materialiser(draft)


def open_instance(folder: Folder) -> dg.DagsterInstance:
    if misread := re.search(r"\?|%[0-9a-fA-F]{2}", str(folder.root)):  # its databases are opened by URL
        raise InputError(
            f'Dagster cannot work in {folder.root}. Rename the folder with "{misread[0]}" in its name.'
        )
    if not folder.dagster_home.exists():
        # Made aside and then moved in, because a kill would leave its databases half set up.
        home = folder.scratch / "dagster"
        home.mkdir(parents=True)
        shutil.copyfile(shipped("dagster.yaml"), home / "dagster.yaml")
        dg.DagsterInstance.from_config(str(home)).dispose()
        home.rename(folder.dagster_home)
    home = folder.dagster_home
    if any("storage:" in path.read_text(encoding="utf-8") for path in home.glob("dagster.yaml")):
        return dg.DagsterInstance.from_config(str(home))  # the user has chosen where events go
    event_log = {
        "module": KeptOpenEventLog.__module__,
        "class": KeptOpenEventLog.__name__,
        "config": {"base_dir": str(home / "history" / "runs")},
    }
    return dg.DagsterInstance.local_temp(str(home), overrides={"event_log_storage": event_log})


def set_months(instance: dg.DagsterInstance, labels: list[str]) -> None:
    """Make the partitions these months. Ranges follow the order in which keys were added."""
    assert MONTHS.name is not None
    held = instance.get_dynamic_partitions(MONTHS.name)
    kept = sum(takewhile(bool, map(eq, held, labels)))
    for label in held[kept:]:
        instance.delete_dynamic_partition(MONTHS.name, label)
    if labels[kept:]:
        instance.add_dynamic_partitions(MONTHS.name, labels[kept:])


def close_killed_runs(instance: dg.DagsterInstance, of_the_ui_too: bool = False) -> None:
    """Called while holding the lock, when no command's run can still be going."""
    going = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED]
    for run in instance.get_runs(dg.RunsFilter(statuses=going)):
        if of_the_ui_too or COMMAND_TAG in run.tags:
            instance.report_run_failed(run, "The process was killed. Nothing that it wrote was published.")
