"""The inbox: files dropped there are the next delivery, once they have stopped changing."""

import hashlib
import json
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mspd_pipeline.store.fingerprints import version_of

Kind = Literal["panel", "loan_file", "macro", "scenario", "settings"]
REFUSAL, DONE, _SEEN = "REFUSED.txt", "done", ".seen.json"
# What file managers, editors and transfer tools leave behind.
_CLUTTER = re.compile(
    r"\..*|~.*|\$recycle\.bin|desktop\.ini|(eh)?thumbs(_vista)?\.db|__macosx|@eadir|icon\r|lost\+found"
    r"|system volume information|_success|readme(\.txt|\.md)?|.*(\.lnk|\.url|~|zone\.identifier)",
    re.IGNORECASE,
)
_UNFINISHED = (".part", ".partial", ".tmp", ".filepart", ".crdownload")
_KINDS: dict[Kind, str] = {"scenario": "scenario", "macro": "macro", "loan_file": "loan[-_ ]?file"}
_SAMPLES, _SAMPLE_BYTES = 32, 1 << 15


@dataclass(frozen=True)
class Inbox:
    folder: Path
    files: tuple[Path, ...]
    signature: str  # changes when any file does
    since: float  # when the files were first seen as they are
    unfinished: bool

    @classmethod
    def look(cls, folder: Path) -> "Inbox":
        """Quiet is judged from one look to the next. A file's times may be those of its source."""
        marks = {path: _mark(path) for path in waiting_files(folder)}
        signature = version_of({path.relative_to(folder).as_posix(): mark for path, mark in marks.items()})
        unfinished = any(not mark or path.suffix.lower() in _UNFINISHED for path, mark in marks.items())
        return cls(folder, tuple(marks), signature, _first_seen(folder, signature, bool(marks)), unfinished)

    def ready(self, quiet_seconds: float) -> bool:
        return bool(self.files) and not self.unfinished and time.time() - self.since >= quiet_seconds

    def of(self, kind: Kind) -> tuple[str, ...]:
        return tuple(str(path) for path in self.files if _kind(path.relative_to(self.folder)) == kind)

    def refuse(self, reason: str) -> None:
        (self.folder / REFUSAL).write_text(f"{reason}\n", encoding="utf-8")

    def file_away(self) -> None:
        """Move the files to done/, unless they have changed since, and so are another delivery."""
        (self.folder / REFUSAL).unlink(missing_ok=True)
        if Inbox.look(self.folder).signature == self.signature:
            done = self.folder / DONE / f"{time.strftime('%Y-%m-%d_%H%M%S')}_{self.signature[:8]}"
            for path in self.files:
                target = done / path.relative_to(self.folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                path.rename(target)
            (self.folder / _SEEN).unlink(missing_ok=True)


def settings_files(folder: Path) -> list[Path]:
    return [path for path in waiting_files(folder) if _kind(path.relative_to(folder)) == "settings"]


def _kind(name: Path) -> Kind:
    """A file's name says what it is, or else its nearest subfolder's. Anything else is a panel."""
    if name.suffix.lower() == ".toml":
        return "settings"
    named = (
        kind for part in name.parts[::-1] for kind, word in _KINDS.items() if re.search(word, part.lower())
    )
    return next(named, "panel")


def waiting_files(folder: Path, ours: tuple[str, ...] = (DONE, REFUSAL)) -> Iterator[Path]:
    for path in sorted(folder.glob("*")):
        if path.name in ours or _CLUTTER.fullmatch(path.name):
            continue
        if path.is_dir() and not path.is_symlink():
            yield from waiting_files(path, ())
        elif path.is_file():
            yield path


def _mark(path: Path) -> str:
    """Size, time and samples of the content, for a copy may get its full size first. Empty if it is held."""
    try:
        with path.open("rb") as file:
            stat, digest = path.stat(), hashlib.sha256()
            last = max(0, stat.st_size - _SAMPLE_BYTES)
            for place in sorted({last * step // _SAMPLES for step in range(_SAMPLES + 1)}):
                file.seek(place)
                digest.update(file.read(_SAMPLE_BYTES))
    except OSError:
        return ""
    return f"{stat.st_size} {stat.st_mtime_ns} {digest.hexdigest()}"


def _first_seen(folder: Path, signature: str, any_files: bool) -> float:
    now = time.time()
    with suppress(OSError, ValueError, TypeError):
        seen, since = json.loads((folder / _SEEN).read_bytes())
        if seen == signature and since <= now:
            return since
    if any_files:
        (folder / _SEEN).write_text(json.dumps([signature, now]), encoding="utf-8")
    else:
        (folder / _SEEN).unlink(missing_ok=True)
    return now
