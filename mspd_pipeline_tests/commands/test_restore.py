"""`mspd run` says what it replaces, and `mspd restore` brings it back."""

import shutil

import pytest

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.portfolio.intake import start
from mspd_pipeline.portfolio.model_versions import restore
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.publishing import publish, result_files
from mspd_pipeline_tests.commands.small_book import (
    FIRST,
    FITTED_TO,
    NEXT,
    as_csv,
    assert_same_results,
    manifest,
    models,
    published,
)
from mspd_pipeline_tests.portfolios import mspd


def replace_by_hand(portfolio, rows, macros=()):
    """Version 2, as `mspd run` without a settings file takes it in. No model is fitted."""
    folder = Folder.open(portfolio)
    with writing(folder, "mspd run") as draft:
        panel = as_csv(rows, portfolio.with_name("other.csv"))
        said = start(draft, type(draft.manifest.settings)(), Delivery((str(panel),), macros=macros))
        draft.manifest.model_version = draft.manifest.next_model_version
        draft.manifest.development = draft.manifest.only({"panel_delivery"})
        publish(folder, draft.manifest, "mspd run", "test")
    return "\n".join(said)


def restored(portfolio, version=1, with_data=False):
    with writing(Folder.open(portfolio), "test") as draft:
        return "\n".join(restore(draft, GRAPH, version, with_data, "test")), draft.manifest


def test_a_restored_version_gives_what_it_would_have_given_had_it_stayed(book, portfolio, refreshed):
    said = replace_by_hand(portfolio, book.rows(FIRST, NEXT))
    for part in (
        "replaces model version 1",
        "ecl.lgd from 0.25 to unset",
        "macro series",
        "--model-version 1",
    ):
        assert part in said
    said = mspd("restore", "--model-version", 1, "--dir", portfolio).err
    assert "ecl.lgd from unset to 0.25" in said and "no macro series, so that version's are back" in said
    assert models(portfolio) == models(book.portfolio)
    assert manifest(portfolio).settings == manifest(book.portfolio).settings
    assert (manifest(portfolio).publication.number, manifest(portfolio).next_model_version) == (3, 3)
    assert_same_results(portfolio, refreshed, apart_from=["monitoring", "notes", "data_quality"])


def test_data_that_the_models_cannot_work_on_are_replaced_or_refused(book, portfolio, tmp_path):
    longer = shutil.copytree(portfolio, tmp_path / "longer")
    replace_by_hand(portfolio, book.rows("2009-12", FITTED_TO).drop(columns="interest_rate"))
    said, draft = restored(portfolio)
    assert "lack interest_rate" in said and draft.months() == manifest(book.portfolio).months()

    replace_by_hand(longer, book.rows(FITTED_TO, NEXT).drop(columns="interest_rate"))
    with pytest.raises(InputError, match=f"--with-data.*deliver {NEXT} again"):
        restored(longer)
    assert restored(longer, with_data=True)[1].months() == manifest(book.portfolio).months()


def test_models_that_the_store_has_lost_come_back_as_they_were_published(book, portfolio):
    """As in a folder of format 1, which kept no working files of a superseded version."""
    approved = manifest(portfolio).only({name for name in GRAPH if GRAPH[name].frozen})
    replace_by_hand(portfolio, book.rows(FITTED_TO))
    shutil.rmtree(portfolio / "store" / approved.assets["mlr_scores"])
    said, draft = restored(portfolio)
    assert f"had other rows for {FIRST} to 2009-12" in said
    digests = [{name: file.digest for name, file in result_files(held).items()} for held in (draft, approved)]
    assert digests[0].items() >= digests[1].items()
    assert not [name for name in approved.assets if GRAPH[name].changed_inputs(draft)]


def test_a_version_that_is_current_unknown_or_deleted_changes_nothing(book, portfolio):
    assert "already the current one" in mspd("restore", "--model-version", 1, "--dir", portfolio).err
    assert "no model version 5" in mspd("restore", "--model-version", 5, "--dir", portfolio, expect=2).err
    assert published(portfolio) == published(book.portfolio)
    replace_by_hand(portfolio, book.rows(FITTED_TO))
    shutil.rmtree(portfolio / "history" / f"0001_{FITTED_TO}")
    with pytest.raises(InputError, match="version 1 has been deleted"):
        restored(portfolio)
