"""Publishing whole or not at all. One rename into history/ commits it."""

from pathlib import Path
from typing import NamedTuple

from mspd_pipeline.domain.installed import code_hashes, library_versions
from mspd_pipeline.domain.signals import raise_if_stopped
from mspd_pipeline.store.files import copy_file, discard, flush, share_file
from mspd_pipeline.store.folder import FORMAT, Folder, now
from mspd_pipeline.store.integrity import fault_of, verified
from mspd_pipeline.store.manifest import DELIVERIES, Manifest, Publication, Snapshot
from mspd_pipeline.store.records import link_to, read_manifest, write_record
from mspd_pipeline.store.results_copy import prepare_copy, put_in_place

# The part of each stored asset that is published.
RESULTS = "results"


class ResultFile(NamedTuple):
    asset: str
    stored_as: str  # under store/
    digest: str


def result_files(snapshot: Snapshot) -> dict[str, ResultFile]:
    """By published name, with the hash that each had when its asset was computed."""
    return {
        name.removeprefix(f"{RESULTS}/"): ResultFile(asset, f"{folder}/{name}", digest)
        for asset, folder in snapshot.assets.items()
        for name, digest in snapshot.folders[folder].files.items()
        if name.startswith(f"{RESULTS}/")
    }


def gather_results(folder: Folder, manifest: Snapshot, into: Path) -> None:
    for name, file in result_files(manifest).items():
        copy_file(verified(folder.store / file.stored_as, file.digest), into / name)


def publish(folder: Folder, draft: Manifest, command: str, run_id: str) -> Manifest:
    previous, manifest, staged = folder.published(), draft.model_copy(deep=True), folder.new_scratch()
    chain = folder.chain(previous) if previous else []
    manifest.format, manifest.refit = FORMAT, False
    manifest.folders = {name: manifest.folders[name] for name in sorted(manifest.folders_in_use())}
    manifest.retained = _retained(folder, previous, manifest) if previous else {}
    manifest.publication = Publication(
        number=chain[-1].number + 1 if chain else 1,
        created=now(),
        run_id=run_id,
        command=command,
        code=code_hashes(),
        libraries=library_versions(),
        files={name: file.digest for name, file in sorted(result_files(manifest).items())},
        chain=chain,
    )
    _stage(folder, manifest, staged)
    write_record(staged, manifest)
    flush(staged)
    copy = prepare_copy(folder, staged)  # before the commit, so that a full disk leaves both as they were
    raise_if_stopped()
    folder.mark_format()
    folder.history.mkdir(exist_ok=True)
    discard(folder.audit_page)  # its verdict was on the publication before
    staged.rename(folder.history / link_to(staged, manifest).name)
    put_in_place(folder, copy)
    folder.draft_file.unlink(missing_ok=True)
    return manifest


def _stage(folder: Folder, manifest: Manifest, staged: Path) -> None:
    """A file that the last publication has, or the last with these models, takes no more space."""
    same_models = [link for link in manifest.chain if link.model_version == manifest.model_version]
    earlier = [folder.history / link.name for link in manifest.chain[-1:] + same_models[-1:]]
    for name, file in result_files(manifest).items():
        source = verified(folder.store / file.stored_as, file.digest)
        if twin := next(
            (path / name for path in earlier if _is_twin(path / name, source, file.digest)), None
        ):
            share_file(twin, staged / name)
        else:
            copy_file(source, staged / name)


def _is_twin(path: Path, source: Path, digest: str) -> bool:
    return path.is_file() and path.stat().st_size == source.stat().st_size and not fault_of(path, digest)


def _retained(folder: Folder, previous: Manifest, manifest: Manifest) -> dict[str, int]:
    """Superseded deliveries are evidence, and a superseded model version may be restored."""
    assert previous.publication is not None
    held, in_use = previous.all_folders(), manifest.all_folders()
    superseded = {name for name, stored in held.items() if stored.asset in DELIVERIES and name not in in_use}
    if previous.model_version != manifest.model_version:
        superseded |= {name for name, stored in held.items() if stored.frozen is not False}
        for snapshot in filter(
            None, [previous.only({"loan_sample"}), previous.development, previous.backtested]
        ):
            superseded |= snapshot.folders_in_use()
    retained = previous.retained | dict.fromkeys(sorted(superseded), previous.publication.number)
    return {name: number for name, number in retained.items() if (folder.store / name).exists()}


def sweep_store(folder: Folder) -> None:
    """Delete what neither the newest publication, an unfinished draft nor a retained record needs."""
    published, oldest = folder.published(), min(folder.held(), default=0)
    current = [published, read_manifest(folder.draft_file) if folder.draft_file.exists() else None]
    kept = {name for manifest in current if manifest for name in manifest.all_folders()}
    kept |= {name for name, last in (published.retained if published else {}).items() if last >= oldest}
    for path in folder.store.glob("*/*"):
        if f"{path.parent.name}/{path.name}" not in kept:
            discard(path)
