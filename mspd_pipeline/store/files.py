"""Writes that either happen whole or do not happen."""

import ctypes
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def names_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def flush(folder: Path) -> None:
    """Force a folder's new files to disk, so that a full one fails now and a power cut loses none."""
    for path in folder.rglob("*"):
        if path.is_file() and path.stat().st_nlink == 1:
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def write_whole(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    _make_writable(path)
    partial.replace(path)


def copy_file(source: Path, target: Path) -> None:
    """The content alone: a read-only file gives a writable copy."""
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)


def share_file(source: Path, target: Path) -> None:
    """A second name for the same bytes on disk, or a copy where the file system has no hard links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


def discard(path: Path) -> None:
    """Delete a file or folder, read-only or not. What another program holds open stays for a later try."""
    _try_to_delete(path)
    if path.exists():
        _make_writable(path)
        for inner in path.rglob("*"):
            _make_writable(inner)
        _try_to_delete(path)


def _try_to_delete(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def _make_writable(path: Path) -> None:
    with suppress(OSError):
        if not path.is_symlink():
            path.chmod(path.stat().st_mode | stat.S_IWUSR)


def swap_in(new: Path, target: Path) -> None:
    """Put one folder in another's place: in one step on Linux, and by two renames elsewhere.

    Windows renames no folder that holds an open file. That raises OSError, and `target` is as it was.
    """
    if not target.exists():
        new.rename(target)
        return
    _make_writable(target)
    if _exchange(new, target):
        discard(new)
        return
    old = target.rename(new.with_name(f"replaced-{new.name}"))
    try:
        new.rename(target)
    except OSError:
        old.rename(target)
        raise
    discard(old)


def _exchange(first: Path, second: Path) -> bool:
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        return False
    return rename(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0
