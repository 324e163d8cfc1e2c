"""The resource through which assets reach a portfolio folder, and the folder's Dagster instance."""

import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import dagster as dg

from mspd_pipeline.sql_text import shipped
from mspd_pipeline.store.draft import Draft, writing_across_runs
from mspd_pipeline.store.folder import Folder

MONTHS = dg.DynamicPartitionsDefinition(name="month")
COMMAND_TAG = "mspd/command"


@dataclass(frozen=True)
class Portfolio:
    draft: Draft
    progress: Callable[[str], None] = lambda line: None


def served_path() -> Path:
    """The folder that the UI and its daemon work on."""
    return Path(os.environ.get("MSPD_DIR", "mspd-out"))


@dg.resource(description="The portfolio folder named by MSPD_DIR, locked for the length of the run.")
def served_portfolio(context: dg.InitResourceContext) -> Iterator[Portfolio]:
    assert context.log is not None and context.run is not None
    command = f"Dagster run {context.run.run_id}"
    with writing_across_runs(Folder.open(served_path()), command, context.log.info) as draft:
        yield Portfolio(draft)


def open_instance(folder: Folder) -> dg.DagsterInstance:
    if not folder.dagster_home.exists():
        # Made aside and then moved in, because a kill would leave its databases half set up.
        home = folder.scratch / "dagster"
        home.mkdir(parents=True)
        shutil.copyfile(shipped("dagster.yaml"), home / "dagster.yaml")
        dg.DagsterInstance.from_config(str(home)).dispose()
        home.rename(folder.dagster_home)
    return dg.DagsterInstance.from_config(str(folder.dagster_home))


def set_months(instance: dg.DagsterInstance, labels: list[str]) -> None:
    """Make the partitions these months. Ranges follow the order in which keys were added."""
    assert MONTHS.name is not None
    held = instance.get_dynamic_partitions(MONTHS.name)
    kept = len(os.path.commonprefix([held, labels]))
    for label in held[kept:]:
        instance.delete_dynamic_partition(MONTHS.name, label)
    if labels[kept:]:
        instance.add_dynamic_partitions(MONTHS.name, labels[kept:])


def close_killed_runs(instance: dg.DagsterInstance) -> None:
    """Called while holding the lock, when no command's run can still be going."""
    going = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED]
    for run in instance.get_runs(dg.RunsFilter(statuses=going)):
        if COMMAND_TAG in run.tags:
            instance.report_run_failed(run, "The process was killed. Nothing that it wrote was published.")
