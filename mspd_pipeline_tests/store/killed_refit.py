"""A refit, in a process of its own, that kills itself with SIGKILL at a chosen point.

Each refit takes up the steps that the last one finished, so killing all of them costs about one run.
"""

import os
import shutil
import signal
from pathlib import Path
from unittest import mock

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.commands import computing  # noqa: F401  (loaded once, before the processes are forked)
from mspd_pipeline.portfolio import building, intake
from mspd_pipeline.store import files
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.records import read_manifest
from mspd_pipeline_tests.portfolios import mspd


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def _resume(draft, saved):
    shutil.copytree(saved / "store", draft.folder.store, dirs_exist_ok=True)
    draft.manifest = read_manifest(saved / "draft.json")
    return []


def in_the_next_step(folder, arguments, saved):
    """Dies with the step's files in the store. Only the first refit is a Dagster run, for speed."""
    build = building.build

    def build_and_die(graph, asset, draft, *rest):
        build(graph, asset, draft, *rest)
        if asset != "validation_report":
            for name in draft.manifest.all_folders():
                if not (saved / "store" / name).exists():
                    shutil.copytree(draft.folder.store / name, saved / "store" / name)
            (saved / "draft.json").write_text(draft.manifest.model_dump_json(), encoding="utf-8")
        (saved / "step").write_text(asset)
        _die()

    with mock.patch.object(building, "build", build_and_die):
        if not (saved / "draft.json").exists():
            mspd("refresh", *arguments, "--refit", "--dir", folder)
        with writing(Folder.open(folder), "refit") as draft:
            _resume(draft, saved)
            building.build_stale(GRAPH, GRAPH.values(), draft, "refit")


def at_a_rename(folder, target, when, can_exchange, publish, *arguments):
    """Dies "before" or "after" a folder is renamed to, or exchanged with, the path `target`."""

    def dying(move):
        def moved(source, to):
            if Path(to).match(str(folder / target)) and when == "before":
                _die()
            done = move(source, to)
            if Path(to).match(str(folder / target)):
                _die()
            return done

        return moved

    with (
        mock.patch.object(Path, "rename", dying(Path.rename)),
        mock.patch.object(files, "_exchange", dying(files._exchange) if can_exchange else lambda *_: False),
    ):
        publish(*arguments)


def finish(folder, saved):
    with mock.patch.object(intake, "amend", lambda draft, *_: _resume(draft, saved)):
        mspd("refresh", "--refit", "--dir", folder)
