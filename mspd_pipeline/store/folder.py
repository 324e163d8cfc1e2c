"""The layout of a portfolio folder, its format version and its one-writer lock."""

import json
import os
import re
import socket
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.store.files import write_whole
from mspd_pipeline.store.manifest import ChainLink, Manifest
from mspd_pipeline.store.records import LINEAGE, link_to, migrate, read_record

FORMAT = 2
MARKER = "mspd.json"
_MAY_COME_FIRST = (
    f".{MARKER}.partial",
    "inbox",
    "dagster",
    "desktop.ini",
    "thumbs.db",
    ".ds_store",
    "lost+found",
)


class FolderBusy(MspdError):
    """Another writer holds the folder."""


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def publication_number(path: Path) -> int:
    return int(path.name.partition("_")[0])


@dataclass(frozen=True)
class Folder:
    root: Path

    @classmethod
    def open(cls, path: str | Path) -> "Folder":
        root = Path(path).resolve()
        if not (root / MARKER).is_file():
            raise InputError(f"{path} is not a portfolio folder. Check --dir, or make one with `mspd run`.")
        try:
            written_as = int(json.loads((root / MARKER).read_bytes())["format"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{root / MARKER} is damaged. Restore it from a backup.") from None
        if written_as > FORMAT:
            raise InputError(
                f"{path} has format {written_as}, and this mspd reads formats up to {FORMAT}. "
                "Upgrade mspd to open it."
            )
        return cls(root)

    @classmethod
    def create(cls, path: str | Path) -> "Folder":
        """Open the folder, or make it where there is nothing to overwrite."""
        root = Path(path)
        if not (root / MARKER).exists():
            if root.is_file() or any(entry.name.lower() not in _MAY_COME_FIRST for entry in root.glob("*")):
                raise InputError(f"{path} is not empty and is not a portfolio folder. Choose another --dir.")
            root.mkdir(parents=True, exist_ok=True)
            cls(root).mark_format()
        return cls.open(path)

    def mark_format(self) -> None:
        """From here on, a release that knows only an earlier format refuses the folder."""
        write_whole(self.root / MARKER, json.dumps({"format": FORMAT}) + "\n")

    @property
    def store(self) -> Path:
        return self.root / "store"

    @property
    def results(self) -> Path:
        return self.root / "results"

    @property
    def history(self) -> Path:
        return self.root / "history"

    @property
    def scratch(self) -> Path:
        return self.root / "scratch"

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def dagster_home(self) -> Path:
        return self.root / "dagster"

    @property
    def draft_file(self) -> Path:
        return self.root / "draft.json"

    @property
    def audit_page(self) -> Path:
        return self.root / "lineage.html"

    def new_scratch(self) -> Path:
        """A new, empty folder, which goes when the writer ends."""
        path = self.scratch / uuid.uuid4().hex[:12]
        path.mkdir(parents=True)
        return path

    def publications(self) -> list[Path]:
        """The published results, oldest first, named NUMBER_MONTH."""
        found = [path for path in self.history.glob("*") if re.fullmatch(r"\d+_\d{4}-\d\d", path.name)]
        return sorted(found, key=publication_number)

    def held(self) -> dict[int, Path]:
        """The publications that have not been deleted, by number."""
        return {publication_number(path): path for path in self.publications()}

    @property
    def newest(self) -> Path:
        return (self.publications() or [self.results])[-1]

    def published(self) -> Manifest | None:
        publications = self.publications()
        if not publications and not (self.results / LINEAGE).exists():
            return None
        manifest = read_record(publications[-1] if publications else self.results)
        if manifest.format == 1:
            migrate(manifest, publications[:-1])
        return manifest

    def chain(self, newest: Manifest) -> list[ChainLink]:
        """Every publication on record, deleted or not, oldest first."""
        return [*newest.chain, link_to(self.newest, newest)]

    def require_published(self) -> Manifest:
        manifest = self.published()
        if manifest is None:
            raise InputError(f"{self.root} has no results yet. Start with `mspd run` or `mspd demo`.")
        return manifest

    @property
    def busy(self) -> bool:
        try:
            with FileLock(self.root / ".lock", timeout=0):
                return False
        except Timeout:
            return True

    @contextmanager
    def lock(self, command: str, on_wait: Callable[[str], None] | None = None) -> Iterator[None]:
        """Be the only writer, or wait for a turn if `on_wait` is given. A kill releases the lock."""
        lock, holder = FileLock(self.root / ".lock"), self.root / ".writer"
        try:
            lock.acquire(timeout=1)
        except Timeout:
            who = holder.read_text(encoding="utf-8") if holder.exists() else "another process"
            if on_wait is None:
                raise FolderBusy(f"{self.root} is held by {who}. Wait for it to end.") from None
            on_wait(f"Waiting for {self.root}, which is held by {who}.")
            lock.acquire()
        try:
            user = os.environ.get("USER") or os.environ.get("USERNAME") or "a user"
            who = f"{command} (process {os.getpid()} of {user} on {socket.gethostname()}, since {now()})"
            holder.write_text(who, encoding="utf-8")
            yield
        finally:
            lock.release()
