"""Tapes that parse cleanly, and do not mean what they seem to."""

import numpy as np
import pandas as pd
import pytest

from mspd_pipeline_tests.ingest.tapes.book import (
    BOOK,
    FATES,
    LAST,
    MONTHS,
    assert_reads_as,
    labelled,
    question,
    read_tape,
    simulate,
    some_loans,
)

AMOUNTS = ["principal", "balance", "instalment"]
AGE = BOOK["month"] - BOOK["origination_month"]
BEHIND = BOOK["days_past_due"] // 30
SCATTERED = (BOOK.index % 29 == 7) & BOOK["closure"].isna() & (BEHIND == 0)
COUNTED = BOOK.assign(payments_in_arrears=BEHIND).drop(columns="days_past_due")
OWED = BOOK.assign(arrears=(BEHIND * BOOK["instalment"]).round(2)).drop(columns="days_past_due")
YOUNG = simulate(40, terms=(240, 300, 360), oldest=0)
SHORT = simulate(60, terms=(12, 24, 36), oldest=6)


def with_totals(name, rows=BOOK, by=()):
    sums = rows.groupby(["month", *by], as_index=False)[AMOUNTS].sum()
    ids = name + sums[by[0]].astype(str) if by else name
    totals = sums[["month", *AMOUNTS]].assign(loan_id=ids, days_past_due=0)
    return pd.concat([labelled(BOOK), labelled(totals)])


def case(name, tape, cause, setting, book=BOOK, settings=None):
    """The question must give the `setting` word for word, or as `settings` spells it out."""
    return pytest.param(tape, cause, setting, settings or setting, book, id=name)


def stand_in(book, name, value, rows=SCATTERED):
    key = f'"{value}"' if name not in ("days_past_due", "payments_in_arrears") else value
    return case(
        f"{name} {value}",
        book.assign(**{name: book[name].mask(rows, value)}),
        name,
        f'{key} = "" under [codes.{name}]',
        book.assign(**{name: book[name].mask(rows)}),
        f'codes.{name}.{key} = ""',
    )


def rescaled(name, factor, cause, setting, rows=True):
    tape = BOOK.assign(balance=BOOK["balance"] * np.where(rows, factor, 1))
    return case(name, tape, cause, f'input.rescale = [{{ columns = ["balance"], {setting} }}]')


def repaid_loans_stay(balance):
    """With no closure, until the tape ends."""
    repaid = BOOK[BOOK["closure"] == "settled"].assign(closure=np.nan, balance=balance)
    stay = repaid.loc[repaid.index.repeat(MONTHS - repaid["month"])]
    stay = stay.assign(month=stay["month"] + stay.groupby("loan_id").cumcount())
    return pd.concat([BOOK.drop(repaid.index), stay]).sort_values(["loan_id", "month"])


