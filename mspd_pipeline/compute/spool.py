"""Training rows kept in scratch files, one per shard, and read back a piece at a time.

A file is a run of pieces. Each has a header (columns, rows, weighted), then x, the outcomes and any
weights. A header of -1s ends the file.
"""

import shutil
import struct
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from io import BufferedReader
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.models.rows import Chunk, Rows, in_pieces

Result = TypeVar("Result")
Maker = Callable[[], Iterable[Chunk]]

_HEADER = struct.Struct("<3q")
_END = _HEADER.pack(-1, -1, -1)
# Bytes. Derived rows are few and read many times, and a smaller part would cost mostly its overheads.
_SMALLEST_PART = 1_000_000


def spool(workers: Workers, folder: Path, makers: Sequence[Maker]) -> Rows:
    """Write each maker's chunks to its own file. The caller owns `folder` and deletes it.

    A complete file in `folder` is reused without calling its maker, so other rows need another folder.
    """
    return _SpooledRows(workers, folder.absolute(), _write_all(workers, folder.absolute(), makers))


def _write_all(workers: Workers, folder: Path, makers: Sequence[Maker]) -> tuple[Path, ...]:
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"part-{part:05d}-of-{len(makers):05d}.rows" for part in range(len(makers))]
    workers.map(_write, list(zip(files, makers, strict=True)))
    return tuple(files)


@dataclass(frozen=True)
class _SpooledRows:
    workers: Workers
    folder: Path
    files: tuple[Path, ...]

    def map(self, function: Callable[[Iterable[Chunk]], Result]) -> list[Result]:
        return self.workers.map(partial(_apply, function), self.files)

    def derive(self, function: Callable[[Iterable[Chunk]], Iterable[Chunk]]) -> Rows:
        folder = self.folder / f"derived-{uuid.uuid4().hex}"
        files = _write_all(self.workers, folder, [partial(_apply, function, file) for file in self.files])
        groups = _grouped(files)
        if len(groups) < len(files):
            files = _write_all(
                self.workers, folder / "joined", [partial(_read_all, group) for group in groups]
            )
        # Rows derived from these in turn go beside them, and so may outlive them.
        rows = _SpooledRows(self.workers, self.folder, files)
        weakref.finalize(rows, shutil.rmtree, folder, ignore_errors=True)
        return rows


def _grouped(files: Sequence[Path]) -> list[list[Path]]:
    groups: list[list[Path]] = []
    size = _SMALLEST_PART
    for file in files:
        if size >= _SMALLEST_PART:
            groups.append([])
            size = 0
        groups[-1].append(file)
        size += file.stat().st_size
    return groups


def _read_all(files: Sequence[Path]) -> Iterator[Chunk]:
    return chain.from_iterable(map(_read, files))


def _apply(function: Callable[[Iterable[Chunk]], Result], file: Path) -> Result:
    return function(_read(file))


def _write(task: tuple[Path, Maker]) -> None:
    file, maker = task
    if _is_complete(file):
        return
    draft = file.with_suffix(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as out:
            for x, outcome, weight in in_pieces(maker()):
                out.write(_HEADER.pack(*x.shape, weight is not None))
                out.write(np.ascontiguousarray(x, np.float64).data)
                out.write(np.ascontiguousarray(outcome, np.int8).data)
                if weight is not None:
                    out.write(np.ascontiguousarray(weight, np.float64).data)
            out.write(_END)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _is_complete(file: Path) -> bool:
    if not file.exists():
        return False
    with file.open("rb") as source:
        source.seek(max(0, file.stat().st_size - len(_END)))
        return source.read() == _END


def _read(file: Path) -> Iterator[Chunk]:
    with file.open("rb") as source:
        while True:
            columns, rows, weighted = _HEADER.unpack(_fill(source, np.empty(_HEADER.size, np.uint8)).data)
            if rows < 0:
                return
            x = _fill(source, np.empty((columns, rows)))
            outcome = _fill(source, np.empty(rows, np.int8))
            yield Chunk(x, outcome, _fill(source, np.empty(rows)) if weighted else None)


def _fill(source: BufferedReader, array: NDArray[Any]) -> NDArray[Any]:
    if source.readinto(array.data) != array.nbytes:
        raise MspdError(
            f"The scratch file {source.name} is cut short. Check the disk's free space and run again."
        )
    return array
