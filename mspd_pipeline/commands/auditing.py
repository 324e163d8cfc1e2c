"""`mspd audit`: verify the published results, print their lineage, and write the lineage page."""

from argparse import Namespace

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.audit.reproduce import reproduce
from mspd_pipeline.audit.trace import trace
from mspd_pipeline.audit.verify import Audit, verify
from mspd_pipeline.commands.options import progress
from mspd_pipeline.report.lineage import write_lineage
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.publishing import left_unfinished, sync_results

_FILES_SHOWN = 20


def audit(arguments: Namespace) -> int:
    folder = Folder.open(arguments.dir)
    if left_unfinished(folder):
        with folder.lock("mspd audit", progress):
            sync_results(folder)
    manifest = folder.require_published()
    found = verify(folder, manifest, GRAPH)
    if found.problems and folder.require_published().publication != manifest.publication:
        return audit(arguments)  # a writer published meanwhile
    if arguments.reproduce and not found.problems:
        _reproduce(folder, arguments.scheduler, found)

    lineage, page = trace(folder, manifest, found, GRAPH), folder.root / "lineage.html"
    for name, value in lineage.about.items():
        print(f"{name:17}{value}")
    print("\nInput files")
    for file in lineage.files.head(_FILES_SHOWN).itertuples():
        print(f"  {file.sha256}  {file.file} ({', '.join(filter(None, [file.kind, file.months]))})")
    if len(lineage.files) > _FILES_SHOWN:
        print(f"  and {len(lineage.files) - _FILES_SHOWN:,} more, on the lineage page")
    print("\nAssets")
    for asset in lineage.assets.itertuples():
        print(f"  {asset.asset:22}{asset.status:9}{asset.data_version}  {asset.created}")
    try:
        write_lineage(lineage, page)
        print(f"\nLineage page: {page}")
    except OSError as error:
        found.notes.append(f"The lineage page could not be written: {error.strerror}.")
    for note in found.notes:
        print(f"Note: {note}")
    if found.problems:
        print("\nAudit FAILED", *found.problems, sep="\n  ")
        return 1
    print(f"\nAudit passed: {found.files:,} files have their recorded hashes, and no asset is stale.")
    return 0


def _reproduce(folder: Folder, scheduler: str | None, found: Audit) -> None:
    with writing(folder, "mspd audit") as draft:
        draft.scheduler = scheduler
        differences, compared = reproduce(draft, GRAPH)
    found.problems += differences
    if not differences:
        found.notes.append(
            f"Reproduced: all {compared} result files match when recomputed from the stored panel."
        )