QUESTIONS = [
    case("total under a number", with_totals("999999"), "sum of other", 'input.not_loans = ["999999"]'),
    case("total of one month", with_totals("ALL", BOOK[LAST]), "sum of other", 'input.not_loans = ["ALL"]'),
    case("total without an id", with_totals(""), "is blank", 'input.not_loans = [""]'),
    case(
        "subtotals",
        with_totals("G", by=["term"]),
        "sum of other",
        'input.not_loans = ["G36", "G60", "G84"]',
    ),
    case(
        "subtotals smaller than loans",
        with_totals(
            "B", BOOK.assign(branch=(BOOK["principal"] > 5000) * (1 + BOOK["term"] // 50)), ["branch"]
        ),
        "sum of other",
        'input.not_loans = ["B0", "B1", "B2"]',
    ),
    case(
        "final status",
        BOOK.assign(closure=FATES.fillna("Active")),
        "not their last",
        'input.closure_rows = "last"',
    ),
    case(
        "final write-offs alone",
        BOOK.assign(closure=FATES.where(FATES == "written_off", BOOK["closure"])),
        "not their last",
        'input.closure_rows = "last"',
    ),
    case(
        "repaid, and blank ever after",
        repaid_loans_stay(np.nan),
        "turns blank",
        '"" = 0 under [codes.balance]',
        repaid_loans_stay(0),
        'codes.balance."" = 0',
    ),
    case(
        "repaid but for cents",
        repaid_loans_stay(0.04),
        "trifle",
        "input.zero_below = 1",
        repaid_loans_stay(0),
    ),
    case(
        "ever defaulted",
        BOOK.assign(default_flag=some_loans(5).astype(int)),
        "from their first row to their last",
        'default_flag = "" under [columns]',
        settings='columns.default_flag = ""',
    ),
    case(
        "months left",
        BOOK.assign(term=(BOOK["term"] - AGE).clip(lower=0)),
        "counts down",
        'remaining_term = "term" under [columns]',
        settings='columns.remaining_term = "term"',
    ),
    case(
        "age for term",
        BOOK.assign(term=AGE + 1),
        "grows by a month",
        'term = "" under [columns]',
        BOOK.drop(columns="term"),
        'columns.term = ""',
    ),
    case("years", BOOK.assign(term=BOOK["term"] // 12), "outlived", 'input.term_unit = "years"'),
    case("quarters", BOOK.assign(term=BOOK["term"] // 3), "a third", 'input.term_unit = "quarters"'),
    case(
        "years for a few loans",
        BOOK.assign(term=BOOK["term"] // np.where(some_loans(8), 12, 1)),
        "twelfth",
        "[codes.term]",
        settings="codes.term = {3 = 36, 5 = 60, 7 = 84}",
    ),
    case(
        "a blank date as day 0",
        BOOK.assign(origination_month=BOOK["origination_month"].mask(some_loans(20), -50 * 12)),
        "1970-01",
        "[codes.origination_month]",
        BOOK.assign(origination_month=BOOK["origination_month"].mask(some_loans(20))),
        'codes.origination_month."1970-01" = ""',
    ),
    case(
        "years of young loans",
        YOUNG.assign(term=YOUNG["term"] // 12),
        "twelfth",
        'input.term_unit = "years"',
        YOUNG,
    ),
    case(
        "years, with no instalment",
        YOUNG.assign(term=YOUNG["term"] // 12).drop(columns="instalment"),
        "far too short",
        'input.term_unit = "years"',
        YOUNG.drop(columns="instalment"),
    ),
    case(
        "days",
        SHORT.assign(term=SHORT["term"] * 365 // 12),
        "far too long",
        'input.term_unit = "days"',
        SHORT,
    ),
    case(
        "date of the last review",
        BOOK.assign(origination_month=BOOK["month"] // 6 * 6),
        "changes within a loan",
        'origination_month = "" under [columns]',
        BOOK.drop(columns="origination_month"),
        'columns.origination_month = ""',
    ),
    stand_in(BOOK, "days_past_due", 9999),
    stand_in(BOOK, "days_past_due", 999, LAST & some_loans(9)),
    stand_in(BOOK, "days_past_due", 99),
    stand_in(COUNTED, "payments_in_arrears", 88),
    stand_in(OWED, "arrears", 99999.99),
    stand_in(BOOK, "balance", 9999999),
    stand_in(BOOK, "balance", -9999, LAST & some_loans(9)),
    stand_in(BOOK, "term", 999, some_loans(20)),
    case(
        "days for payments",
        BOOK.rename(columns={"days_past_due": "payments_in_arrears"}),
        "faster than time",
        'days_past_due = "payments_in_arrears" under [columns]',
        settings='columns.days_past_due = "payments_in_arrears"',
    ),
    case(
        "payments for days",
        BOOK.assign(days_past_due=BEHIND),
        "never by 30",
        'payments_in_arrears = "days_past_due" under [columns]',
        COUNTED,
        'columns.payments_in_arrears = "days_past_due"',
    ),
    *(
        case(
            f"rating {letter}1",
            COUNTED.assign(payments_in_arrears=letter + (BEHIND + 1).astype(str)),
            cause,
            "[codes.payments_in_arrears]",
            COUNTED,
            "\n".join(f"codes.payments_in_arrears.{letter}{n + 1} = {n}" for n in range(6)),
        )
        for letter, cause in (("R", "not an amount of money"), ("", "never 0"))
    ),
    case(
        "payments for an amount",
        OWED.assign(arrears=BEHIND),
        "never reaches half an instalment",
        'payments_in_arrears = "arrears" under [columns]',
        COUNTED,
        'columns.payments_in_arrears = "arrears"',
    ),
    rescaled("cents", 100, "times the principal", "by = 0.01"),
    rescaled("thousands", 0.001, "the month before", 'by = 1000, first = "2020-10"', BOOK["month"] >= 9),
    rescaled("a ledger's signs", -1, "mostly negative", "by = -1"),
]


@pytest.mark.parametrize(("tape", "cause", "setting", "settings", "book"), QUESTIONS)
def test_a_pattern_is_a_question_that_its_setting_settles(tmp_path, tape, cause, setting, settings, book):
    asked = question(tmp_path, tape, rows_per_shard=1000)
    assert cause in asked and setting in asked and "problems:" not in asked
    assert_reads_as(read_tape(tmp_path, tape, settings), book)


@pytest.mark.parametrize(
    ("factor", "rows", "cause"),
    [(150, some_loans(8), "currency"), (0.001, some_loans(4) & (BOOK["month"] > 8), "thousandfold")],
    ids=["yen", "thousands"],
)
def test_some_loans_in_another_unit_are_refused_unless_that_is_accepted(tmp_path, factor, rows, cause):
    tape = BOOK.assign(balance=BOOK["balance"] * np.where(rows, factor, 1))
    assert cause in question(tmp_path, tape)
    assert len(read_tape(tmp_path, tape, 'input.accept = ["scale"]').reading.warnings) == 1


def test_a_column_of_currencies_is_noticed_under_its_usual_names(tmp_path):
    tape = BOOK.assign(**{"Währung": np.where(some_loans(8), "CHF", "EUR")})
    assert "ecl.exchange_rates" in question(tmp_path, tape)


def test_a_blank_may_be_the_home_currency(tmp_path):
    tape, rates = BOOK.assign(currency=np.where(some_loans(8), "CHF", "")), {"CHF": 2, "EUR": 1}
    assert '"" = "EUR"' in question(tmp_path, tape)
    converted = BOOK.assign(**{name: BOOK[name] * (1 + some_loans(8)) for name in AMOUNTS})
    assert_reads_as(read_tape(tmp_path, tape, 'codes.currency."" = "EUR"', exchange_rates=rates), converted)


def test_each_loan_s_worst_arrears_on_every_row_are_refused(tmp_path):
    worst = BOOK.groupby("loan_id")["days_past_due"].transform("max")
    assert "never changes within a loan" in question(tmp_path, BOOK.assign(days_past_due=worst))


def test_an_instalment_that_becomes_the_whole_balance_is_refused(tmp_path):
    tape = OWED.assign(instalment=OWED["instalment"].mask(BEHIND >= 3, OWED["balance"]))
    assert "seems to cure" in question(tmp_path, tape)


@pytest.mark.parametrize(
    ("name", "before", "last", "cause", "oddity"),
    [
        ("days_past_due", BOOK["days_past_due"], BOOK["days_past_due"] + 30, "falls behind", "arrears"),
        ("days_past_due", BOOK["days_past_due"] + 60 * some_loans(5), 0, "is up to date", "arrears"),
        ("term", BOOK["term"], BOOK["term"] - AGE, "falls by over a year", "term"),
    ],
    ids=["counts from 1", "zero throughout", "months left"],
)
def test_a_column_that_changes_its_meaning_in_one_month_is_refused(
    tmp_path, name, before, last, cause, oddity
):
    tape = BOOK.assign(**{name: before.mask(LAST, last)})
    assert f"{cause} in 2021-06" in question(tmp_path, tape)
    assert_reads_as(read_tape(tmp_path, tape, f'input.accept = ["{oddity}"]'), tape)


def test_loans_that_default_before_they_leave_need_no_closure(tmp_path):
    assert_reads_as(read_tape(tmp_path, BOOK.drop(columns="closure")), BOOK.drop(columns="closure"))


@pytest.mark.parametrize("last_row", ["at 0", "missing"])
def test_charge_offs_at_90_days_must_be_marked(tmp_path, last_row):
    deepest = BEHIND.groupby(BOOK["loan_id"]).cummax()
    tape = BOOK[(deepest >= 3).groupby(BOOK["loan_id"]).cumsum() <= (last_row == "at 0")].copy()
    charged_off = tape["days_past_due"] == 90
    tape.loc[charged_off, ["days_past_due", "balance"]] = 0
    unmarked = tape.drop(columns="closure")
    assert "two payments behind" in question(tmp_path, unmarked)
    assert_reads_as(read_tape(tmp_path, unmarked, 'input.accept = ["departures"]'), unmarked)
    if charged_off.any():
        marked = tape.assign(closure=tape["closure"].mask(charged_off, "written_off"))
        assert read_tape(tmp_path, marked).reading.warnings == []


def test_an_unused_column_that_may_be_the_term_is_pointed_out(tmp_path):
    tape = BOOK.rename(columns={"term": "Tenor"})
    (warning,) = read_tape(tmp_path, tape).reading.warnings
    assert 'term = "Tenor" under [columns]' in warning
    assert read_tape(tmp_path, tape, 'columns.term = ""').reading.warnings == []


@pytest.mark.parametrize("name", ["Total", "** GRAND TOTAL **", "Summe:"])
def test_a_row_that_says_it_is_a_total_is_dropped_and_counted(tmp_path, name):
    result = read_tape(tmp_path, with_totals(name))
    assert_reads_as(result)
    assert result.adjustments == {"totals, dropped": 18}


def test_a_few_odd_rows_are_kept_counted_and_shown(tmp_path):
    tape = BOOK.copy()
    first, second = tape.index[SCATTERED & (tape["month"] > 0) & (AGE > 0)][:2]
    tape.loc[first, "days_past_due"] = 700
    tape.loc[(tape["loan_id"] == tape["loan_id"][second]) & (tape.index >= second), "term"] += 24
    result = read_tape(tmp_path, tape)
    assert_reads_as(result, tape)
    assert result.adjustments == {
        "days_past_due grows faster than time, kept": 1,
        "term changes within a loan, kept": 1,
    }
    assert f'loan "{tape["loan_id"][first]}"' in result.reading.warnings[0]


def lingering(months):
    """The last months of a tape that keeps its closed accounts, and in which none is written off."""
    closed = BOOK[BOOK["closure"].notna()].drop(columns="month")
    closed = closed.join(BOOK["month"].rename("closed_in")).merge(BOOK[["month"]].drop_duplicates(), "cross")
    tape = pd.concat([BOOK, closed[closed["month"] > closed["closed_in"]].drop(columns="closed_in")])
    lately = BOOK["loan_id"][(BOOK["closure"] == "written_off") & (BOOK["month"] >= 18 - months)]
    return tape[(tape["month"] >= 18 - months) & ~tape["loan_id"].isin(lately)]


def cards():
    used = np.random.default_rng(1).lognormal(-2, 2, len(BOOK)).clip(max=1.1) - 0.01
    return BOOK.assign(balance=(BOOK["principal"] * used).round(), term=360).drop(columns="instalment")


HONEST = {
    "annuities": BOOK,
    "young mortgages": YOUNG,
    "short loans": SHORT,
    "one month": BOOK[LAST],
    "closed accounts linger": lingering(4),
    "repaid loans stay at zero": repaid_loans_stay(0),
    "a dozen late loans cure, as they usually do": BOOK.assign(
        days_past_due=np.where(some_loans(7), BOOK["month"] % 3 * 30, 0)
    ),
    "cards with a nominal term": cards(),
    "balloons": YOUNG.assign(term=36),
    "interest only, just under a threshold": BOOK.assign(
        principal=99_999, balance=np.where(BOOK["closure"].isna(), 99_999, 0), instalment=750
    ),
    "one loan dwarfs the rest": BOOK.assign(
        **{name: BOOK[name] * np.where(BOOK["loan_id"] == "A000", 30, 1) for name in AMOUNTS}
    ),
}


@pytest.mark.parametrize("name", HONEST)
def test_an_honest_book_raises_no_doubt(tmp_path, name):
    assert read_tape(tmp_path, HONEST[name]).reading.warnings == []
