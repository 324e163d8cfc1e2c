"""A publication's record: lineage.json, and beside it the SHA-256 of that file, which is its digest.

Each record lists the digests of all the publications before it, so one digest vouches for the whole history.
"""

from pathlib import Path

from pydantic import ValidationError

from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.store.fingerprints import file_hash
from mspd_pipeline.store.manifest import DELIVERIES, PANEL_DELIVERY, ChainLink, Manifest

LINEAGE = "lineage.json"
SEAL = "lineage.sha256"


class AlteredRecord(MspdError):
    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(f"{path} {fault}. Restore it from a backup.")
        self.path, self.fault = path, fault


def read_manifest(path: Path) -> Manifest:
    try:
        return Manifest.model_validate_json(path.read_bytes())
    except (ValidationError, FileNotFoundError):
        raise AlteredRecord(path, "is missing or was altered") from None


def digest_of(publication: Path) -> str:
    return file_hash(publication / LINEAGE)


def write_record(publication: Path, manifest: Manifest) -> None:
    (publication / LINEAGE).write_bytes(manifest.model_dump_json(indent=1).encode())
    (publication / SEAL).write_bytes(_seal(publication))


def _seal(publication: Path) -> bytes:
    return f"{digest_of(publication)}  {LINEAGE}\n".encode()  # as `sha256sum --check` reads it


def read_record(publication: Path) -> Manifest:
    manifest, seal = read_manifest(publication / LINEAGE), publication / SEAL
    if seal.exists() and seal.read_bytes() != _seal(publication):
        raise AlteredRecord(publication / LINEAGE, f"was altered: its digest is not that in {SEAL}")
    if not seal.exists() and manifest.format > 1:
        raise AlteredRecord(seal, "is missing")
    if not _hangs_together(manifest):
        raise AlteredRecord(publication / LINEAGE, "was altered")
    return manifest


def _hangs_together(manifest: Manifest) -> bool:
    return bool(manifest.publication and manifest.development) and all(
        snapshot.partitions.get(PANEL_DELIVERY) and snapshot.folders_in_use() <= snapshot.folders.keys()
        for snapshot in manifest.all_snapshots()
    )


def link_to(publication: Path, record: Manifest) -> ChainLink:
    assert record.publication is not None
    return ChainLink(
        number=record.publication.number,
        month=month_label(record.last_month),
        model_version=record.model_version,
        simulated=record.simulated,
        digest=digest_of(publication),
    )


def migrate(newest: Manifest, earlier: list[Path]) -> None:
    """Add what format 1 did not record, from its earlier publications. Nothing on disk is rewritten."""
    assert newest.publication is not None
    for publication in earlier:
        record = read_record(publication)
        link = link_to(publication, record)
        newest.publication.chain.append(link)
        delivered = [name for name, stored in record.all_folders().items() if stored.asset in DELIVERIES]
        newest.retained |= dict.fromkeys(delivered, link.number)
