"""No loan drops out, however the tape reports it. Each loan here is one worked example."""

import pandas as pd
import pytest

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.portfolio.history.outcomes import outcomes_after
from mspd_pipeline_tests.portfolio.history.untidy_book import START
from mspd_pipeline_tests.portfolios import computed, stored_rows

_ = None
# The columns that differ from an up-to-date loan's, and the states that must follow.
LOANS = {
    "blank in default": ({"payments_in_arrears": [2, 3, _, _, _]}, "PDDDD"),
    "blank in arrears": ({"payments_in_arrears": [0, 0, 2, _, _]}, "PPPPP"),
    "never known": ({"payments_in_arrears": [_] * 5}, "PPPPP"),
    "days are worse": ({"days_past_due": [0, 0, 0, 90, 120]}, "PPPDD"),
    "payments are worse": ({"payments_in_arrears": [0, 0, 0, 0, 3], "days_past_due": 0}, "PPPPD"),
    "amount is worse": ({"arrears": [0, 0, 0, 0, 40.0]}, "PPPPD"),
    "amount rounds up": ({"payments_in_arrears": 2, "arrears": 25.0}, "PPPPP"),
    "called up": (
        {"payments_in_arrears": [_] * 5, "arrears": [10, 20, 30, 40, 20.0], "instalment": [10, 10, 0, _, 0]},
        "PPDDP",
    ),
    "called up long ago": (
        {
            "payments_in_arrears": _,
            "arrears": [50, 40, 30, 20, 0.0],
            "instalment": 0,
            "principal": 120,
            "term": 12,
        },
        "DDDPP",
    ),
    "called up, terms unknown": ({"payments_in_arrears": _, "arrears": 5.0, "instalment": 0}, "DDDDD"),
    "pay-off reversed": ({"closure": [_, "settled", "settled", _, _]}, "PPPPP"),
    "closes twice": ({"closure": [_, "settled", _, "written_off", "written_off"]}, "PPPW"),
    "write-off reversed": ({"closure": [_, "written_off", _, _, _]}, "PPPPP"),
    "write-off stays": ({"closure": [_, "written_off", _, _, _], "payments_in_arrears": 6}, "DW"),
    "stays at zero": ({"balance": [50, 20, 0, 0, 0.0]}, "PPS"),
    "owes again": ({"balance": [50, 0, 0, 30, 20.0]}, "PPPPP"),
    "closed after zero": ({"balance": [50, 0, 0, 0, 0.0], "closure": [_, _, "settled", _, _]}, "PPS"),
    "zero in arrears": ({"balance": [50, 20, 0, 0, 0.0], "payments_in_arrears": [0, 0, 1, 2, 3]}, "PPPPD"),
    "revolving at zero": ({"balance": [50, 0, 0, 0, 0.0], "repayment": "revolving"}, "PPPPP"),
    "limit at zero": ({"balance": 0.0, "limit": 500.0}, "PPPPP"),
    "vanishes": ({"month": [month_label(START + n) for n in range(4)]}, "PPPP"),
    "forborne and cured": (
        {
            "month": [month_label(START + n) for n in range(-3, 5)],
            "payments_in_arrears": [0, 1, 3, 0, 0, 0, 0, 0],
            "balance": [100, 101, 102, 90, 80, 80, 85, 70.0],
            "forborne": [False, False, True, True, False, False, False, False],
        },
        "PPDPPPPP",
    ),
}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    usual = {"month": [month_label(START + n) for n in range(5)], "payments_in_arrears": 0}
    usual |= {"balance": 100.0, "instalment": 10.0}
    panel = pd.concat(pd.DataFrame({"loan_id": name, **usual, **own}) for name, (own, _) in LOANS.items())
    assets = ("state_spell_features", "live_loans", "book_summary")
    rules = {"states": {"probation_months": 0}}
    with computed(tmp_path_factory.mktemp("book"), panel.convert_dtypes(), *assets, **rules) as built:
        yield built


@pytest.fixture(scope="module")
def live(done):
    return stored_rows(done["live_loans"], done["live_loans"].book.whole("live_loans")).set_index("loan_id")


def test_each_loan_has_its_states(done):
    rows = stored_rows(done["live_loans"], done["live_loans"].book.monthly("state_spell_features"))
    found = rows.groupby("loan_id")["state"].agg("".join).to_dict()
    assert found == {name: states for name, (_, states) in LOANS.items()}


def test_live_loans_keep_their_last_known_arrears(live):
    assert set(live.index) == {n for n, (_, states) in LOANS.items() if states[4:] and states[-1] in "PD"}
    behind = live["payments_behind"]
    assert behind[["blank in default", "blank in arrears", "never known", "called up"]].tolist() == [
        3,
        2,
        0,
        2,
    ]
    assert live.loc["days are worse", ["payments_behind", "days_past_due"]].tolist() == [4, 120]
    assert live.loc["called up", "instalment"] == 10


def test_a_live_loan_knows_its_past(live):
    expected = {
        "balance_1m_ago": 85,
        "balance_6m_ago": 101,
        "behind_6m_ago": 1,
        "balance_steps": 4,
        "balance_rises": 1,
        "balance_falls": 2,
        "months_since_forborne": 4,
        "months_since_default": 5,
        "first_month": START - 3,
        "first_balance": 100,
    }
    assert live.loc["forborne and cured", list(expected)].to_dict() == expected
    assert live.loc["never known", ["balance_6m_ago", "months_since_default"]].isna().all()


def test_each_irregularity_is_counted_and_said(done):
    counts = done["book_summary"].tables["data_quality"].set_index("what")["count"]
    expected = {
        "Loans reopened": 3,
        "zero balance": 1,
        "Rows with blank": 10,
        "Live loans whose": 3,
        "conflict": 4,
        "no instalment": 12,
        "vanish": 1,
    }
    assert {words: counts.filter(like=words).item() for words in expected} == expected
    said = " ".join(note for level, note in done["book_summary"].notes if level == "attention")
    assert all(words in said for words in ("reopened", "zero balance", "blank", "disagree", "owing 100"))


def test_outcomes_count_months_from_the_cut_off(done):
    book = done["live_loans"].book

    class InTurn:
        def map(self, function, items):
            return [function(item) for item in items]

    found = outcomes_after(book, InTurn(), START + 1).set_index("loan_id").fillna(0)
    assert found.loc["blank in default"].tolist() == [1, 0, 0, 3]
    assert found.loc["closes twice"].tolist() == [0, 2, 2, 2]
    assert found.loc["stays at zero"].tolist() == [0, 0, 1, 1]
    assert "write-off stays" not in found.index
