"""Columns that hold a near relation of what their header says, and months that are not whole."""

import numpy as np
import pandas as pd
import pytest

from mspd_pipeline_tests.ingest.tapes.book import (
    BOOK,
    FATES,
    LAST,
    MONTHS,
    assert_reads_as,
    dates,
    question,
    read_tape,
    some_loans,
)
from mspd_pipeline_tests.ingest.tapes.test_behaviour import BEHIND, COUNTED, OWED

LOANS = BOOK["loan_id"]
MATURITY = dates(BOOK["origination_month"] + BOOK["term"]).dt.strftime("%Y-%m-%d")
IN_DEFAULT = (BEHIND >= 3).astype(int)
WITHIN_SIX_MONTHS = IN_DEFAULT[::-1].groupby(LOANS).rolling(7, 1).max().droplevel(0).astype(int)
OPEN_AT_THE_END = BOOK[LAST & BOOK["closure"].isna()]

SETTLED_BY_A_SETTING = {
    "a year's instalment": (
        OWED.assign(instalment=12 * OWED["instalment"]),
        'input.rescale = [{ columns = ["instalment"], by = 0.0833333 }]',
        OWED,
    ),
    "an instalment as a debit": (
        OWED.assign(instalment=-OWED["instalment"]),
        'input.rescale = [{ columns = ["instalment"], by = -1 }]',
        OWED,
    ),
    "a monthly rate": (
        BOOK.assign(interest_rate=0.0075),
        'input.rescale = [{ columns = ["interest_rate"], by = 12 }]',
        BOOK,
    ),
}


@pytest.mark.parametrize("name", SETTLED_BY_A_SETTING)
def test_another_period_or_sign_is_asked_about(tmp_path, name):
    tape, setting, book = SETTLED_BY_A_SETTING[name]
    assert setting in question(tmp_path, tape, rows_per_shard=1000)
    assert_reads_as(read_tape(tmp_path, tape, setting), book)


REFUSED = {
    "a week's instalment": (OWED.assign(instalment=OWED["instalment"] / 4), "a week's", "arrears"),
    "total due": (OWED.assign(instalment=OWED["instalment"] + OWED["arrears"]), "total due", "arrears"),
    "worst so far": (
        COUNTED.assign(payments_in_arrears=(BEHIND + some_loans(2)).groupby(LOANS).cummax()),
        "never falls",
        "arrears",
    ),
    "flag of good loans": (BOOK.assign(default_flag=1 - IN_DEFAULT), "good loans", "default_flag"),
    "a model's target": (BOOK.assign(default_flag=WITHIN_SIX_MONTHS), "6 months ahead", "default_flag"),
    "balances in rand": (BOOK.assign(balance=BOOK["balance"] * 15), "over 3 times", "scale"),
    "one product's sign": (
        BOOK.assign(balance=BOOK["balance"] * np.where(some_loans(4), -1, 1)),
        "one sign",
        "scale",
    ),
    "no balances yet": (BOOK.assign(balance=BOOK["balance"].mask(LAST, 0)), "below in 2021-06", "scale"),
    "rate of nines": (
        BOOK.assign(interest_rate=np.where(some_loans(20), 99.99, 9)),
        "[codes.interest_rate]",
        "scale",
    ),
    "no maturity": (
        BOOK.assign(maturity_date=MATURITY.mask(some_loans(20), "2099-12-31")).drop(columns="term"),
        "[codes.maturity_date]",
        "term",
    ),
    "no origination": (
        BOOK.assign(origination_month=BOOK["origination_month"].mask(some_loans(20), -40 * 12)),
        "1980-01",
        "origination",
    ),
    "stray rows": (
        pd.concat([BOOK, OPEN_AT_THE_END.head(2).assign(month=MONTHS + 5)]),
        "from 2021-12 on",
        "departures",
    ),
    "half the last month": (BOOK[~(LAST & some_loans(2))], "from 2021-06 on", "departures"),
    "new ids": (BOOK.assign(loan_id=LOANS.mask(BOOK["month"] > 8, LOANS.str[1:])), "ids", "departures"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_pattern_is_refused_until_it_is_accepted(tmp_path, name):
    tape, cause, oddity = REFUSED[name]
    asked = question(tmp_path, tape, rows_per_shard=1000)
    assert cause in asked and f'input.accept = ["{oddity}"]' in asked and "problems:" not in asked
    assert read_tape(tmp_path, tape, f'input.accept = ["{oddity}"]').reading.warnings


DOUBTED = {
    "a flag": COUNTED.assign(payments_in_arrears=BEHIND.clip(upper=1)),
    "the amount lent": BOOK.assign(balance=BOOK["principal"]),
    "overrides the arrears": BOOK.assign(state=np.where(BOOK["closure"].isna(), "P", "")),
    "leaves no ECL": BOOK.assign(balance=BOOK["balance"].mask(BOOK["month"] > 9)),
    "a copy": pd.concat([BOOK, OPEN_AT_THE_END.assign(month=MONTHS)]),
}


@pytest.mark.parametrize("cause", DOUBTED)
def test_what_an_honest_book_might_also_show_is_a_warning(tmp_path, cause):
    (warning,) = read_tape(tmp_path, DOUBTED[cause]).reading.warnings
    assert cause in warning


ROWS = pd.MultiIndex.from_product([range(96), range(12)], names=["loan_id", "month"]).to_frame(index=False)
HONEST = {
    "one cohort repays": ROWS.assign(state="P", balance=100 * (11 - ROWS["month"])),
    "cohorts run off unmarked": ROWS.assign(state="P", month=ROWS["month"] + ROWS["loan_id"] % 8),
    "half the book is sold": BOOK[~(some_loans(2) & (BOOK["month"] > 8))],
    "flagged at 90 days": BOOK.assign(default_flag=IN_DEFAULT),
    "interest only, two months": BOOK[BOOK["month"] < 2].assign(balance=9000, instalment=67.5),
}


@pytest.mark.parametrize("name", HONEST)
def test_an_honest_book_raises_no_doubt(tmp_path, name):
    assert read_tape(tmp_path, HONEST[name]).reading.warnings == []


def test_a_row_number_is_no_loan_id(tmp_path):
    assert "different in every row" in question(tmp_path, BOOK.assign(loan_id=BOOK.index))


def test_a_loan_that_has_left_closes_in_its_last_row_however_late_its_closure_is_dated(tmp_path):
    left = LOANS.isin(LOANS[LAST]).eq(False)
    tape = BOOK.assign(closure=FATES, closure_date=np.where(left, "2023-01", "2021-06"))
    assert_reads_as(read_tape(tmp_path, tape))
