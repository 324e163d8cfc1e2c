"""Publishing whole or not at all. One rename into history/ commits; results/ is a copy of the newest."""

import shutil
from pathlib import Path

from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.store.files import flush, swap_in
from mspd_pipeline.store.fingerprints import code_hashes, folder_hashes, library_versions
from mspd_pipeline.store.folder import LINEAGE, Folder, now, publication_number, read_manifest
from mspd_pipeline.store.integrity import Altered, check_files
from mspd_pipeline.store.manifest import DELIVERIES, Manifest, Publication, Snapshot

# The part of each stored asset that is published.
RESULTS = "results"


def gather_results(folder: Folder, manifest: Snapshot, into: Path) -> None:
    for name in manifest.assets.values():
        if (folder.store / name / RESULTS).is_dir():
            shutil.copytree(folder.store / name / RESULTS, into, dirs_exist_ok=True)


def publish(folder: Folder, draft: Manifest, command: str, run_id: str) -> Manifest:
    staged = folder.scratch / "publication"
    gather_results(folder, draft, staged)
    number = draft.publication.number + 1 if draft.publication else 1
    manifest = draft.model_copy(deep=True)
    manifest.refit = False
    manifest.folders = {name: manifest.folders[name] for name in sorted(manifest.folders_in_use())}
    manifest.publication = Publication(
        number=number,
        created=now(),
        run_id=run_id,
        command=command,
        code=code_hashes(),
        libraries=library_versions(),
        files=folder_hashes(staged),
    )
    (staged / LINEAGE).write_text(manifest.model_dump_json(indent=1), encoding="utf-8")
    flush(staged)
    # Copied before the commit, so that a full disk leaves both as they were.
    copy = _copy_for_results(folder, staged)
    folder.history.mkdir(exist_ok=True)
    staged.rename(folder.history / _history_name(number, manifest))
    swap_in(copy, folder.results)
    folder.draft_file.unlink(missing_ok=True)
    return manifest


def left_unfinished(folder: Folder) -> bool:
    """Whether a writer was killed after its commit, before its copy took the place of results/."""
    return is_newest(folder, folder.scratch / RESULTS) and not is_newest(folder, folder.results)


def sync_results(folder: Folder) -> None:
    """Finish a publication that was killed after its commit, or restore a deleted results/."""
    if left_unfinished(folder):
        swap_in(folder.scratch / RESULTS, folder.results)
    shutil.rmtree(folder.scratch, ignore_errors=True)
    publications = folder.publications()
    if publications and not is_newest(folder, folder.results):
        _require_newest_kept(folder, publications[-1])
        swap_in(_copy_for_results(folder, publications[-1]), folder.results)


def restore_results(folder: Folder) -> list[Altered]:
    """Put back the published files that were edited or deleted in results/, and say which."""
    publication = folder.require_published().publication
    assert publication is not None
    altered = check_files(folder.root, RESULTS, publication.files)
    if altered:
        newest = folder.publications()[-1:]
        if not newest or check_files(folder.history, newest[0].name, publication.files):
            raise MspdError(
                f"{RESULTS}/{altered[0].file} {altered[0].fault}, and history/ has no whole copy. "
                "Restore the folder from a backup. `mspd audit` lists every fault."
            )
        swap_in(_copy_for_results(folder, newest[0]), folder.results)
    return altered


def is_newest(folder: Folder, copy: Path) -> bool:
    publications, record = folder.publications(), copy / LINEAGE
    return (
        bool(publications)
        and record.exists()
        and record.read_bytes() == (publications[-1] / LINEAGE).read_bytes()
    )


def _require_newest_kept(folder: Folder, newest: Path) -> None:
    """Going on from an older publication would delete the deliveries made since."""
    try:
        shown = read_manifest(folder.results / LINEAGE)
    except MspdError:
        return
    if shown.publication and shown.publication.number > publication_number(newest):
        name = _history_name(shown.publication.number, shown)
        raise MspdError(
            f"{folder.history / name} is missing. Copy {folder.results} to that name, and try again."
        )


def _history_name(number: int, manifest: Manifest) -> str:
    return f"{number:04d}_{month_label(manifest.last_month)}"


def _copy_for_results(folder: Folder, publication: Path) -> Path:
    """A copy of a publication, with any files that users themselves have left in results/."""
    copy = folder.scratch / "copying"
    shutil.copytree(publication, copy)
    earlier = folder.publications()[-2:]
    for path in folder.results.rglob("*"):
        name = path.relative_to(folder.results)
        if path.is_file() and not any((ours / name).exists() for ours in (copy, *earlier)):
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, copy / name)
    flush(copy)
    return copy.rename(folder.scratch / RESULTS)  # under this name it is always whole


def sweep_store(folder: Folder) -> None:
    """Delete computed assets that nothing uses any more. A published delivery is kept for good."""
    current = [folder.published(), read_manifest(folder.draft_file) if folder.draft_file.exists() else None]
    kept = {name for manifest in current if manifest for name in manifest.all_folders()}
    unused = [path for path in folder.store.glob("*/*") if f"{path.parent.name}/{path.name}" not in kept]
    for publication in folder.publications():
        if any(path.parent.name in DELIVERIES for path in unused):
            lineage = (publication / LINEAGE).read_text(encoding="utf-8")
            unused = [p for p in unused if p.parent.name not in DELIVERIES or p.name not in lineage]
    for path in unused:
        shutil.rmtree(path, ignore_errors=True)
