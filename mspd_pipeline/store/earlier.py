"""Earlier publications that today's results read.

What is read is recorded in the draft and kept in the store. So deleting a publication from history/ changes
nothing that was computed from it, and an audit recomputes from the same files.
"""

from collections.abc import Collection
from pathlib import Path

from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.domain.months import month_number
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.files import share_file
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.integrity import altered_files, fault_of
from mspd_pipeline.store.manifest import (
    DELIVERIES,
    CarriedResults,
    ChainLink,
    Manifest,
    Opening,
    Snapshot,
    Stored,
)
from mspd_pipeline.store.publishing import RESULTS, result_files
from mspd_pipeline.store.records import LINEAGE, AlteredRecord, digest_of, read_record

CARRIED = ("loan_pd", "forecast_summary", "forecast_curves", "segment_curves")
MONTHS_CARRIED = 12


class Past:
    """A portfolio's publications, as a writer finds them."""

    def __init__(self, draft: Draft) -> None:
        self.draft, self.folder, self.newest = draft, draft.folder, draft.folder.require_published()
        self.links = self.folder.chain(self.newest)
        self.paths = self.folder.held() | {self.links[-1].number: self.folder.newest}

    def record(self, link: ChainLink) -> Manifest:
        path = self.paths[link.number]
        record = read_record(path)
        if digest_of(path) != link.digest:
            raise AlteredRecord(path / LINEAGE, "was altered: later publications record another digest")
        return record

    def month_ends(self) -> list[ChainLink]:
        """The last publication of each month before the draft's last, in the order of publication."""
        manifest = self.draft.manifest
        last = {link.month: link for link in self.links if link.simulated == manifest.simulated}
        earlier = [link for link in last.values() if month_number(link.month) < manifest.last_month]
        return sorted(earlier, key=lambda link: link.number)

    def carry(self, link: ChainLink) -> CarriedResults | None:
        """None if the publication was deleted before anything read it."""
        for manifest in (self.draft.manifest, self.newest):
            for results in manifest.all_carried():
                if results.publication == link and _whole(self.folder, {results.folder: results.stored}):
                    return results
        if link.number not in self.paths:
            return None
        record, workspace = self.record(link), self.draft.workspace()
        for name in result_files(record):
            if name.endswith(".parquet") and Path(name).stem in CARRIED:
                share_file(self.intact_file(link, record, name), workspace / Path(name).name)
        folder = self.draft.seal("earlier_results", workspace)
        return CarriedResults(publication=link, folder=folder, stored=self.draft.manifest.folders[folder])

    def intact_file(self, link: ChainLink, record: Manifest, name: str) -> Path:
        file, published = result_files(record)[name], self.paths[link.number] / name
        for path in (published, self.folder.store / file.stored_as):
            if not fault_of(path, file.digest):
                return path
        raise MspdError(
            f"Nothing was changed, because {published} {fault_of(published, file.digest)}. "
            "Restore it from a backup, or delete that publication."
        )

    def published_part(self, link: ChainLink, record: Manifest, asset: str, into: Path) -> None:
        """Put what an asset published into a workspace, for an asset that has left the store."""
        for name, file in result_files(record).items():
            if file.asset == asset:
                (into / RESULTS / name).unlink(missing_ok=True)
                share_file(self.intact_file(link, record, name), into / RESULTS / name)


def carry_month_ends(draft: Draft) -> None:
    past, first = Past(draft), draft.manifest.last_month - MONTHS_CARRIED
    found = [past.carry(link) for link in past.month_ends() if month_number(link.month) >= first]
    draft.manifest.carried = [results for results in found if results]


def carry_opening(draft: Draft, computed: Collection[str], frozen: Collection[str]) -> None:
    """The last publication of an earlier month, or else the one that the draft replaces."""
    past = Past(draft)
    replaced = [link for link in past.links[-1:] if link.simulated == draft.manifest.simulated]
    openings = (_opening(past, link, computed, frozen) for link in [*reversed(past.month_ends()), *replaced])
    draft.manifest.opening = next(filter(None, openings), None)


def _opening(
    past: Past, link: ChainLink, computed: Collection[str], frozen: Collection[str]
) -> Opening | None:
    draft, folder, kept = past.draft, past.folder, past.newest.opening
    record: Manifest | Opening
    if link.number in past.paths:
        record = past.record(link)
    elif kept and kept.results.publication == link:
        record = kept
    else:
        return None
    delivered = record.only(set(DELIVERIES))
    # A fresh start is the cure for a damaged store. A month-end verifies only what it reads.
    if (draft.manifest.refit and not _whole(folder, delivered.folders)) or not (results := past.carry(link)):
        return None

    sample = ["loan_sample"] if record.restated_from else []  # which then cannot be drawn again
    held = record.only({*DELIVERIES, *computed, *frozen, *sample})
    for asset, name in list(held.assets.items()):
        if asset in DELIVERIES or _whole(folder, {name: held.folders[name]}):
            continue
        del held.assets[asset]
        if asset in frozen:
            if isinstance(record, Opening):
                return None
            past.published_part(link, record, asset, workspace := draft.workspace())
            held.assets[asset] = recovered = draft.seal(asset, workspace, held.folders[name].inputs)
            held.folders[recovered] = draft.manifest.folders[recovered]
    return Opening(
        **dict(held.only({*held.assets, *held.partitions})),
        results=results,
        share=record.share,
        restated_from=record.restated_from if "loan_sample" in held.assets else None,
        development=_development(past, link, record),
    )


def _development(past: Past, link: ChainLink, record: Manifest | Opening) -> Snapshot | None:
    if link.model_version == past.draft.manifest.model_version:
        return None
    fitted_on = record.development or past.newest.development
    return fitted_on and fitted_on.only(set(DELIVERIES))


def _whole(folder: Folder, stored: dict[str, Stored]) -> bool:
    return not altered_files(folder.store, stored)
