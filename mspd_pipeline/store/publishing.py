"""Publishing whole or not at all. One rename into history/ commits; results/ is a copy of the newest."""

import shutil
from pathlib import Path

from mspd_pipeline.months import month_label
from mspd_pipeline.store.files import flush, swap_in
from mspd_pipeline.store.fingerprints import code_hashes, folder_hashes, library_versions
from mspd_pipeline.store.folder import LINEAGE, Folder, now, read_manifest
from mspd_pipeline.store.manifest import DELIVERIES, Holdings, Manifest, Publication

# The part of each stored asset that is published.
RESULTS = "results"


def gather_results(folder: Folder, manifest: Holdings, into: Path) -> None:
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
    staged.rename(folder.history / f"{number:04d}_{month_label(manifest.last_month)}")
    swap_in(copy, folder.results)
    folder.draft_file.unlink(missing_ok=True)
    return manifest


def sync_results(folder: Folder) -> None:
    """Finish a publication that was killed after its commit, or restore a deleted results/."""
    publications = folder.publications()
    shown = folder.results / LINEAGE
    if publications and not (
        shown.exists() and shown.read_bytes() == (publications[-1] / LINEAGE).read_bytes()
    ):
        swap_in(_copy_for_results(folder, publications[-1]), folder.results)


def _copy_for_results(folder: Folder, publication: Path) -> Path:
    """A copy of a publication, with any files that users themselves have left in results/."""
    copy = folder.scratch / "results"
    shutil.copytree(publication, copy)
    earlier = folder.publications()[-2:]
    for path in folder.results.rglob("*"):
        name = path.relative_to(folder.results)
        if path.is_file() and not any((ours / name).exists() for ours in (copy, *earlier)):
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, copy / name)
    flush(copy)
    return copy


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
