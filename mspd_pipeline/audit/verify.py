"""Rechecking every hash and version behind the published results."""

from mspd_pipeline.audit.outcome import Audit
from mspd_pipeline.audit.publications import check_publications
from mspd_pipeline.domain.installed import code_hashes, library_versions
from mspd_pipeline.domain.months import describe_months
from mspd_pipeline.portfolio.freshness import AssetGraph, stale_assets
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.inbox import waiting_files
from mspd_pipeline.store.integrity import altered_files, forget_verified
from mspd_pipeline.store.manifest import DELIVERIES, PANEL_DELIVERY, Manifest


def verify(folder: Folder, manifest: Manifest, graph: AssetGraph, kept_digest: str | None = None) -> Audit:
    audit = Audit()
    forget_verified()
    _check_store(audit, folder, manifest, check_publications(audit, folder, manifest, kept_digest))
    _check_freshness(audit, manifest, graph)
    _check_frozen(audit, manifest, graph)
    for asset, name in manifest.assets.items():
        warned = manifest.folders[name].warnings.items()
        audit.notes += [f"{asset} has a warning from {check}. {detail}" for check, detail in warned]
    if waiting := list(waiting_files(folder.inbox)):
        audit.notes.append(
            f"The inbox holds files that are not in the results: {', '.join(f.name for f in waiting)}."
        )
    return audit


def _check_store(audit: Audit, folder: Folder, manifest: Manifest, records: list[Manifest]) -> None:
    folders = {
        name: stored
        for record in records
        for name, stored in record.all_folders().items()
        if stored.asset in DELIVERIES or name in manifest.retained
    } | manifest.all_folders()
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
    audit.problems += [f"{name} is not the code that computed the results." for name in edited]
    stale = stale_assets(graph, manifest)
    for asset in stale:
        audit.statuses.setdefault(asset.name, "stale")
        reasons = [reason for reason in asset.changed_inputs(manifest) if not reason.endswith("code")]
        if reasons and not edited:  # other code has other inputs, which says nothing about the data
            audit.problems.append(
                f"{asset.name} is stale for {describe_months(asset.stale_months(manifest))}."
                if asset.monthly
                else f"{asset.name} is stale: {', '.join(reasons)} changed after it was computed."
            )
    if stale:
        audit.problems.append(
            f"Stale: {', '.join(asset.name for asset in stale)}. `mspd refresh` recomputes them."
        )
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
