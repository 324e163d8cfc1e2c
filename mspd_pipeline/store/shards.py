"""Tables of loans, stored as one Parquet file per shard, and read one shard at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import file_pattern, literal
from mspd_pipeline.store.integrity import verified
from mspd_pipeline.store.manifest import Snapshot


@dataclass(frozen=True)
class Segment:
    """A stored folder, and the months in it that still count: a restatement supersedes the others."""

    folder: Path
    shards: int
    months: tuple[int, ...] | None = None
    hashes: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)  # once it is sealed

    @classmethod
    def stored(cls, store: Path, snapshot: Snapshot, name: str, subfolder: str = "") -> "Segment":
        files, start = snapshot.folders[name].files, f"{subfolder}/".lstrip("/")
        hashes = {file.removeprefix(start): files[file] for file in files if file.startswith(start)}
        return cls(store / name / subfolder, sum(file.startswith("shard-") for file in hashes), None, hashes)

    def file(self, name: str) -> Path:
        """A file to read, verified if it is sealed."""
        return verified(self.folder / name, self.hashes[name]) if self.hashes else self.folder / name


@dataclass(frozen=True)
class ShardedTable:
    segments: tuple[Segment, ...]
    rows: int = 0

    @classmethod
    def monthly(
        cls, store: Path, snapshot: Snapshot, asset: str, months: range | list[int] | None = None
    ) -> "ShardedTable":
        wanted = {m: part for m, part in snapshot.months(asset).items() if months is None or m in months}
        by_folder: dict[str, list[int]] = {}
        for month, partition in wanted.items():
            by_folder.setdefault(partition.folder, []).append(month)
        segments = []
        for name, held in by_folder.items():
            # A folder may keep a copy of one month in a subfolder of that name, which is quicker to read.
            alone = Segment.stored(store, snapshot, name, month_label(held[0]))
            segment = alone if alone.shards and len(held) == 1 else Segment.stored(store, snapshot, name)
            segments.append(replace(segment, months=tuple(held)))
        return cls(tuple(segments), sum(partition.rows for partition in wanted.values()))

    @classmethod
    def whole(cls, store: Path, snapshot: Snapshot, asset: str, subfolder: str = "") -> "ShardedTable":
        return cls((Segment.stored(store, snapshot, snapshot.assets[asset], subfolder),))

    def select(self, shard: int = 0, of: int = 1) -> str:
        """SQL for one shard's rows. The table may be stored in more shards than `of`, or in fewer."""
        selects = []
        for segment in self.segments:
            numbers = range(shard % segment.shards, segment.shards, of)
            conditions = [f"bucket % {of} = {shard}" if segment.shards < of else "true"]
            if segment.months is not None:
                conditions.append(month_condition(segment.months))
            source = read_files([segment.file(shard_file(number)) for number in numbers])
            selects.append(f"select * from {source} where {' and '.join(conditions)}")
        return " union all by name ".join(selects)


def read_files(paths: list[Path]) -> str:
    files = ", ".join(literal(file_pattern(path)) for path in paths)
    return f"read_parquet([{files}], hive_partitioning = false)"


def month_condition(months: tuple[int, ...]) -> str:
    span = f"month between {min(months)} and {max(months)}"
    absent = sorted(set(range(min(months), max(months))) - set(months))
    return f"{span} and month not in ({', '.join(map(str, absent))})" if absent else span
