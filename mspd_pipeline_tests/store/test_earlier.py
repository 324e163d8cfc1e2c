"""What a month-end reads of earlier publications."""

import shutil
from random import Random

import pandas as pd
import pytest

from mspd_pipeline import MspdError
from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.store.earlier import carry_month_ends, carry_opening
from mspd_pipeline.store.integrity import altered_files
from mspd_pipeline.store.records import link_to, read_record
from mspd_pipeline_tests.store.by_hand import month_end, publish_months


def booked(folder, results):
    return pd.read_parquet(folder.store / results.folder / "loan_pd.parquet")["value"].item()


def carried_at(folder, month):
    with month_end(folder, month) as draft:
        carry_month_ends(draft)
    return [booked(folder, results) for results in folder.require_published().carried]


def opening_at(folder, month, **options):
    with month_end(folder, month, **options) as draft:
        carry_opening(draft, [], ["models"])
    return folder.require_published().opening


def test_the_last_publication_of_each_of_twelve_months_is_carried(folder):
    months = [month_label(month_number("2020-02") + later) for later in range(12)]
    publish_months(folder, *months)
    publish_months(folder, months[-1], ecl="corrected")
    assert carried_at(folder, "2021-02") == [*months[:-1], "corrected"]


def test_a_deleted_publication_is_left_out_unless_it_was_already_carried(folder):
    publish_months(folder, "2020-02")
    shutil.rmtree(folder.publications()[0])
    assert carried_at(folder, "2020-03") == ["2020-02"]
    shutil.rmtree(folder.publications()[0])
    assert carried_at(folder, "2020-04") == ["2020-02", "2020-03"]


def test_altered_forecasts_are_refused_until_their_publication_is_deleted(folder):
    carried_at(folder, "2020-02")
    first = folder.publications()[0]
    (first / "tables" / "loan_pd.parquet").write_bytes(b"forged")
    with pytest.raises(MspdError, match=r"loan_pd\.parquet was altered.*delete that publication"):
        carried_at(folder, "2020-03")
    shutil.rmtree(first)
    assert carried_at(folder, "2020-03") == ["2020-02"]


def test_the_opening_is_of_an_earlier_month_or_else_the_publication_replaced(folder):
    assert opening_at(folder, "2020-01", ecl="corrected").results.publication.number == 1
    assert booked(folder, opening_at(folder, "2020-02").results) == "corrected"
    for publication in folder.publications()[:-1]:
        shutil.rmtree(publication)
    opening = opening_at(folder, "2020-02", refit=True)
    assert booked(folder, opening.results) == "corrected"
    assert (folder.store / opening.assets["models"] / "results" / "model.csv").read_text() == "value\n1\n"
    assert opening.development.last_month == month_number("2020-01")


def test_an_openings_models_come_from_its_publication_if_the_store_has_lost_them(folder):
    lost = folder.store / folder.require_published().assets["models"]
    publish_months(folder, "2020-02", refit=True)
    shutil.rmtree(lost)
    opening = opening_at(folder, "2020-02")
    assert (folder.store / opening.assets["models"] / "results" / "model.csv").read_text() == "value\n1\n"


@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_month_ends_refits_and_deletions_keeps_what_the_records_need(folder, seed):
    random, month = Random(seed), month_number("2020-01")
    for _ in range(8):
        month += random.random() < 0.6
        with month_end(folder, month_label(month), refit=random.random() < 0.3) as draft:
            carry_month_ends(draft)
            carry_opening(draft, [], ["models"])
        if random.random() < 0.4:
            shutil.rmtree(random.choice(folder.publications()[:-1]))

    newest = folder.require_published()
    assert altered_files(folder.store, newest.all_folders()) == []
    assert [link.number for link in folder.chain(newest)] == list(range(1, 10))
    for path in folder.publications():
        record = read_record(path)
        assert link_to(path, record) in folder.chain(newest)
        assert altered_files(folder.store, record.only({"models", "panel_delivery"}).folders) == []
