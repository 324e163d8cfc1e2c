"""results/ under Windows and Excel. Windows is imitated: it renames no folder that holds an open file."""

import codecs
import errno
import stat
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

from mspd_pipeline.store import files
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.fingerprints import folder_hashes
from mspd_pipeline.store.results_copy import OUT_OF_DATE, shown_results
from mspd_pipeline.store.tables import write_excel_copies, write_table
from mspd_pipeline_tests.store.by_hand import publish_months

IN_USE = PermissionError(errno.EACCES, "The file is being used by another process")


@contextmanager
def held_open(path, readable=True):
    rename, copy = Path.rename, files.shutil.copyfile

    def refusing(real, refused):
        def call(source, target):
            if refused(source):
                raise IN_USE
            return real(source, target)

        return call

    with (
        mock.patch.object(files, "_exchange", return_value=False),
        mock.patch.object(Path, "rename", refusing(rename, path.is_relative_to)),
        mock.patch.object(
            files.shutil, "copyfile", refusing(copy, lambda file: file == path and not readable)
        ),
    ):
        yield


@pytest.mark.parametrize(("name", "readable"), [("loan_pd.csv", True), ("mine.xlsx", False)])
def test_an_open_file_blocks_no_publication_and_leaves_no_mix(folder, name, readable):
    (folder.results / "mine.xlsx").write_text("mine")
    before = folder_hashes(folder.results)
    with held_open(folder.results / name, readable):
        publish_months(folder, "2020-02", "2020-03")
    after = folder_hashes(folder.results)
    assert after.pop(OUT_OF_DATE) and after == before
    assert "history/0003_2020-03" in (folder.results / OUT_OF_DATE).read_text()
    assert shown_results(folder) == folder.history / "0003_2020-03"

    with writing(folder, "any later command"):
        pass
    assert folder_hashes(folder.results) == folder_hashes(folder.newest) | {"mine.xlsx": before["mine.xlsx"]}
    assert shown_results(folder) == folder.results


def test_read_only_files_are_replaced(folder):
    """Windows deletes no read-only file, and root on Linux deletes any."""
    (folder.results / "mine.txt").write_text("mine")
    for path in [*folder.results.rglob("*"), folder.results]:
        path.chmod(path.stat().st_mode & ~0o222)
    unlink = files.os.unlink

    def as_windows(path, *, dir_fd=None):
        if not files.os.stat(path, dir_fd=dir_fd).st_mode & stat.S_IWUSR:
            raise IN_USE
        unlink(path, dir_fd=dir_fd)

    with mock.patch.object(files.os, "unlink", as_windows):
        publish_months(folder, "2020-02")
    assert "2020-02" in (folder.results / "loan_pd.csv").read_text()
    assert (folder.results / "mine.txt").read_text() == "mine" and not folder.scratch.exists()


def test_an_old_copy_that_cannot_be_deleted_is_no_obstacle(folder):
    with mock.patch.object(files.shutil, "rmtree", side_effect=IN_USE):
        publish_months(folder, "2020-02", "2020-03")
    assert folder_hashes(folder.results) == folder_hashes(folder.history / "0003_2020-03")


def test_excel_gets_a_marked_copy_of_each_table_that_is_not_ascii(tmp_path):
    write_table(tmp_path, "plain", pd.DataFrame({"segment": ["Cologne"]}))
    write_table(tmp_path, "accented", pd.DataFrame({"segment": ["Köln P→D"]}))
    write_excel_copies(tmp_path, tmp_path)
    assert (tmp_path / "accented.csv").read_bytes() == "segment\nKöln P→D\n".encode()
    assert {path.name: path.read_bytes() for path in (tmp_path / "excel").iterdir()} == {
        "accented.csv": codecs.BOM_UTF8 + "segment\nKöln P→D\n".encode()
    }
