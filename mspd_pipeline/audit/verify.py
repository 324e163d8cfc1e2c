"""Rechecking every hash and version behind the published results."""

from dataclasses import dataclass, field
from pathlib import Path

from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.domain.months import describe_months
from mspd_pipeline.portfolio.freshness import AssetGraph, stale_assets
from mspd_pipeline.store.fingerprints import code_hashes, library_versions
from mspd_pipeline.store.folder import LINEAGE, Folder, publication_number, read_manifest
from mspd_pipeline.store.inbox import Inbox
from mspd_pipeline.store.integrity import altered_files, check_files
from mspd_pipeline.store.manifest import DELIVERIES, PANEL_DELIVERY, Manifest, Stored
from mspd_pipeline.store.publishing import RESULTS, is_newest


@dataclass
class Audit:
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    statuses: dict[str, str] = field(default_factory=dict)  # of the assets that are not fresh
    files: int = 0

    def fault(self, asset: str, status: str, problem: str) -> None:
        self.statuses.setdefault("raw_loan_panel" if asset == PANEL_DELIVERY else asset, status)
        self.problems.append(problem)


def verify(folder: Folder, manifest: Manifest, graph: AssetGraph) -> Audit:
    audit = Audit()
    _check_results(audit, folder, manifest)
    _check_store(audit, folder, manifest)
    _check_freshness(audit, manifest, graph)
    _check_frozen(audit, manifest, graph)
    for asset, name in manifest.assets.items():
        warned = manifest.folders[name].warnings.items()
        audit.notes += [f"{asset} has a warning from {check}. {detail}" for check, detail in warned]
    if waiting := Inbox.look(folder.inbox).files:
        audit.notes.append(
            f"The inbox holds files that are not in the results: {', '.join(f.name for f in waiting)}."
        )
    return audit


def _published_by(manifest: Manifest) -> dict[str, tuple[str, str]]:
    """Each result file's asset and hash, as recorded when the asset was computed."""
    return {
        name.removeprefix(f"{RESULTS}/"): (asset, digest)
        for asset, folder in manifest.assets.items()
        for name, digest in manifest.folders[folder].files.items()
        if name.startswith(f"{RESULTS}/")
    }


def _check_results(audit: Audit, folder: Folder, manifest: Manifest) -> None:
    publications = folder.publications()
    assert manifest.publication is not None
    if gone := sorted(
        set(range(1, manifest.publication.number + 1)) - set(map(publication_number, publications))
    ):
        audit.notes.append(f"history/ no longer holds publication {', '.join(map(str, gone))}.")
    if publications and not is_newest(folder, folder.results):
        audit.problems.append(
            f"{RESULTS}/{LINEAGE} is not that of the last publication, history/{publications[-1].name}. "
            "`mspd refresh` restores results/ from it."
        )
    for place, recorded in [
        (folder.results, manifest),
        *((path, _record(audit, path)) for path in publications),
    ]:
        if recorded is None or recorded.publication is None:
            continue
        made, name = _published_by(recorded), place.relative_to(folder.root).as_posix()
        if {file: digest for file, (_, digest) in made.items()} != recorded.publication.files:
            audit.problems.append(f"{name}/{LINEAGE} was altered: its hashes of the results disagree.")
        audit.files += len(made)
        for altered in check_files(folder.root, name, {file: digest for file, (_, digest) in made.items()}):
            asset = made[altered.file][0] if place == folder.results else ""
            audit.fault(asset, "altered", f"{name}/{altered.file} {altered.fault}.")
    ours = {*_published_by(manifest), LINEAGE}
    found = [
        path.relative_to(folder.results).as_posix() for path in folder.results.rglob("*") if path.is_file()
    ]
    if foreign := sorted(set(found) - ours):
        audit.notes.append(
            f"Not written by mspd, and not audited: {', '.join(f'{RESULTS}/{f}' for f in foreign)}."
        )


def _record(audit: Audit, publication: Path) -> Manifest | None:
    try:
        return read_manifest(publication / LINEAGE)
    except MspdError as error:
        audit.problems.append(str(error))
        return None


def _check_store(audit: Audit, folder: Folder, manifest: Manifest) -> None:
    folders: dict[str, Stored] = manifest.all_folders()
    for publication in folder.publications()[:-1]:
        earlier = _record(Audit(), publication)
        folders |= {
            name: f for name, f in (earlier.folders if earlier else {}).items() if f.asset in DELIVERIES
        }
    audit.files += sum(len(stored.files) for stored in folders.values())
    for altered in altered_files(folder.store, folders):
        asset = folders[altered.folder].asset
        months = [month for month, part in manifest.months(asset).items() if part.folder == altered.folder]
        name = "raw_loan_panel" if asset == PANEL_DELIVERY else asset
        holds = f" It holds {name} for {describe_months(months)}." if months else ""
        audit.fault(asset, "altered", f"store/{altered.folder}/{altered.file} {altered.fault}.{holds}")


def _check_freshness(audit: Audit, manifest: Manifest, graph: AssetGraph) -> None:
    assert manifest.publication is not None
    then, now = manifest.publication.code, code_hashes()
    edited = [name for name in then | now if then.get(name) != now.get(name)]
    for name in edited:
        audit.problems.append(
            f"{name} is not the code that computed the results. `mspd refresh` recomputes them."
        )
    stale = stale_assets(graph, manifest)
    for asset in stale:
        audit.statuses.setdefault(asset.name, "stale")
        reasons = [reason for reason in asset.changed_inputs(manifest) if not reason.endswith("code")]
        if asset.monthly and reasons and not edited:
            audit.problems.append(
                f"{asset.name} is stale for {describe_months(asset.stale_months(manifest))}."
            )
        elif reasons and not asset.monthly:
            audit.problems.append(
                f"{asset.name} is stale: {', '.join(reasons)} changed after it was computed."
            )
    if stale:
        audit.problems.append(f"Stale: {', '.join(asset.name for asset in stale)}.")
    then, now = manifest.publication.libraries, library_versions()
    if moved := [
        f"{name} {then[name]} (now {now.get(name)})" for name in then if then[name] != now.get(name)
    ]:
        audit.notes.append(f"The results were computed with {', '.join(moved)}.")


def _check_frozen(audit: Audit, manifest: Manifest, graph: AssetGraph) -> None:
    """Frozen models are meant to lag the data, so that is said but is no fault."""
    assert manifest.development is not None
    model, fitted, held = (
        f"Model version {manifest.model_version}",
        manifest.development.months(),
        manifest.months(),
    )
    if later := set(held) - set(fitted):
        audit.notes.append(f"{model} is frozen, and was fitted without {describe_months(later)}.")
    if restated := [
        month for month in fitted if month not in held or held[month].version != fitted[month].version
    ]:
        audit.notes.append(f"{model} was fitted before {describe_months(restated)} was restated.")
    if any(asset.outdated_code(manifest) for asset in graph.values()):
        audit.notes.append(f"{model} was fitted by other code than is installed, and is kept as approved.")
