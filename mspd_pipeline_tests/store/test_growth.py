"""A month-end stores what is new, and reads no more as the history grows."""

import errno
import shutil
from pathlib import Path
from unittest import mock

import pandas as pd

from mspd_pipeline.portfolio.intake import amend
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.store import integrity, records
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline_tests.commands.small_book import FIRST, FITTED_TO, NEXT, as_csv
from mspd_pipeline_tests.store.by_hand import publish_months


def test_an_unchanged_file_is_on_disk_once_and_outlives_its_first_publication(folder):
    first, second = publish_months(folder, "2020-02").publications()
    assert (first / "model.csv").samefile(second / "model.csv")
    assert not (first / "loan_pd.csv").samefile(second / "loan_pd.csv")
    assert (folder.results / "model.csv").stat().st_nlink == 1  # people edit these
    shutil.rmtree(first)
    assert (second / "model.csv").read_text() == "value\n1\n"


def test_an_altered_file_is_not_carried_into_the_next_publication(folder):
    (folder.newest / "model.csv").write_text("value\n7\n")
    assert (publish_months(folder, "2020-02").newest / "model.csv").read_text() == "value\n1\n"


def test_a_file_system_without_hard_links_gets_copies(folder):
    with mock.patch.object(Path, "hardlink_to", side_effect=OSError(errno.EPERM, "no links")):
        publish_months(folder, "2020-02")
    assert (folder.newest / "model.csv").read_text() == "value\n1\n"


def test_a_month_end_reads_as_many_files_after_a_year_as_after_three_months(folder):
    def files_read(month):
        integrity.forget_verified()
        with (
            mock.patch.object(integrity, "file_hash", wraps=integrity.file_hash) as hashed,
            mock.patch.object(records, "read_manifest", wraps=records.read_manifest) as parsed,
        ):
            publish_months(folder, month)
        return hashed.call_count, parsed.call_count

    counts = [files_read(f"2020-{month:02d}") for month in range(2, 13)]
    assert counts[-1] == counts[1] > (0, 0)


def test_superseded_models_and_deliveries_stay_as_long_as_their_publications(folder):
    first = folder.require_published()
    publish_months(folder, "2020-01", refit=True)
    publish_months(folder, "2020-02")
    stored = {
        asset: folder.store / name for name, held in first.all_folders().items() for asset in [held.asset]
    }
    assert {asset for asset, path in stored.items() if path.exists()} == {"models", "panel_delivery"}
    shutil.rmtree(folder.publications()[0])
    publish_months(folder, "2020-03")
    assert not any(path.exists() for path in stored.values())


def test_a_file_that_repeats_the_history_stores_only_the_months_that_differ(book, portfolio, tmp_path):
    rows = book.rows(FIRST, NEXT)
    rows.loc[rows.index[rows["month"] == FITTED_TO][0], "balance"] += 0.01
    file = as_csv(rows.sample(frac=1, random_state=1), tmp_path / "everything.csv")
    with writing(Folder.open(portfolio), "test") as draft:
        said = amend(draft, draft.manifest.settings, Delivery((str(file),)))
        delivery = draft.folder.store / draft.manifest.partitions["panel_delivery"][NEXT].folder
        stored = pd.concat(map(pd.read_parquet, delivery.glob("shard-*")))
    assert said == [f"Added {NEXT}.", f"Restated {FITTED_TO}."]
    assert len(stored) == len(book.rows(FITTED_TO, NEXT))
