import hashlib
import tomllib

import pandas as pd
import pyarrow.parquet as pq
import pytest
import tomli_w

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.ingest.panel.reader import PanelReading, UnreadableInput, describe, read_panel
from mspd_pipeline.settings.reading import ReadingSettings
from mspd_pipeline_tests.ingest.books import CLEAN, JANUARY, ROWS, as_csv, one_column, read, refusal, write
from mspd_pipeline_tests.ingest.test_containers import as_parquet
from mspd_pipeline_tests.shared_data import CHECKOUT, shared_data


def example_settings(name):
    tables = tomllib.loads((CHECKOUT / "examples" / name).read_text(encoding="utf-8"))
    return {key: table for key, table in tables.items() if key in ReadingSettings.model_fields}


def test_every_column_is_stored_under_its_type(tmp_path):
    text = (
        "loan_id,month,payments_in_arrears,days_past_due,arrears,instalment,lgd,state,closure,default_flag,"
        "origination_month,term,payment_method,stage,note\n"
        "A,2020-01,1,31,5,5,0.2,Default,,Y,2019-12,240.0,1,Stage 3,x\n"
    )
    result = read(tmp_path, text)
    schema = pq.read_schema(result.folder / shard_file(0))
    assert [str(field.type) for field in schema] == [
        *("string", "uint16", "int32", "int32", "int32", "double", "double", "double"),
        *("string", "string", "bool", "int32", "int32", "string", "int8"),
    ]
    assert list(result.rows[0].values()) == [
        "A",
        JANUARY,
        1,
        31,
        5,
        5,
        0.2,
        "D",
        None,
        True,
        JANUARY - 1,
        240,
        "1",
        3,
    ]
    assert result.reading.ignored_columns == ["note"]


@pytest.mark.parametrize(("rows_per_shard", "shards"), [(20, 4), (1, 128)])
def test_each_loan_lies_in_the_shard_of_its_hash_and_empty_shards_exist(tmp_path, rows_per_shard, shards):
    text = "loan_id,month,state\n" + "".join(f" L{n // 2},2020-0{n % 2 + 1},P\n" for n in range(70))
    result = read(tmp_path, text, rows_per_shard=rows_per_shard)
    assert (result.reading.shards, len(result.rows)) == (shards, 70)
    assert result.reading.month_rows == {JANUARY: 35, JANUARY + 1: 35}
    for shard in range(shards):
        stored = pq.read_table(result.folder / shard_file(shard))
        assert stored.column_names == ["loan_id", "bucket", "month", "state"]
        for row in stored.to_pylist():
            assert row["bucket"] == int.from_bytes(
                hashlib.md5(row["loan_id"].encode()).digest()[8:10], "little"
            )
            assert row["bucket"] % shards == shard


def test_exact_duplicates_are_dropped_and_counted(tmp_path):
    result = read(tmp_path, as_csv([*ROWS[::-1], ROWS[1], ROWS[1], ROWS[5]]), rows_per_shard=3)
    assert result.rows == CLEAN
    assert result.adjustments == {"exact duplicates, dropped": 3}
    assert (result.reading.rows_read, result.reading.rows) == (9, 6)


@pytest.mark.parametrize("delinquency", [1, None])
def test_two_different_rows_for_a_loan_month_are_both_named(tmp_path, delinquency):
    message = refusal(tmp_path, as_csv([*ROWS, ["007", "2020-01-15", delinquency, *ROWS[0][3:]]]))
    assert 'loan "007" in 2020-01' in message
    assert "line 2 and" in message
    assert "line 8 differ in payments_in_arrears" in message


def test_rows_without_a_state_are_kept_and_counted(tmp_path):
    text = (
        "loan_id,month,arrears,instalment,closure\n"
        "A,2020-01,0,,\nA,2020-02,50,,\nA,2020-03,,50,\nA,2020-04,,,settled\nA,2020-05,0,50,\n"
    )
    result = read(tmp_path, text)
    assert result.column("month") == list(range(JANUARY, JANUARY + 5))
    assert result.adjustments == {"rows with unknown delinquency, kept": 1}


def test_blanks_that_may_mean_zero_need_the_setting(tmp_path):
    text = one_column("payments_in_arrears", ["", "1", "2", ""])
    assert "input.blank_delinquency" in refusal(tmp_path, text)
    zero = read(tmp_path, text, {"input": {"blank_delinquency": "zero"}})
    assert zero.column("payments_in_arrears") == [0, 1, 2, 0]
    unknown = read(tmp_path, text, {"input": {"blank_delinquency": "unknown"}})
    assert unknown.column("payments_in_arrears") == [None, 1, 2, None]


def test_all_problems_come_at_once_with_what_was_understood(tmp_path):
    text = "loan_id,month,state,balance,closure\nA,2020-01,P,lots,\nA,2020-02,P,1,gone\nA,2020-02,D,x,\n"
    with pytest.raises(UnreadableInput) as caught:
        read(tmp_path, text, extra_columns=["score"])
    for part in ("4 problems", '"score"', "not a number, in 2 rows", 'line 3: "gone"', "two different rows"):
        assert part in str(caught.value)
    assert "months from 2020-01 to 2020-02" in caught.value.understood
    assert not list(tmp_path.glob(".*/*"))


