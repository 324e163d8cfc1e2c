"""A full disk, a failed check or a fault in the code publishes nothing."""

import errno
from unittest import mock

import dagster as dg
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mspd_pipeline.portfolio import intake, panel
from mspd_pipeline.portfolio.fitting import study_models
from mspd_pipeline.portfolio.history import sample
from mspd_pipeline.store import draft, publishing, results_copy
from mspd_pipeline_tests.commands.small_book import FITTED_TO, NEXT, published
from mspd_pipeline_tests.portfolios import mspd


def assert_untouched(book, folder):
    assert published(folder) == published(book.portfolio)
    assert len(list(folder.glob("store/*/*"))) == len(list(book.portfolio.glob("store/*/*")))
    assert not (folder / "scratch").exists()
    with dg.DagsterInstance.from_config(str(folder / "dagster")) as instance:
        assert instance.get_dynamic_partitions("mspd_month")[-1] == FITTED_TO


def full_after(writes, module):
    return mock.patch.object(
        module, "flush", side_effect=[*[None] * writes, OSError(errno.ENOSPC, "No space left on device")]
    )


@pytest.mark.parametrize("writes", [0, 2], ids=["storing the delivery", "storing an asset"])
def test_a_disk_that_fills_during_a_month_end(book, portfolio, writes):
    with full_after(writes, draft):
        assert "The disk is full" in mspd("refresh", book.file(NEXT), "--dir", portfolio, expect=1).err
    assert_untouched(book, portfolio)


def test_a_disk_that_fills_while_publishing(book, portfolio, tmp_path):
    (tmp_path / "new.toml").write_text("refresh.lost_share = 0.2")
    command = ["refresh", "--config", tmp_path / "new.toml", "--dir", portfolio]
    for module in (publishing, results_copy):
        with full_after(0, module):
            assert "The disk is full" in mspd(*command, expect=1).err
        assert_untouched(book, portfolio)
    mspd(*command)
    assert "lost_share = 0.2" in (portfolio / "results" / "settings.toml").read_text()


def with_a_row_twice():
    read = intake.read_delivered_panel

    def read_and_repeat(delivery, settings, macro, into, *rest, **named):
        reading = read(delivery, settings, macro, into, *rest, **named)
        shard = next(into.glob("shard-*"))
        rows = pq.read_table(shard)
        pq.write_table(pa.concat_tables([rows.slice(1), rows.slice(1, 1)]), shard)
        return reading

    return mock.patch.object(intake, "read_delivered_panel", read_and_repeat)


def with_a_loan_in_both_sets():
    query = sample.query
    drawn = f"from ({query('loan_sample')})"
    again = f"select * replace ('validation' as split) {drawn} where split = 'train' limit 1"
    leaky = f"{drawn} union all ({again})"
    return mock.patch.object(sample, "query", lambda name: leaky if name == "loan_sample" else query(name))


def with_rows_that_sum_to_more():
    matrix = study_models.transition_matrix
    return mock.patch.object(study_models, "transition_matrix", lambda counts: matrix(counts) * 1.000001)


@pytest.mark.parametrize(
    ("fault", "asset", "check"),
    [
        (with_a_row_twice, "raw_loan_panel", "one_row_per_loan_and_month"),
        (with_a_loan_in_both_sets, "loan_sample", "split_is_disjoint"),
        (with_rows_that_sum_to_more, "markov_chain", "rows_sum_to_one"),
    ],
)
def test_a_failed_check_stops_the_run(book, portfolio, fault, asset, check):
    with fault():
        said = mspd("refresh", book.file(NEXT), "--refit", "--dir", portfolio, expect=1).err
    assert f"{asset} failed the check {check}" in said
    assert_untouched(book, portfolio)
    with dg.DagsterInstance.from_config(str(portfolio / "dagster")) as instance:
        shown = instance.get_latest_asset_check_evaluation_record(dg.AssetCheckKey(dg.AssetKey(asset), check))
    assert shown.status.value == "FAILED"


def test_an_unforeseen_fault_is_raised_as_it_is(book, portfolio):
    with mock.patch.object(panel, "monthly_macro", side_effect=KeyError("bug")), pytest.raises(KeyError):
        mspd("refresh", book.file(NEXT), "--dir", portfolio)
    assert_untouched(book, portfolio)
