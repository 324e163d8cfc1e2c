"""Every field of every record is covered, and one digest vouches for the whole history."""

import hashlib
import json
import shutil
from functools import reduce
from operator import getitem
from unittest import mock

import pytest

from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.records import AlteredRecord, read_record
from mspd_pipeline_tests.commands.small_book import AFTER, FITTED_TO, NEXT
from mspd_pipeline_tests.portfolios import mspd

FIRST, SECOND = f"history/0001_{FITTED_TO}", f"history/0002_{NEXT}"
EDITS = {
    "model version": (["model_version"], 7),
    "date": (["publication", "created"], "2001-01-01 00:00:00 UTC"),
    '"simulated" mark': (["simulated"], True),
    "month-end PD or ECL": (["month_ends", NEXT, "ecl"], 1.0),
}


@pytest.fixture
def copy(refreshed, tmp_path):
    return shutil.copytree(refreshed, tmp_path / "portfolio", ignore=shutil.ignore_patterns("dagster"))


def digest(publication):
    return hashlib.sha256((publication / "lineage.json").read_bytes()).hexdigest()


def edit(publication, place, value, seal_again=False):
    record = json.loads((publication / "lineage.json").read_bytes())
    reduce(getitem, place[:-1], record)[place[-1]] = value
    (publication / "lineage.json").write_text(json.dumps(record))
    if seal_again:
        (publication / "lineage.sha256").write_text(f"{digest(publication)}  lineage.json\n")


def failure(folder, *options):
    return mspd("audit", *options, "--dir", folder, expect=1).out.partition("Audit FAILED")[2]


def test_no_byte_of_a_record_can_change(copy):
    path = copy / SECOND / "lineage.json"
    written = path.read_bytes()
    for place in range(0, len(written), len(written) // 40):
        path.write_bytes(written[:place] + bytes([written[place] ^ 1]) + written[place + 1 :])
        with pytest.raises(AlteredRecord):
            read_record(path.parent)


def test_an_edited_record_fails_takes_the_passed_page_away_and_is_never_built_on(book, copy):
    mspd("audit", "--dir", copy)
    assert "The audit passed" in (copy / "lineage.html").read_text(encoding="utf-8")
    for place in (SECOND, "results"):
        edit(copy / place, ["publication", "command"], "mspd run")
    assert f"{SECOND}/lineage.json was altered" in failure(copy)
    assert not (copy / "lineage.html").exists()
    assert "was altered" in mspd("refresh", book.file(AFTER), "--dir", copy, expect=1).err
    (copy / SECOND / "lineage.sha256").unlink()
    assert "lineage.sha256 is missing" in failure(copy)


def test_an_audit_that_stops_halfway_leaves_no_page(copy):
    (copy / "lineage.html").write_text("The audit passed.")
    with mock.patch("mspd_pipeline.audit.run.verify", side_effect=KeyboardInterrupt):
        mspd("audit", "--dir", copy, expect=130)
    assert not (copy / "lineage.html").exists()


def test_a_record_that_was_sealed_again_must_still_agree_with_its_tables(copy):
    for place, value in EDITS.values():
        edit(copy / SECOND, place, value, seal_again=True)
    found = failure(copy)
    assert all(f"its {what} is not that of the published tables" in found for what in EDITS)
    assert "The audit passed" not in (copy / "lineage.html").read_text(encoding="utf-8")


def test_an_earlier_record_that_was_sealed_again_breaks_the_chain(copy):
    edit(copy / FIRST, ["publication", "command"], "mspd demo", seal_again=True)
    assert f"{FIRST}/lineage.json was altered: it is not the publication 1" in failure(copy)


def test_a_kept_digest_holds_after_later_publications_and_exposes_a_rewritten_history(book, copy):
    kept = digest(Folder.open(book.portfolio).newest)
    said = mspd("audit", "--digest", kept.upper(), "--dir", copy).out
    assert f"publication 0001_{FITTED_TO}. Published since: 0002_{NEXT}" in said
    assert f"Digest: {digest(copy / SECOND)}" in said

    edit(copy / FIRST, ["publication", "command"], "mspd demo", seal_again=True)
    for place in (SECOND, "results"):
        edit(copy / place, ["publication", "chain", 0, "digest"], digest(copy / FIRST), seal_again=True)
    assert failure(copy, "--digest", kept).strip().startswith(f"The digest {kept} is that of no publication")
    assert "not a digest" in mspd("audit", "--digest", kept[:12], "--dir", copy, expect=2).err


def test_a_deleted_publication_is_named_and_only_the_newest_may_not_go(copy):
    moved = (copy / FIRST).rename(copy.parent / "archive")
    assert f"publication 1 (0001_{FITTED_TO}, model version 1)" in mspd("audit", "--dir", copy).out
    assert "<td>deleted</td>" in (copy / "lineage.html").read_text(encoding="utf-8")
    moved.rename(copy / FIRST)
    shutil.rmtree(copy / SECOND)
    assert "results/lineage.json is not that of the last publication" in failure(copy)
