"""`mspd audit`: verify the published results, print their lineage, and write the lineage page."""

from argparse import Namespace

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.audit.run import run_audit
from mspd_pipeline.commands.options import progress
from mspd_pipeline.report.lineage import Lineage

_FILES_SHOWN = 20


def audit(arguments: Namespace) -> int:
    found = run_audit(
        arguments.dir,
        GRAPH,
        reproduce=arguments.reproduce,
        digest=arguments.digest,
        scheduler=arguments.scheduler,
        on_wait=progress,
    )
    if found.lineage:
        _print_lineage(found.lineage)
    if found.page:
        print(f"\nLineage page: {found.page}")
    for note in found.notes:
        print(f"Note: {note}")
    if found.problems:
        print("\nAudit FAILED", *found.problems, sep="\n  ")
        return 1
    print(f"\nAudit passed: {found.files:,} files have their recorded hashes, and no asset is stale.")
    print(f"Digest: {found.digest}")
    print("Keep it outside the folder. `mspd audit --digest DIGEST` checks it, after later publications too.")
    return 0


def _print_lineage(lineage: Lineage) -> None:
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
