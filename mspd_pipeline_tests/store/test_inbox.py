"""Which files the inbox takes, as what, and when."""

import os
from pathlib import Path
from unittest import mock

import pytest

from mspd_pipeline.store.inbox import Inbox


def drop(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)


def ready_at(seconds, folder):
    with mock.patch("time.time", return_value=1e9 + seconds):
        return Inbox.look(folder).ready(60)


def test_clutter_is_ignored_and_subfolders_are_read(tmp_path):
    clutter = ["Desktop.ini", "Thumbs.db", ".DS_Store", "~$loans.xlsx", "__MACOSX/a.csv", "2024/desktop.ini"]
    kinds = {
        "panel": ["2024/01.csv", "2024/done/02.csv"],
        "macro": ["macro/UNRATE.csv", "us_macro.csv"],
        "scenario": ["macro/scenarios.csv", "macro_scenarios.xlsx"],
        "loan_file": ["Loan-File.csv"],
        "settings": ["settings.toml"],
    }
    drop(
        tmp_path, *clutter, "done/old/00.csv", "REFUSED.txt", *(n for names in kinds.values() for n in names)
    )
    inbox = Inbox.look(tmp_path)
    assert {
        kind: [Path(path).relative_to(tmp_path).as_posix() for path in inbox.of(kind)] for kind in kinds
    } == kinds


def test_a_copy_that_keeps_its_size_and_times_is_waited_for(tmp_path):
    """As Windows copies: the full size at once, and the source's time."""
    tape = tmp_path / "tape.csv"
    for seconds, copied in [(0, 1), (100, 1_500_000), (200, 3_000_000)]:
        tape.write_bytes(b"x" * copied + bytes(3_000_000 - copied))
        os.utime(tape, (0, 0))
        assert not ready_at(seconds, tmp_path)
    assert [ready_at(seconds, tmp_path) for seconds in (259, 260)] == [False, True]


def test_a_change_of_permissions_is_no_change(tmp_path):
    drop(tmp_path, "tape.csv")
    ready_at(0, tmp_path)
    (tmp_path / "tape.csv").chmod(0o640)
    assert ready_at(60, tmp_path)


@pytest.mark.parametrize("name", ["tape.csv.part", "sub/tape.CRDOWNLOAD"])
def test_an_unfinished_copy_holds_back_the_rest(tmp_path, name):
    drop(tmp_path, "macro.csv", name)
    assert not ready_at(0, tmp_path) and not ready_at(999, tmp_path)


def test_files_that_changed_since_they_were_read_are_not_filed_away(tmp_path):
    drop(tmp_path, "a/tape.csv")
    read = Inbox.look(tmp_path)
    drop(tmp_path, "b/tape.csv")
    read.file_away()
    Inbox.look(tmp_path).file_away()
    assert len(list(tmp_path.glob("done/*/*/tape.csv"))) == 2 and not Inbox.look(tmp_path).files
    assert len(list(tmp_path.glob("done/*"))) == 1
