"""After kill -9 the last published results are whole, and the next command just works."""

import multiprocessing
import shutil
import signal
from typing import NamedTuple

import dagster as dg
import pytest

from mspd_pipeline import open_results
from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.fingerprints import folder_hashes
from mspd_pipeline.store.integrity import altered_files
from mspd_pipeline_tests.commands.small_book import NEXT, manifest, published
from mspd_pipeline_tests.portfolios import mspd
from mspd_pipeline_tests.store import killed_refit
from mspd_pipeline_tests.store.by_hand import publish_months

pytestmark = pytest.mark.xdist_group("kills")


class Killed(NamedTuple):
    folder: object
    saved: object
    whole_after: dict[str, bool]


def killed(function, *arguments):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([killed_refit.__name__])
    child = context.Process(target=function, args=arguments, daemon=True)
    child.start()
    child.join(120)
    assert child.exitcode == -signal.SIGKILL


@pytest.fixture(scope="module")
def kills(book, tmp_path_factory):
    """One folder in which a refit has been killed at each step in turn."""
    saved = tmp_path_factory.mktemp("kills")
    folder, before, whole_after = (
        shutil.copytree(book.portfolio, saved / "portfolio"),
        published(book.portfolio),
        {},
    )
    while "validation_report" not in whole_after:
        killed(killed_refit.in_the_next_step, folder, [book.file(NEXT)], saved)
        step = (saved / "step").read_text()
        assert step not in whole_after
        whole_after[step] = published(folder) == before and all(
            (folder / "store" / name).is_dir() for name in manifest(folder).all_folders()
        )
    return Killed(folder, saved, whole_after)


@pytest.mark.slow
def test_a_kill_at_each_step_loses_nothing(book, kills):
    assert kills.whole_after == dict.fromkeys(GRAPH.keys() - {"delivered_files"}, True)
    mspd("audit", "--dir", kills.folder)
    mspd("refresh", book.file(NEXT), "--dir", kills.folder)
    assert open_results(kills.folder, month=NEXT).table("run")["model_version"].item() == 1
    stored = {path.relative_to(kills.folder / "store").as_posix() for path in kills.folder.glob("store/*/*")}
    assert stored == set(manifest(kills.folder).all_folders()) and not (kills.folder / "scratch").exists()
    with dg.DagsterInstance.from_config(str(kills.folder / "dagster")) as instance:
        statuses = [run.status.value for run in instance.get_runs()]
    assert statuses == ["SUCCESS", "FAILURE", "SUCCESS"]


@pytest.mark.parametrize(
    ("target", "when", "can_exchange", "month"),
    [
        ("scratch/results-*", "before", True, "2020-01"),
        ("history/0002_*", "before", True, "2020-01"),
        ("history/0002_*", "after", True, "2020-02"),
        ("results", "after", True, "2020-02"),
        ("results", "before", False, "2020-02"),  # between the two renames that other systems need
    ],
)
def test_a_kill_while_publishing_leaves_the_old_results_or_the_new(folder, target, when, can_exchange, month):
    (folder.results / "my notes.txt").write_text("mine")
    killed(
        killed_refit.at_a_rename, folder.root, target, when, can_exchange, publish_months, folder, "2020-02"
    )
    assert open_results(folder.root).table("loan_pd")["value"].item() == month
    with writing(folder, "the next command") as draft:
        assert altered_files(folder.store, draft.manifest.all_folders()) == []
    assert (folder.results / "my notes.txt").read_text() == "mine"
    (folder.results / "my notes.txt").unlink()
    assert folder_hashes(folder.results) == folder_hashes(folder.newest)


@pytest.mark.slow
def test_an_audit_finishes_a_publication_that_was_killed_after_its_commit(kills, portfolio):
    (portfolio / "results" / "my notes.txt").write_text("mine")
    killed(
        killed_refit.at_a_rename,
        portfolio,
        "results",
        "before",
        False,
        killed_refit.finish,
        portfolio,
        kills.saved,
    )
    assert "Model version    2," in mspd("audit", "--dir", portfolio).out
    assert "Nothing has changed" in mspd("refresh", "--dir", portfolio).err
    assert (portfolio / "results" / "my notes.txt").read_text() == "mine"
