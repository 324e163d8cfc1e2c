"""Whether stored files still have the hashes that were recorded for them.

A command verifies a file when it reads it, so that no result is built on an altered file and given a clean
record. The audit verifies them all.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.store.fingerprints import file_hash
from mspd_pipeline.store.manifest import Stored

# Files that this process has hashed, as they were then. Any write changes a file's times.
_verified: set[tuple[object, ...]] = set()


class Altered(NamedTuple):
    folder: str
    file: str
    fault: str


def _identity(path: Path, digest: str) -> tuple[object, ...]:
    seen = path.stat()
    return digest, seen.st_dev, seen.st_ino or path, seen.st_size, seen.st_mtime_ns, seen.st_ctime_ns


def remember_verified(folder: Path, hashes: Mapping[str, str]) -> None:
    """For files that were hashed a moment ago."""
    _verified.update(_identity(folder / name, digest) for name, digest in hashes.items())


def forget_verified() -> None:
    _verified.clear()


def fault_of(path: Path, digest: str) -> str:
    """What is wrong with the file, or an empty text."""
    if not path.is_file():
        return "is missing"
    identity = _identity(path, digest)
    if identity not in _verified and file_hash(path) != digest:
        return "was altered"
    _verified.add(identity)
    return ""


def verified(path: Path, digest: str) -> Path:
    if fault := fault_of(path, digest):
        raise MspdError(
            f"Nothing was changed, because {path} {fault}. Restore the folder from a backup, "
            "or start afresh with `mspd run`. `mspd audit` lists every fault."
        )
    return path


def verified_folder(folder: Path, stored: Stored) -> Path:
    for name, digest in stored.files.items():
        verified(folder / name, digest)
    return folder


def check_files(root: Path, folder: str, hashes: Mapping[str, str]) -> list[Altered]:
    with ThreadPoolExecutor(4) as pool:
        faults = pool.map(fault_of, [root / folder / name for name in hashes], hashes.values())
        return [Altered(folder, name, fault) for name, fault in zip(hashes, faults, strict=True) if fault]


def altered_files(store: Path, folders: Mapping[str, Stored]) -> list[Altered]:
    return [altered for name in sorted(folders) for altered in check_files(store, name, folders[name].files)]
