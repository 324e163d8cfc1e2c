"""The files here are invented, and written from the agencies' published layouts."""

import pytest

from mspd_pipeline_tests.ingest.books import JANUARY, read, refusal, write
from mspd_pipeline_tests.ingest.test_containers import as_zip

# Loan, month of 2020, delinquency, zero balance code, balance.
HISTORY = [
    ("100000000001", 1, "00", "", "199000.50"),
    ("100000000001", 2, "XX", "01", "0.00"),
    ("100000000002", 1, "03", "", "150000.00"),
    ("100000000002", 2, "", "09", "0.00"),
    ("100000000003", 1, "12", "", "150000.00"),
    ("100000000003", 2, "XX", "15", "0.00"),
    ("100000000004", 1, "1", "", "150000.00"),
    ("100000000004", 2, "-1", "6", "0.00"),
]
LOANS = sorted({row[0] for row in HISTORY} | {"100000000099"})
EXPECTED = [
    {"loan_id": loan, "month": JANUARY + month - 1, "payments_in_arrears": late, "closure": closure}
    | {"balance": float(balance), "principal": 200_000, "interest_rate": 0.04125, "term": 360}
    | {"origination_month": 2019 * 12 + 5, "credit_score": 720, "loan_to_value": 80}
    | {"borrower_debt_to_income": None}
    for (loan, month, _, _, balance), late, closure in zip(
        HISTORY,
        [0, None, 3, None, 12, None, 1, None],
        [None, "settled", None, "written_off", None, "sold", None, "censored"],
        strict=True,
    )
]


def lines(width, rows, end=""):
    return "".join("|".join(str(row.get(n, "")) for n in range(1, width + 1)) + end + "\n" for row in rows)


def fannie(width=108, score_column=24, history=HISTORY):
    static = {9: "4.125", 10: "200000.00", 13: 360, 14: "062019", 20: 80, score_column: 720, 31: "TX"}
    rows = [
        static | {2: loan, 3: f"{m:02}2020", 40: late, 44: code, 12: owed}
        for loan, m, late, code, owed in history
    ]
    return [lines(width, rows)]


def old_fannie():
    static = {5: 200000, 6: 360, 7: "06/2019", 9: 80, 13: 720}
    rows = [
        {1: loan, 2: f"{m:02}/01/2020", 4: "4.125", 5: owed, 11: late, 13: code}
        for loan, m, late, code, owed in HISTORY
    ]
    return [lines(25, [static | {1: loan} for loan in LOANS]), lines(31, rows)]


def freddie(widths=(32, 32), end="", history=HISTORY):
    static = {1: 720, 2: "201907", 4: "204906", 10: 999, 11: 200000, 12: 80, 22: "360.0"}
    rows = [
        {1: loan, 2: f"2020{m:02}", 3: owed, 4: late, 9: code, 11: "4.125"}
        for loan, m, late, code, owed in history
    ]
    return [lines(widths[0], [static | {20: loan} for loan in LOANS], end), lines(widths[1], rows, end)]


def with_header(text):
    width = text.splitlines()[0].count("|") + 1
    return "|".join(f"FIELD_{n}" for n in range(width)) + "\n" + text


def read_agency(folder, layout, files, reader=read, **options):
    archive = write(folder, as_zip({f"{n}.txt": text for n, text in enumerate(files)}), "download.zip")
    return reader(folder, archive, {"input": {"layout": layout}}, **options)


@pytest.mark.parametrize(
    ("layout", "files"),
    [
        ("fannie", fannie()),
        ("fannie", fannie(113, score_column=111)),
        ("fannie", fannie(114)),
        ("fannie", list(map(with_header, fannie(130)))),
        ("fannie", old_fannie()),
        ("fannie", [*fannie(history=HISTORY[:2]), old_fannie()[0], old_fannie()[1].split("\n", 2)[2]]),
        ("freddie", freddie()),
        ("freddie", freddie((27, 22))[::-1]),
        ("freddie", list(map(with_header, freddie((31, 35), end="|")))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_layout_gives_the_same_panel(tmp_path, layout, files):
    assert read_agency(tmp_path, layout, files).rows == EXPECTED


def test_fannie_s_hidden_early_balance_is_missing_and_further_fields_come_on_request(tmp_path):
    history = [(LOANS[0], 1, "00", "", "0.00"), (LOANS[0], 2, "00", "", "")]
    result = read_agency(tmp_path, "fannie", fannie(history=history), extra_columns=["property_state"])
    assert result.column("balance") == [None, None]
    assert result.column("property_state") == ["TX", "TX"]


def test_fannie_s_credit_events_are_write_offs(tmp_path):
    history = [(LOANS[0], 1, "06", "97", "0.00"), (LOANS[1], 1, "XX", "98", "0.00")]
    assert read_agency(tmp_path, "fannie", fannie(history=history)).column("closure") == ["written_off"] * 2


def test_a_repossessed_loan_is_deep_in_arrears_and_an_unknown_month_is_kept(tmp_path):
    history = [(LOANS[0], month, late, "", "1.00") for month, late in enumerate(["2", "XX", "RA", "R"], 1)]
    result = read_agency(tmp_path, "freddie", freddie(history=history))
    assert result.column("payments_in_arrears") == [2, None, 99, 99]
    assert result.adjustments["rows with unknown delinquency, kept"] == 1


@pytest.mark.parametrize(
    ("layout", "files", "cause"),
    [
        ("fannie", freddie(), "fits no Fannie Mae layout"),
        ("freddie", old_fannie(), "fits no Freddie Mac layout"),
        ("freddie", freddie()[:1], "Give the performance files together with the origination files"),
        ("fannie", fannie(history=[(LOANS[0], 1, "00", "77", "0.00")]), "[codes.closure]"),
        ("generic", fannie(), "--layout"),
    ],
    ids=range(5),
)
def test_the_wrong_layout_or_an_unknown_code_is_refused(tmp_path, layout, files, cause):
    assert cause in read_agency(tmp_path, layout, files, refusal)
