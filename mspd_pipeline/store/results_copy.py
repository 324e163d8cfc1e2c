"""results/, the copy of the newest publication that people open, edit and leave their own files in.

It is replaced whole. While a program holds one of its files it stays whole but old, and says so.
"""

import errno
import os
from contextlib import suppress
from pathlib import Path

from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.store.files import copy_file, discard, flush, names_in, swap_in
from mspd_pipeline.store.fingerprints import file_hash
from mspd_pipeline.store.folder import Folder, publication_number
from mspd_pipeline.store.integrity import Altered, check_files
from mspd_pipeline.store.records import LINEAGE, SEAL, AlteredRecord, link_to, read_record

OUT_OF_DATE = "OUT_OF_DATE.txt"
_WHOLE_COPY = "results-"
_EXCEL_LOCK = "~$"
_IN_USE = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)


def is_newest(folder: Folder, copy: Path) -> bool:
    record = copy / LINEAGE
    return record.exists() and record.read_bytes() == (folder.newest / LINEAGE).read_bytes()


def shown_results(folder: Folder) -> Path:
    """Where to send a reader for the newest results."""
    return folder.results if is_newest(folder, folder.results) else folder.newest


def out_of_date_warning(folder: Folder) -> str:
    return (
        "results/ still holds an earlier publication, whole, because a program has one of its files open. "
        f"The newest is in history/{folder.newest.name}. Close the file, and run `mspd refresh`."
    )


def prepare_copy(folder: Folder, publication: Path) -> Path | None:
    """A copy of a publication, with the users' own files in results/. None if one of those is held."""
    copy, ours = folder.new_scratch(), names_in(publication)
    for name in ours:
        copy_file(publication / name, copy / name)
    try:
        for name in set(users_files(folder)) - set(ours):
            copy_file(folder.results / name, copy / name)
            seen = (folder.results / name).stat()
            os.utime(copy / name, ns=(seen.st_atime_ns, seen.st_mtime_ns))
    except PermissionError:
        return None
    flush(copy)
    return copy.rename(copy.with_name(_WHOLE_COPY + copy.name))


def users_files(folder: Folder) -> list[str]:
    try:
        shown = read_record(folder.results).publication
        ours = set(shown.files if shown else ())
    except AlteredRecord:
        ours = {name for path in folder.publications()[-2:] for name in names_in(path)}
    ours |= {LINEAGE, SEAL, OUT_OF_DATE}
    found = names_in(folder.results)
    return [name for name in found if name not in ours and not Path(name).name.startswith(_EXCEL_LOCK)]


def put_in_place(folder: Folder, copy: Path | None) -> bool:
    """False if a file in results/ is held."""
    if copy:
        try:
            swap_in(copy, folder.results)
            return True
        except OSError as error:
            if error.errno not in _IN_USE and not isinstance(error, PermissionError):
                raise
    if not is_newest(folder, folder.results):
        with suppress(OSError):
            (folder.results / OUT_OF_DATE).write_text(f"{out_of_date_warning(folder)}\n", encoding="utf-8")
    return False


def unplaced_copy(folder: Folder) -> Path | None:
    """The copy of a writer that was killed after its commit. It may alone hold the users' own files."""
    if is_newest(folder, folder.results) or (folder.results / OUT_OF_DATE).exists():
        return None
    return next((copy for copy in folder.scratch.glob(f"{_WHOLE_COPY}*") if is_newest(folder, copy)), None)


def left_unfinished(folder: Folder) -> bool:
    """Whether a kill or an open file kept the newest publication from results/."""
    return (folder.results / OUT_OF_DATE).exists() or unplaced_copy(folder) is not None


def sync_results(folder: Folder) -> None:
    """Bring results/ up to the newest publication. The caller holds the lock."""
    if not folder.results.exists() and (copy := unplaced_copy(folder)):
        put_in_place(folder, copy)
    discard(folder.scratch)
    if folder.publications() and not is_newest(folder, folder.results):
        read_record(folder.newest)  # an altered record must not replace a sound one
        _require_newest_kept(folder)
        put_in_place(folder, prepare_copy(folder, folder.newest))
        discard(folder.scratch)


def restore_results(folder: Folder) -> list[Altered]:
    """Put back the published files that were edited or deleted in results/, and say which."""
    publication = folder.require_published().publication
    assert publication is not None
    if not is_newest(folder, folder.results):
        return []
    hashes = publication.files
    if (folder.newest / SEAL).exists():
        hashes = hashes | {SEAL: file_hash(folder.newest / SEAL)}
    if altered := check_files(folder.root, folder.results.name, hashes):
        first = f"results/{altered[0].file} {altered[0].fault}"
        if check_files(folder.newest, "", hashes):
            raise MspdError(
                f"{first}, and history/ has no whole copy. "
                "Restore the folder from a backup. `mspd audit` lists every fault."
            )
        if not put_in_place(folder, prepare_copy(folder, folder.newest)):
            raise MspdError(f"{first}, and a program has a file there open. Close it, and try again.")
    return altered


def _require_newest_kept(folder: Folder) -> None:
    """Going on from an older publication would delete the deliveries made since."""
    try:
        shown = link_to(folder.results, read_record(folder.results))
    except AlteredRecord:
        return
    if folder.publications() and shown.number > publication_number(folder.newest):
        raise MspdError(
            f"{folder.history / shown.name} is missing. Copy {folder.results} to that name, and try again."
        )
