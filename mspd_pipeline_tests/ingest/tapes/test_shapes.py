"""One book, laid out as different lenders export it."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mspd_pipeline.ingest.panel.shapes.dated_names import month_in_name
from mspd_pipeline.ingest.values.buckets import lower_bound
from mspd_pipeline.ingest.values.dates import readings
from mspd_pipeline_tests.ingest.books import write
from mspd_pipeline_tests.ingest.tapes.book import (
    BOOK,
    FATES,
    assert_reads_as,
    dates,
    labelled,
    question,
    read_tape,
)

MONTHLY = ["days_past_due", "balance", "closure"]
START = dates(BOOK["month"])
QUARTER = BOOK[BOOK["month"] < 3]
MARCH = 2020 * 12 + 2


def wide(header, fields=MONTHLY):
    months = BOOK.assign(month=START).pivot(index="loan_id", columns="month", values=fields)
    months.columns = [header.format(field, month) for field, month in months.columns]
    return (
        labelled(BOOK.drop(columns=["month", *MONTHLY]).groupby("loan_id").first()).join(months).reset_index()
    )


def closure_dates(never):
    closed_in = BOOK["month"].where(BOOK["closure"].notna()).groupby(BOOK["loan_id"]).transform("max")
    return BOOK.assign(closure=FATES, closure_date=dates(closed_in).dt.strftime("%d.%m.%Y").fillna(never))


SHAPES = {
    "wide": wide("{0}_{1:%Y%m}"),
    "wide, month first": wide("{1:%b-%y} {0}"),
    "wide, with dashes": wide("{0} {1:%m/%Y}").pipe(
        lambda t: t.fillna({c: "-" for c in t if "closure" not in c})
    ),
    "year and month": BOOK.assign(year=START.dt.year, month=START.dt.month.astype(str)),
    "year and month's name": BOOK.assign(Year=START.dt.year, month=START.dt.month_name()),
    "maturity date": BOOK.assign(maturity_date=dates(BOOK["origination_month"] + BOOK["term"])).drop(
        columns="term"
    ),
    "closure date": closure_dates("").assign(month=dates(BOOK["month"], "end").dt.strftime("%d.%m.%Y")),
    "closure date that never comes": closure_dates("31.12.9999"),
    "buckets": BOOK.assign(
        days_past_due=np.array(["Current", "30-59", "60 to 89 days", "90-119", "120-149", "150+"])[
            BOOK["days_past_due"] // 30
        ]
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_gives_the_same_rows(tmp_path, name):
    assert_reads_as(read_tape(tmp_path, SHAPES[name]))


def test_zeros_before_a_loan_s_origination_are_not_months_of_its_life(tmp_path):
    padding = BOOK[(BOOK["month"] == BOOK["origination_month"]) & (BOOK["month"] > 0)]
    result = read_tape(tmp_path, pd.concat([BOOK, padding.assign(month=0, balance=0)]))
    assert_reads_as(result)
    assert list(result.adjustments.values()) == [len(padding)]


def test_columns_headed_by_a_month_alone_need_the_setting(tmp_path):
    tape, setting = wide("{1:%Y-%m}", ["days_past_due"]), 'input.wide_values = "days_past_due"'
    assert setting in question(tmp_path, tape)
    assert_reads_as(read_tape(tmp_path, tape, setting), BOOK.drop(columns=["balance", "closure"]))


@pytest.mark.parametrize(
    "name", ["loans_{:%Y%m}.csv", "month={:%Y-%m}/part.csv", "year={0:%Y}/month={0.month}/a.csv"]
)
def test_files_may_be_dated_by_their_paths_alone(tmp_path, name):
    for month, rows in labelled(QUARTER).groupby("month"):
        write(
            tmp_path,
            rows.drop(columns="month").to_csv(index=False),
            f"tape/{name.format(pd.Timestamp(month))}",
        )
    assert_reads_as(read_tape(tmp_path, tmp_path / "tape"), QUARTER)


@pytest.mark.parametrize(
    "name",
    [
        *(
            "2020-03.csv",
            "tape_20200331.csv.gz",
            "LOANS 31.03.2020.txt",
            "book_Mar20.csv",
            "Bestand März 2020.xlsx",
        ),
        *(
            "2020/03/loans.csv",
            "2020/mars.csv",
            "v2_032020.csv",
            "2020M03/part-0001.parquet",
            "ifrs9_2020_3.csv",
        ),
        'all.xlsx, sheet "Mar 2020"',
    ],
)
def test_a_name_gives_its_month(name):
    assert {moment.month for moment in readings(month_in_name(name, None)).values()} == {MARCH}


@pytest.mark.parametrize(
    "text",
    [
        *(
            "31. März 2020",
            "Mrz 20",
            "mars-20",
            "31 de marzo de 2020",
            "mar/2020",
            "31 maart 2020",
            "março 2020",
        ),
        *("31 marca 2020 r.", "maaliskuu 2020", "2020. március 31.", "březen 2020", "март 2020"),
    ],
)
def test_a_month_may_be_named_in_a_european_language(text):
    assert readings(text)[None].month == MARCH


def test_a_bucket_is_its_lower_bound_and_only_in_its_own_unit():
    days = {"Up to date": 0, "<30": 0, "1-29": 1, "b. 30–59": 30, "DPD31_60": 31, "[60, 90)": 60, ">90": 91}
    days |= {
        "Late (31-120 days)": 31,
        "90 or more": 90,
        "30 bis 59 Tage": 30,
        "60 à 89 jours": 60,
        "al día": 0,
    }
    days |= {"30": None, "2 months": None, "29-Jan": None, "<90": None}
    assert {text: lower_bound(text, in_days=True) for text in days} == days
    payments = {"3+": 3, "2 months": 2, "30-59 days": None, "90 Tage": None}
    assert {text: lower_bound(text, in_days=False) for text in payments} == payments


def as_parquet(folder, tape=BOOK, **columns):
    table = pa.table({name: pa.array(values) for name, values in labelled(tape).items()} | columns)
    pq.write_table(table, folder / "tape.parquet", row_group_size=400)
    return folder / "tape.parquet"


@pytest.mark.parametrize(
    ("zone", "local", "as_text"),
    [
        ("Africa/Johannesburg", START, False),
        ("Europe/London", START, True),
        ("Pacific/Auckland", START, False),
        ("America/Chicago", dates(BOOK["month"], "end").dt.floor("min"), False),
    ],
)
def test_local_dates_stored_in_utc_need_their_zone(tmp_path, zone, local, as_text):
    instants = local.dt.tz_localize(zone).dt.tz_convert("UTC")
    tape = as_parquet(
        tmp_path, month=pa.array(instants.dt.strftime("%Y-%m-%dT%H:%M:%S.000Z") if as_text else instants)
    )
    assert "input.time_zone" in question(tmp_path, tape)
    assert_reads_as(read_tape(tmp_path, tape, f'input.time_zone = "{zone}"'))


def test_a_time_without_a_zone_is_doubted_only_if_loans_then_precede_their_origination(tmp_path):
    batch = as_parquet(tmp_path, month=pa.array(dates(BOOK["month"] + 1) - pd.Timedelta(hours=9)))
    assert_reads_as(read_tape(tmp_path, batch))
    tokyo = as_parquet(tmp_path, month=pa.array(START - pd.Timedelta(hours=9)))
    assert "input.time_zone" in question(tmp_path, tokyo)


def test_nan_in_parquet_is_blank(tmp_path):
    holes = (BOOK.index % 50 == 3) & BOOK["closure"].isna()
    book = BOOK.assign(
        **{name: BOOK[name].mask(holes) for name in ("days_past_due", "balance", "interest_rate")}
    )
    with_nan = {
        name: pa.array(book[name].to_numpy()) for name in ("days_past_due", "balance", "interest_rate")
    }
    result = read_tape(tmp_path, as_parquet(tmp_path, **with_nan))
    assert_reads_as(result, book)
    assert result.column("balance").count(None) == holes.sum()
    assert result.adjustments == {"rows with unknown delinquency, kept": holes.sum()}


def test_a_delta_table_is_the_files_that_its_log_counts(tmp_path):
    from deltalake import DeltaTable, write_deltalake

    table, rows = tmp_path / "delta", labelled(QUARTER)
    write_deltalake(table, rows.assign(loan_id="X" + rows["loan_id"]), partition_by="month")
    DeltaTable(table).create_checkpoint()
    write_deltalake(table, rows, partition_by="month", mode="overwrite")
    assert_reads_as(read_tape(tmp_path, table), QUARTER)


def test_formulas_without_stored_values_are_refused(tmp_path):
    rows = labelled(BOOK.head(3))
    rows.assign(balance="=G2-100").to_excel(tmp_path / "tape.xlsx", index=False)
    assert "recalculate" in question(tmp_path, tmp_path / "tape.xlsx")
