import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mspd_pipeline.ingest.values.number_shapes import shape_sql, understand, value_sql
from mspd_pipeline_tests.ingest.books import CLEAN, as_csv, changed, one_column, read, refusal
from mspd_pipeline_tests.ingest.test_containers import as_parquet, as_workbook


def marked(number, group, decimal):
    return f"{number:,.2f}".translate({ord(","): group, ord("."): decimal})


STYLES = [
    (".", lambda x: marked(x, ",", ".")),
    (",", lambda x: marked(x, ".", ",")),
    (",", lambda x: marked(x, "\u202f", ",") + "\xa0€"),
    (",", lambda x: "R " + marked(x, " ", ",")),
    (".", lambda x: "CHF " + marked(x, "'", ".").replace("-", "−")),
    (".", lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}"),
    (".", lambda x: f"{-x:.2f}-" if x < 0 else f"+{x:012.2f}"),
    (".", lambda x: f"{x:.14E}"),
]


@pytest.mark.parametrize("style", range(len(STYLES)))
def test_every_way_to_write_an_amount_gives_the_clean_rows(tmp_path, style):
    assert read(tmp_path, as_csv(changed(balance=STYLES[style][1]), delimiter=";")).rows == CLEAN


@settings(derandomize=True, database=None, deadline=None, max_examples=10)
@given(st.lists(st.integers(-(10**13), 10**13), min_size=20, max_size=40))
def test_a_written_amount_fits_its_mark_and_comes_back_exactly(cents):
    amounts = [cent / 100 for cent in cents]
    for mark, style in STYLES:
        query = f"select {shape_sql('t')}, {value_sql('t', mark)} from unnest(?) as texts(t)"
        rows = duckdb.execute(query, [list(map(style, amounts))]).fetchall()
        assert all(mark in understand(shape).marks for shape, _ in rows)
        assert [value for _, value in rows] == amounts


def test_markers_of_missing_values_are_read_as_missing_and_counted(tmp_path):
    result = read(tmp_path, one_column("balance", ["NA", "NULL", ".", "#N/A", "nan", "", "5"]))
    assert result.column("balance") == [None] * 6 + [5]
    assert result.adjustments == {"balance read as missing from a marker such as NA": 5}


@pytest.mark.parametrize(("text", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_a_mark_that_could_be_either_needs_the_setting(tmp_path, text, point, comma):
    panel = one_column("balance", [text, "12"])
    assert "input.decimal_mark" in refusal(tmp_path, panel)
    assert read(tmp_path, panel, {"input": {"decimal_mark": "."}}).column("balance") == [point, 12]
    assert read(tmp_path, panel, {"input": {"decimal_mark": ","}}).column("balance") == [comma, 12]


def test_another_column_or_a_comma_delimiter_settles_the_mark(tmp_path):
    text = "loan_id;month;state;principal;interest_rate\nA;2020-01;P;250.000;0,07\n"
    assert read(tmp_path, text).column("principal") == [250_000]
    assert read(tmp_path, one_column("balance", ["1.234"], ",")).column("balance") == [1.234]


@pytest.mark.parametrize(
    "value", ["1,5", "12abc", "1_000", "inf", "1e999", "-", "1.2.3", "-5 CR", "10%", "1,23,4"]
)
def test_what_is_not_an_amount_is_refused_with_its_line(tmp_path, value):
    assert f'line 4: "{value}"' in refusal(tmp_path, one_column("balance", ["1.5", "2.5", value]))


@pytest.mark.parametrize("value", ["100.75", "RA", "-1", "99999999999"])
def test_a_late_odd_delinquency_is_not_coerced(tmp_path, value):
    text = "loan_id,month,payments_in_arrears\n" + "".join(f"{n},2020-01,0\n" for n in range(30_000))
    assert f'line 30002: "{value}"' in refusal(tmp_path, f"{text}x,2020-01,{value}\n")


@pytest.mark.parametrize(("late", "read_as"), [("00123", "00123"), ("RA", "RA"), ("100.75", 100.75)])
def test_the_last_row_decides_the_type_of_an_extra_column_too(tmp_path, late, read_as):
    text = "loan_id,month,state,x\n" + "".join(f"{n},2020-01,P,123\n" for n in range(25_000))
    values = read(tmp_path, f"{text}x,2020-01,P,{late}\n", extra_columns=["x"]).column("x")
    assert (values[0], values[-1]) == (type(read_as)(123), read_as)


def test_grades_are_not_read_as_rand_and_digits_can_be_declared_labels(tmp_path):
    assert read(tmp_path, one_column("x", ["R1", "R2"]), extra_columns=["x"]).column("x") == ["R1", "R2"]
    result = read(tmp_path, one_column("x", [1, 2]), {"input": {"categories": ["x"]}}, extra_columns=["x"])
    assert result.column("x") == ["1", "2"]


@pytest.mark.parametrize("style", ["{:.1f}%", "{:.1f} %", "{:.1f}"])
def test_a_rate_in_percent_is_converted_and_counted(tmp_path, style):
    result = read(tmp_path, as_csv(changed(interest_rate=lambda rate: style.format(100 * rate))))
    assert result.rows == CLEAN
    assert result.adjustments == {"interest_rate converted from percent": 6}


@pytest.mark.parametrize("rates", [[0.75, 0.5], [0.07, 0.08, 7.5], [7.5, 8.5, 0.07]])
def test_a_rate_that_may_be_in_percent_is_never_taken_as_a_fraction(tmp_path, rates):
    text = one_column("interest_rate", rates)
    assert "input.percent" in refusal(tmp_path, text)
    stated = read(tmp_path, text, {"input": {"percent": ["interest_rate"]}})
    assert stated.column("interest_rate") == pytest.approx([rate / 100 for rate in rates])
    assert read(tmp_path, text, {"input": {"fractions": ["interest_rate"]}}).column("interest_rate") == rates


def test_codes_translate_values_in_a_column_of_numbers(tmp_path):
    text = one_column("days_past_due", ["Current", "9999.0", "-12", "45"])
    result = read(tmp_path, text, {"codes": {"days_past_due": {"current": 0, "9999": "", "negative": 0}}})
    assert result.column("days_past_due") == [0, None, 0, 45]
    assert result.adjustments == {"days_past_due translated from a code": 3}


@pytest.mark.parametrize(
    "panel",
    [
        lambda: one_column("loan_id", ["1.23E+15"]),
        lambda: one_column("loan_id", ["1,23457E+15"]),
        lambda: as_workbook(book=[["loan_id", "month", "state"], [1234567890123456, "2020-01", "P"]]),
        lambda: as_parquet([[1.2345678901234567e18, "2020-01", "P"]], ["loan_id", "month", "state"]),
    ],
)
def test_ids_that_lost_digits_are_refused_by_name(tmp_path, panel):
    assert "Column loan_id has ids in scientific notation" in refusal(tmp_path, panel())


@pytest.mark.parametrize("loan", [123456789012345.0, 1234567890123456789])
def test_numeric_ids_keep_every_digit(tmp_path, loan):
    panel = as_parquet([[loan, "2020-01", "P"]], ["loan_id", "month", "state"])
    assert read(tmp_path, panel).column("loan_id") == [str(int(loan))]