@pytest.mark.parametrize(
    ("settings", "hint"),
    [
        ({"columns": {"balanse": "balance"}}, 'Did you mean "balance"'),
        ({"columns": {"principal": "balances"}}, 'has no column "balances" for principal'),
        ({"codes": {"closure": {"C": "closed"}}}, 'Use one of "settled"'),
        ({"codes": {"balance": {"x": "many"}}}, "set it to a number"),
        ({"input": {"percent": ["interest"]}}, 'Did you mean "interest_rate"'),
    ],
)
def test_a_mistaken_setting_is_named(tmp_path, settings, hint):
    assert hint in refusal(tmp_path, as_csv(), settings)


def test_a_header_that_means_something_else_can_be_renamed_or_left_out(tmp_path):
    text = "loan_id,month,days_past_due,State\nA,2020-01,0,TX\n"
    assert 'state = ""' in refusal(tmp_path, text)
    assert "state" not in read(tmp_path, text, {"columns": {"state": ""}}).rows[0]
    assert (
        read(tmp_path, text, {"columns": {"region": "State"}}, extra_columns=["region"]).rows[0]["region"]
        == "TX"
    )


@pytest.mark.parametrize("container", [as_csv, as_parquet])
def test_names_and_values_stay_text(tmp_path, container):
    names = ['x"; drop table loan_ids; --', "o'clock {0} ?", "part", "panel", "file_row_number", "x0", "key"]
    rows = [
        ["'); --", "2020-01", "P", *["=1+1'\""] * len(names)],
        ["$1", "2020-01", "P", *["<b>"] * len(names)],
    ]
    panel = container(rows * 2, ["loan_id", "month", "state", *names])
    result = read(tmp_path, panel, extra_columns=names, optional_columns=["absent"], rows_per_shard=2)
    assert result.column("loan_id") == ["$1", "'); --"]
    assert all(result.column(name) == ["<b>", "=1+1'\""] for name in names)


def test_a_reading_is_described_and_survives_json(tmp_path):
    reading = read(tmp_path, as_csv(ROWS + ROWS[:1])).reading
    assert PanelReading.model_validate_json(reading.model_dump_json()) == reading
    for part in ("Read 7 rows and kept 6", "text, 2 loans", "1  exact duplicates"):
        assert part in describe(reading)


@pytest.mark.parametrize("name", ["credit_record.toml", "us_macro.toml"])
def test_settings_survive_being_written_as_toml(name):
    settings = ReadingSettings(**example_settings(name))
    assert ReadingSettings(**tomllib.loads(tomli_w.dumps(settings.model_dump(exclude_none=True)))) == settings


def test_credit_record_is_read_as_it_is(tmp_path):
    path = shared_data("credit_record/credit_record.csv.gz")
    settings = ReadingSettings(**example_settings("credit_record.toml"))
    reading = read_panel([str(path)], settings, tmp_path / "panel", scratch=tmp_path)
    stored, given = pd.read_parquet(tmp_path / "panel"), pd.read_csv(path, dtype=str)
    assert (reading.rows, len(reading.month_rows), stored.loan_id.nunique()) == (1_048_575, 61, 45_985)
    assert (stored.closure == "settled").sum() == (given.STATUS == "C").sum()
    assert stored.payments_in_arrears.sum() == pd.to_numeric(given.STATUS, errors="coerce").sum()


FIRST = """loan_id;month;state;balance;interest_rate;grade;score;payment_method
A;31/03/2020;P;1.234,5;1,5;B;700;Cash
"""
NEXT = {
    "month": "01/04/2020",
    "balance": "1.234",
    "interest_rate": "1",
    "grade": "2",
    "score": "",
    "payment_method": "CASH",
}


def refresh(folder, reader, **changes):
    extras = ["grade", "score"]
    earlier = read(folder, write(folder, FIRST, "first.csv"), extra_columns=extras).reading
    row = {
        name: value
        for name, value in ({"loan_id": "A", "state": "P"} | NEXT | changes).items()
        if value is not None
    }
    return reader(
        folder, as_csv([row.values()], row, delimiter=";"), optional_columns=extras, earlier=earlier
    )


def test_the_earlier_delivery_settles_what_one_month_leaves_open(tmp_path):
    assert refresh(tmp_path, read).rows == [
        {"loan_id": "A", "month": JANUARY + 3, "state": "P", "balance": 1234, "interest_rate": 0.01}
        | {"grade": "2", "score": None, "payment_method": "Cash"}
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"month": "04/30/2020"}, "earlier delivery was in day/month/year order"),
        ({"balance": "1234.5"}, "earlier delivery had a decimal comma"),
        ({"interest_rate": "0,015"}, "in the earlier delivery"),
        ({"score": "high"}, "score is not a number"),
        ({"balance": None}, "though the earlier delivery had it"),
    ],
)
def test_a_delivery_that_contradicts_the_earlier_one_is_refused(tmp_path, change, cause):
    assert cause in refresh(tmp_path, refusal, **change)
