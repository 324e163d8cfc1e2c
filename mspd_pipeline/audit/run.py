"""A whole audit, for the command and the job alike."""

import re
from collections.abc import Callable
from pathlib import Path

from mspd_pipeline.audit.outcome import Audit
from mspd_pipeline.audit.reproduce import reproduce_results
from mspd_pipeline.audit.trace import trace
from mspd_pipeline.audit.verify import verify
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.portfolio.freshness import AssetGraph
from mspd_pipeline.report.lineage import write_lineage
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.files import discard
from mspd_pipeline.store.folder import MARKER, Folder
from mspd_pipeline.store.records import AlteredRecord, digest_of
from mspd_pipeline.store.results_copy import left_unfinished, sync_results


def run_audit(
    root: Path,
    graph: AssetGraph,
    *,
    reproduce: bool = False,
    digest: str | None = None,
    scheduler: str | None = None,
    on_wait: Callable[[str], None] = lambda line: None,
) -> Audit:
    if digest is not None and not re.fullmatch("[0-9a-f]{64}", digest := digest.strip().lower()):
        raise InputError(f'"{digest}" is not a digest. Give all 64 characters that `mspd audit` printed.')
    if (root / MARKER).exists():
        discard(Folder(root).audit_page)  # first, so that an audit that stops halfway leaves no old verdict
    folder = Folder.open(root)
    try:
        if left_unfinished(folder):
            with folder.lock("mspd audit", on_wait):
                sync_results(folder)
        audit = _audit_newest(folder, graph, reproduce, digest, scheduler)
    except AlteredRecord as error:
        audit = Audit([f"{error.path.relative_to(folder.root).as_posix()} {error.fault}."])
    _write_page(folder, audit)
    return audit


def _audit_newest(
    folder: Folder, graph: AssetGraph, reproduce: bool, digest: str | None, scheduler: str | None
) -> Audit:
    newest, manifest = folder.newest, folder.require_published()
    audit = verify(folder, manifest, graph, digest)
    if reproduce and not audit.problems:
        with writing(folder, "mspd audit") as draft:
            draft.scheduler = scheduler
            reproduce_results(audit, draft, graph)
    if folder.newest != newest:  # a writer published meanwhile
        return _audit_newest(folder, graph, reproduce, digest, scheduler)
    audit.digest = digest_of(newest)
    audit.lineage = trace(folder, manifest, audit, graph)
    return audit


def _write_page(folder: Folder, audit: Audit) -> None:
    try:
        if audit.lineage:
            write_lineage(audit.lineage, folder.audit_page)
            audit.page = folder.audit_page
    except OSError as error:
        audit.notes.append(f"The lineage page could not be written: {error.strerror}.")
    if audit.problems and not audit.page and folder.audit_page.exists():
        audit.problems.append(
            f"{folder.audit_page} is an earlier audit's, and could not be removed. Ignore it."
        )
