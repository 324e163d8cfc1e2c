"""Whether stored files still have the hashes that were recorded for them."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.store.fingerprints import file_hash
from mspd_pipeline.store.manifest import Stored


class Altered(NamedTuple):
    folder: str
    file: str
    fault: str


def check_files(root: Path, folder: str, hashes: Mapping[str, str]) -> list[Altered]:
    def fault(name: str) -> str:
        path = root / folder / name
        return (
            "is missing" if not path.is_file() else "" if file_hash(path) == hashes[name] else "was altered"
        )

    with ThreadPoolExecutor(4) as pool:
        return [
            Altered(folder, name, found)
            for name, found in zip(hashes, pool.map(fault, hashes), strict=True)
            if found
        ]


def altered_files(store: Path, folders: Mapping[str, Stored]) -> list[Altered]:
    return [altered for name in sorted(folders) for altered in check_files(store, name, folders[name].files)]


def require_intact(store: Path, folders: Mapping[str, Stored]) -> None:
    """New results must not be built on altered files, which would give them a clean record."""
    if altered := altered_files(store, folders):
        raise MspdError(
            f"Nothing was changed, because store/{altered[0].folder}/{altered[0].file} {altered[0].fault}. "
            "Restore the folder from a backup, or start afresh with `mspd run`. "
            "`mspd audit` lists every fault."
        )
