"""The inbox: files dropped there are the next delivery, once they have stopped changing."""

import time
from dataclasses import dataclass
from pathlib import Path

from mspd_pipeline.store.fingerprints import version_of

REFUSAL = "REFUSED.txt"
_UNFINISHED = (".part", ".partial", ".tmp", ".filepart", ".crdownload")


@dataclass(frozen=True)
class Inbox:
    folder: Path
    files: tuple[Path, ...]
    signature: str  # changes when any file does
    quiet_for: float  # seconds since a file last changed; 0 while one is plainly unfinished

    @classmethod
    def look(cls, folder: Path) -> "Inbox":
        seen = {}
        for path in sorted(folder.glob("*")):
            try:
                if path.is_file() and path.name != REFUSAL and not path.name.startswith((".", "~$")):
                    seen[path] = path.stat()
            except FileNotFoundError:
                continue  # renamed by its copier a moment ago
        # A copy can keep its source's modification time, but not its change time.
        changed = max(
            (max(stat.st_ctime, min(stat.st_mtime, time.time())) for stat in seen.values()), default=0
        )
        unfinished = any(path.suffix.lower() in _UNFINISHED for path in seen)
        signature = version_of([(path.name, stat.st_size, stat.st_ctime_ns) for path, stat in seen.items()])
        return cls(folder, tuple(seen), signature, 0.0 if unfinished else time.time() - changed)

    def named(self, *prefixes: str) -> tuple[str, ...]:
        return tuple(str(path) for path in self.files if path.name.lower().startswith(prefixes))

    def refuse(self, reason: str) -> None:
        (self.folder / REFUSAL).write_text(f"{reason}\n", encoding="utf-8")

    def file_away(self) -> None:
        """Move the files to done/, unless they have changed since, and so are another delivery."""
        (self.folder / REFUSAL).unlink(missing_ok=True)
        if Inbox.look(self.folder).signature == self.signature:
            done = self.folder / "done" / f"{time.strftime('%Y-%m-%d')}_{self.signature[:8]}"
            done.mkdir(parents=True, exist_ok=True)
            for path in self.files:
                path.rename(done / path.name)
