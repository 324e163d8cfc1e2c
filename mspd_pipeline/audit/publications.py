"""Checking each publication against its record, and the records against one another."""

from pathlib import Path

import pandas as pd

from mspd_pipeline.audit.outcome import Audit
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.store.files import names_in
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.integrity import check_files
from mspd_pipeline.store.manifest import ChainLink, Manifest
from mspd_pipeline.store.publishing import result_files
from mspd_pipeline.store.records import LINEAGE, SEAL, AlteredRecord, link_to, read_record
from mspd_pipeline.store.results_copy import OUT_OF_DATE, is_newest, out_of_date_warning, users_files
from mspd_pipeline.store.tables import read_parquet

_SLOWEST_COMMIT = pd.Timedelta(hours=6)  # from the report's date to the record's


def check_publications(
    audit: Audit, folder: Folder, newest: Manifest, kept_digest: str | None
) -> list[Manifest]:
    """Returns the records in history/ that can be trusted."""
    links, records = folder.chain(newest), []
    for path in folder.publications():
        if record := _check_publication(audit, folder, path, links):
            records.append(record)
            if foreign := sorted(set(names_in(path)) - {*result_files(record), LINEAGE, SEAL}):
                _note_foreign(audit, f"history/{path.name}", foreign)
    _check_results_copy(audit, folder, links)
    _note_deleted(audit, folder, links)
    if kept_digest is not None:
        _check_kept_digest(audit, folder, links, kept_digest)
    return records


def _check_publication(audit: Audit, folder: Folder, path: Path, links: list[ChainLink]) -> Manifest | None:
    name = path.relative_to(folder.root).as_posix()
    try:
        record = read_record(path)
    except AlteredRecord as error:
        audit.problems.append(f"{name}/{error.path.name} {error.fault}.")
        return None
    assert record.publication is not None
    link, made = link_to(path, record), result_files(record)
    hashes = {file: stored.digest for file, stored in made.items()}
    audit.files += len(hashes)
    altered = check_files(folder.root, name, hashes)
    for file in altered:
        asset = made[file.file].asset if path == folder.results else ""
        audit.fault(asset, "altered", f"{name}/{file.file} {file.fault}.")

    faults = [] if altered else _against_its_tables(path, record)
    if link not in links:
        faults.append(f"it is not the publication {link.number} that the newest record vouches for")
    elif record.format > 1 and record.chain != links[: links.index(link)]:
        faults.append("it follows other publications than the newest record lists")
    if hashes != record.publication.files:
        faults.append("its hashes of the results disagree")
    if path != folder.results and path.name != link.name:
        faults.append(f"it belongs in history/{link.name}")
    audit.problems += [f"{name}/{LINEAGE} was altered: {fault}." for fault in faults]
    return None if faults else record


def _against_its_tables(path: Path, record: Manifest) -> list[str]:
    """What the report also says. This holds for format 1 too, and after a digest was made anew."""
    assert record.publication is not None
    try:
        run = read_parquet(path / "tables" / "run.parquet").iloc[0]
        summary = read_parquet(path / "tables" / "forecast_summary.parquet").set_index("scenario")
        month_end = record.month_ends[month_label(record.last_month)].model_dump()
        delay = pd.Timestamp(record.publication.created) - pd.Timestamp(run["created"])
    except (OSError, KeyError, ValueError, TypeError):
        return ["it does not describe its tables"]
    totals = summary.reindex([WEIGHTED]).iloc[0]
    agree = {
        "model version": record.model_version == month_end.pop("model_version") == run["model_version"],
        '"simulated" mark': record.simulated == run["simulated"],
        "date": -_SLOWEST_COMMIT <= delay <= _SLOWEST_COMMIT,
        "month-end PD or ECL": all(
            value == (None if pd.isna(totals[name]) else totals[name]) for name, value in month_end.items()
        ),
    }
    return [f"its {what} is not that of the published tables" for what, same in agree.items() if not same]


def _check_results_copy(audit: Audit, folder: Folder, links: list[ChainLink]) -> None:
    _check_publication(audit, folder, folder.results, links)
    if not is_newest(folder, folder.results):
        if (folder.results / OUT_OF_DATE).exists():
            audit.notes.append(out_of_date_warning(folder))
        else:
            audit.problems.append(
                f"results/{LINEAGE} is not that of the last publication, history/{folder.newest.name}. "
                "`mspd refresh` restores results/ from it."
            )
    if foreign := users_files(folder):
        _note_foreign(audit, "results", foreign)


def _note_foreign(audit: Audit, place: str, files: list[str]) -> None:
    audit.notes.append(f"Not written by mspd, and not audited: {', '.join(f'{place}/{f}' for f in files)}.")


def _note_deleted(audit: Audit, folder: Folder, links: list[ChainLink]) -> None:
    known = {link.number: f" ({link.name}, model version {link.model_version})" for link in links}
    if gone := sorted(set(range(1, links[-1].number + 1)) - set(folder.held())):
        named = ", ".join(f"{number}{known.get(number, '')}" for number in gone)
        audit.notes.append(f"Deleted: history/ no longer holds publication {named}.")


def _check_kept_digest(audit: Audit, folder: Folder, links: list[ChainLink], digest: str) -> None:
    link = next((link for link in links if link.digest == digest), None)
    if link is None:
        audit.problems.append(
            f"The digest {digest} is that of no publication here. "
            "The history was rewritten or cut short, or this is another portfolio."
        )
        return
    later = ", ".join(after.name for after in links if after.number > link.number)
    found = f"The digest given is that of publication {link.name}"
    if link.number not in folder.held() and later:
        found += ", which has been deleted, so only the later records say so"
    audit.notes.append(f"{found}. Published since: {later}." if later else f"{found}, the newest.")
