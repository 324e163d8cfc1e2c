import calendar
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mspd_pipeline.ingest.values.dates import readings
from mspd_pipeline_tests.ingest.books import CLEAN, JANUARY, as_csv, changed, one_column, read, refusal

FORMATS = [
    *("%Y-%m", "%Y%m", "%Y%m%d", "%m/%Y", "%m%Y", "%YM%m", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y"),
    *("%b-%y", "%d%b%Y", "%d%b%Y:00:00:00", "%B %d, %Y", "%Y-%m-%dT23:59:59.999+02:00", "%m/%d/%Y 12:00 AM"),
]


@pytest.mark.parametrize("form", [*FORMATS, "01/%m/%Y", "%m/01/%Y", "%y/%m/01"])
def test_every_way_to_write_a_month_gives_the_clean_rows(tmp_path, form):
    assert read(tmp_path, as_csv(changed(month=lambda day: day.strftime(form).upper()))).rows == CLEAN


@settings(derandomize=True, database=None, deadline=None)
@given(st.dates(date(1969, 1, 1), date(2068, 12, 31)), st.sampled_from(FORMATS))
def test_the_true_month_is_always_among_the_readings(day, form):
    months = {moment.month for moment in readings(day.strftime(form)).values()}
    assert day.year * 12 + day.month - 1 in months


def test_excel_day_numbers_are_read_and_sas_ones_need_the_setting(tmp_path):
    assert read(tmp_path, as_csv(changed(month=lambda day: (day - date(1899, 12, 30)).days))).rows == CLEAN
    sas = as_csv(changed(month=lambda day: (day - date(1960, 1, 1)).days))
    assert "input.date_format" in refusal(tmp_path, sas)
    assert read(tmp_path, sas, {"input": {"date_format": "sas"}}).rows == CLEAN


def test_months_that_lost_their_leading_zero_are_not_taken_for_excel_days(tmp_path):
    text = one_column("month", ["32020", "42020"])
    assert "input.date_format" in refusal(tmp_path, text)
    assert read(tmp_path, text, {"input": {"date_format": "%m%Y"}}).column("month") == [
        JANUARY + 2,
        JANUARY + 3,
    ]


def test_offsets_need_their_zero(tmp_path):
    text = as_csv(changed(month=lambda day: day.month - 3))
    assert "input.month_zero" in refusal(tmp_path, text)
    assert read(tmp_path, text, {"input": {"month_zero": "2020-03"}}).rows == CLEAN


def test_a_single_ambiguous_date_needs_the_setting(tmp_path):
    text = one_column("month", ["01/04/2020"])
    assert "input.date_format" in refusal(tmp_path, text)
    assert read(tmp_path, text, {"input": {"date_format": "%d/%m/%Y"}}).column("month") == [JANUARY + 3]


def test_one_date_column_settles_the_order_of_the_other(tmp_path):
    text = "loan_id,month,state,origination_month\nA,01/04/2020,P,25/12/2019\nB,01/04/2020,P,03/02/2019\n"
    assert read(tmp_path, text).column("month") == [JANUARY + 3] * 2
    text = "loan_id,month,state,origination_month\nA,04/30/2020,P,03/02/2019\n"
    assert read(tmp_path, text).column("origination_month") == [2019 * 12 + 2]


def test_scattered_origination_dates_do_not_settle_their_own_order(tmp_path):
    text = "loan_id,month,state,origination_month\nA,2020-01,P,03/02/2019\nB,2020-01,P,04/07/2019\n"
    assert "input.date_format" in refusal(tmp_path, text)


def test_a_date_in_the_other_order_is_named(tmp_path):
    message = refusal(tmp_path, one_column("month", ["01/31/2020", "02/29/2020", "31/03/2020"]))
    assert "month/day/year order" in message
    assert 'line 4: "31/03/2020"' in message


@pytest.mark.parametrize("value", ["2020-13", "2020-02-30", "2020.1", "9999-12-31", "Foo-20", ""])
def test_what_is_not_a_month_is_refused_with_its_line(tmp_path, value):
    assert f'line 3: "{value}"' in refusal(tmp_path, one_column("month", ["2020-01", value]))


@pytest.mark.parametrize(
    ("months", "pace"),
    [
        (["2020-03-31", "2020-06-30", "2020-09-30"], "quarterly"),
        (["01/01/2020", "01/04/2020", "01/07/2020"], "quarterly"),
        (["2020Q1", "2020Q2"], "quarterly"),
        (["2019-12", "2020-12"], "annual"),
        (["2019", "2020"], "annual"),
    ],
)
def test_data_that_is_not_monthly_is_refused_as_such(tmp_path, months, pace):
    assert f"the data is {pace}" in refusal(tmp_path, one_column("month", months))


def test_quarterly_loans_are_noticed_when_they_report_in_different_months(tmp_path):
    rows = [[f"L{month % 3}", f"{calendar.month_abbr[month]} 2020", "P"] for month in range(1, 13)]
    assert "quarterly" in refusal(tmp_path, as_csv(rows, ["loan_id", "month", "state"]))


def test_a_stand_in_origination_date_needs_a_code_and_a_future_one_is_reported(tmp_path):
    text = one_column("origination_month", ["1900-01-01", "2021-06-01"])
    assert "[codes.origination_month]" in refusal(tmp_path, text)
    result = read(tmp_path, text, {"codes": {"origination_month": {"1900-01-01": ""}}})
    assert result.column("origination_month") == [None, 2021 * 12 + 5]
    assert "after the row's month in 1 row" in result.reading.warnings[-1]
