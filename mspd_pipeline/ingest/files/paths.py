"""From the paths that the user typed to plain files: folders, globs and archives."""

import bz2
import glob
import gzip
import hashlib
import lzma
import re
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, BinaryIO
from urllib.parse import unquote

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.text import BLOCK_BYTES
from mspd_pipeline.ingest.files.lakehouse import current_files
from mspd_pipeline.ingest.findings import Findings, listed
from mspd_pipeline.settings.reading import Limits

_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".parquet", ".pq", ".sas7bdat"),
    *(".xlsx", ".xlsm", ".xls", ".gz", ".bz2", ".xz", ".zip"),
}
# What comes with the data to describe it, as in the World Bank's archives.
_ABOUT_DATA = re.compile(r"readme|metadata_(country|indicator)_api_.*|.* - metadata", re.IGNORECASE)
_COMPRESSED: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_DEEPEST_ARCHIVE = 3
# A small file of repeated rows can shrink far more than a large one, and does no harm.
_ALWAYS_ALLOWED_BYTES = 20_000_000


@dataclass(frozen=True)
class PlainFile:
    name: str
    path: Path


def find_files(paths: Sequence[str], findings: Findings) -> list[Path]:
    """Each file once. A path that exists is never taken as a pattern."""
    found: dict[Path, Path] = {}
    for text in map(str, paths):
        try:
            path = Path(text) if Path(text).exists() else Path(text).expanduser()
            matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
            files = [file for match in matches for file in _files_in(match, findings)]
            files = current_files(files, findings)
        except InputError as error:
            findings.problems.append(str(error))
            continue
        except (OSError, ValueError, RuntimeError) as error:
            findings.problems.append(f"{text}: cannot be read ({error}). Check the path.")
            continue
        if not files:
            what = "holds no data files" if matches else "no such file"
            findings.problems.append(f"{text}: {what}. Check the path.")
        for file in files:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def _files_in(path: Path, findings: Findings) -> list[Path]:
    if not path.is_dir():
        if not path.is_file():
            raise OSError("it is not a regular file")
        return [path]
    inside = [str(file.relative_to(path)) for file in sorted(path.rglob("*")) if not file.is_dir()]
    return [path / name for name in _data_names(inside, str(path), findings)]


def _data_names(names: list[str], holder: str, findings: Findings) -> list[str]:
    """The names in a folder or an archive that are data, without what other programs leave there."""
    visible = [name for name in names if not _is_litter(PurePath(name))]
    data = [
        name
        for name in visible
        if PurePath(name).suffix.lower() in _DATA_SUFFIXES and not _ABOUT_DATA.fullmatch(PurePath(name).stem)
    ]
    if not data and len(visible) == 1:
        return visible
    if others := sorted(set(visible) - set(data)):
        findings.warnings.append(f"{holder}: left out {listed(others)}, not named as data files are.")
    return data


def _is_litter(path: PurePath) -> bool:
    """Hidden files, Excel's locks, and the markers that macOS and Spark write."""
    return (
        any(part.startswith((".", "~$")) and part != ".." for part in path.parts)
        or not {"__MACOSX", "_temporary", "_delta_log"}.isdisjoint(path.parts)
        or (path.name.startswith("_") and not path.suffix)
    )


def folder_columns(name: str) -> dict[str, str]:
    """The columns that a partitioned export keeps in folder names, such as month=2020-01."""
    pairs = (folder.partition("=") for folder in PurePath(name).parent.parts)
    return {key: unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, _, value in pairs if value}


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(1024)


def scratch_file(scratch: Path) -> Path:
    return scratch / f"f{uuid.uuid4().hex}"


class Unpacker:
    """Opens one delivered file. All the archives within it share one allowance."""

    def __init__(self, path: Path, scratch: Path, limits: Limits, findings: Findings) -> None:
        self._scratch, self._limits, self._findings = scratch, limits, findings
        self._bytes_left = max(path.stat().st_size * limits.archive_expansion, _ALWAYS_ALLOWED_BYTES)
        self._files_left = limits.archive_files

    def plain_files(self, file: PlainFile, depth: int = 0) -> Iterator[PlainFile]:
        start = first_bytes(file.path)
        opener = next((opener for mark, opener in _COMPRESSED.items() if start.startswith(mark)), None)
        if opener is None and not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield file
            return
        if depth == _DEEPEST_ARCHIVE:
            raise InputError(f"{file.name}: archives lie more than {depth} deep. Unpack it first.")
        try:
            if opener:
                with file.path.open("rb") as packed, opener(packed) as stream:
                    members = [self._copy(stream, file.name, packed)]
            else:
                members = self._zip_members(file)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{file.name}: the archive is damaged, cut short or locked ({error}). "
                "Fetch it again, or unpack it first."
            ) from None
        for member in members:
            yield from [file] if member is file else self.plain_files(member, depth + 1)

    def _zip_members(self, file: PlainFile) -> list[PlainFile]:
        with zipfile.ZipFile(file.path) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            self._files_left -= len(entries)
            if self._files_left < 0:
                raise InputError(
                    f"{file.name}: holds more than {self._limits.archive_files:,} files. "
                    "Unpack it first, or raise limits.archive_files."
                )
            if sum(entry.file_size for entry in entries) > self._bytes_left:
                raise self._too_large(file.name)
            names = sorted(entry.filename for entry in entries)
            if "[Content_Types].xml" in names:
                return [file]
            if any("_delta_log" in PurePath(name).parts for name in names):
                raise InputError(f"{file.name}: holds a Delta table. Unpack it, and give its folder.")
            data = set(_data_names(names, file.name, self._findings))
            if not data:
                raise InputError(f"{file.name}: the archive holds no data files.")
            members = []
            for entry in entries:
                if entry.filename in data:
                    with archive.open(entry) as stream:
                        members.append(self._copy(stream, f"{file.name}/{entry.filename}"))
            return members

    def _copy(self, stream: Any, name: str, packed: BinaryIO | None = None) -> PlainFile:
        """A stream states no size, so it is also judged as it goes, by the `packed` bytes read so far."""
        path = scratch_file(self._scratch)
        with path.open("wb") as target:
            while block := stream.read(BLOCK_BYTES):
                self._bytes_left -= len(block)
                allowed = packed.tell() * self._limits.archive_expansion if packed else target.tell()
                if self._bytes_left < 0 or target.tell() > max(allowed, _ALWAYS_ALLOWED_BYTES):
                    raise self._too_large(name)
                target.write(block)
        return PlainFile(name, path)

    def _too_large(self, name: str) -> InputError:
        return InputError(
            f"{name}: unpacks to more than {self._limits.archive_expansion} times its size. "
            "If that is expected, raise limits.archive_expansion."
        )
