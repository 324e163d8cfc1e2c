"""Folders that earlier releases wrote still open. `make_fixture.py` made the zips."""

import json
import shutil
from pathlib import Path

import pytest

from mspd_pipeline import open_results
from mspd_pipeline.settings.provisions import EARLIER_STAGING
from mspd_pipeline.store.fingerprints import folder_hashes
from mspd_pipeline.store.folder import FORMAT, Folder
from mspd_pipeline.store.integrity import altered_files, check_files
from mspd_pipeline_tests.commands.small_book import manifest, models
from mspd_pipeline_tests.formats.make_fixture import PACKED
from mspd_pipeline_tests.portfolios import mspd


@pytest.mark.parametrize(
    "number", [int(path.stem[7:]) for path in sorted(Path(__file__).parent.glob("*.zip"))]
)
def test_a_stored_folder_opens_whole_and_takes_a_new_month(tmp_path, number):
    shutil.unpack_archive(Path(__file__).with_name(f"format_{number}.zip"), tmp_path)
    shutil.unpack_archive(tmp_path / PACKED, tmp_path, filter="data")
    folder = tmp_path / "mspd-out"
    stored, results = manifest(folder), open_results(folder)
    assert altered_files(Folder.open(folder).store, stored.all_folders()) == []
    assert check_files(results.path, "", stored.publication.files) == []
    tables = {name: results.table(name) for name in results.tables}
    assert len(tables["discrepancy"]) == 24

    loan = tables["loan_pd"].query("scenario == 'base' and state == 'P'").nlargest(1, "pd_12m").iloc[0]
    curve = results.loan_curves([loan["loan_id"]]).query("scenario == 'base' and horizon == 12")
    assert curve["cumulative_pd"].item() == pytest.approx(loan["pd_12m"], rel=1e-8) and loan["pd_12m"] > 0

    before = folder_hashes(folder / "history")
    mspd("refresh", tmp_path / "next_month.csv", "--dir", folder)
    assert manifest(folder).last_month == stored.last_month + 1
    approved = {
        name: digest for name, digest in stored.publication.files.items() if name.startswith("models/")
    }
    assert {f"models/{name}": digest for name, digest in models(folder).items()} == approved
    refreshed = open_results(folder)
    moved = refreshed.table("allowance_movement").groupby("cause")["ecl"].sum()
    assert moved["opening"] == pytest.approx(tables["loan_pd"].query("scenario == 'weighted'")["ecl"].sum())
    assert moved["model"] == 0
    if number == 1:
        assert manifest(folder).settings.staging == EARLIER_STAGING and moved["correction"] != 0
        assert (
            refreshed.table("notes")["note"]
            .str.contains(f"by {moved['correction']:+,.2f}", regex=False)
            .any()
        )
    assert folder_hashes(folder / "history").items() > before.items()
    assert json.loads((folder / "mspd.json").read_bytes()) == {"format": FORMAT}
    kept = before[f"{results.path.name}/lineage.json"]  # as that release's audit printed it
    assert f"that of publication {results.path.name}" in mspd("audit", "--digest", kept, "--dir", folder).out
