import math
import statistics
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.portfolio.loan_frames import loan_frames
from mspd_pipeline_tests.portfolios import computed, stored_rows

START = month_number("2020-01")
RULES = {"default_after": 3, "probation_months": 2}


def history(loan_id, behind, first=0, closure=None, **columns):
    """One loan's rows. None in `behind` is a month without a row."""
    rows = pd.DataFrame({"loan_id": loan_id, "payments_in_arrears": pd.array(behind, "Int64"), **columns})
    rows["month"] = [month_label(START + first + n) for n in range(len(rows))]
    rows["closure"] = pd.array([None] * (len(rows) - 1) + [closure], str)
    return rows.dropna(subset="payments_in_arrears")


def features_of(folder, panel, **settings):
    with computed(folder, panel, "state_spell_features", **{"states": RULES} | settings) as done:
        asset = done["state_spell_features"]
        return stored_rows(asset, asset.book.monthly("state_spell_features"))


def test_features_match_a_worked_example(tmp_path):
    behind = [0, 1, 2, 3, 4, 1, 0, 0, 0, 0]
    rows = features_of(tmp_path, history("A", behind, closure="settled"))

    assert "".join(rows["state"]) == "PPPDDDDPPS"
    assert rows["delinquency"].tolist() == [0, 1, 2, 3, 3, 1, 0, 0, 0, 0]
    assert rows["delinquency_changes"].tolist() == [0, 1, 2, 3, 3, 4, 5, 5, 5, 5]
    assert rows["months_at_delinquency"].tolist() == [1, 1, 1, 1, 2, 1, 1, 2, 3, 4]
    assert rows["rolls_24"].tolist() == [0, 0, 1, 2, 3, 3, 3, 3, 3, 3]
    assert rows["state_spell_number"].tolist() == [1, 1, 1, 2, 2, 2, 2, 3, 3, 4]
    assert rows["months_in_state"].tolist() == [1, 2, 3, 1, 2, 3, 4, 1, 2, 1]
    directions = ["missing"] * 3 + ["increasing"] * 2 + ["decreasing"] * 4 + ["milling"]
    assert rows["arrears_direction"].tolist() == directions
    # The window at the seventh month is 1, 2, 3, 3, 1, 0: squares of 24 less 100 / 6, over 5.
    assert rows["delinquency_sd_6"][6] == pytest.approx(math.sqrt((24 - 100 / 6) / 5))


def slow_features(rows, rules):
    """The definitions, one loan-month at a time."""
    seen, found = [], []
    for row in rows.itertuples():
        month, behind = month_number(row.month), row.payments_in_arrears
        now = {"month": month, "behind": behind, "level": min(behind, rules["default_after"])}
        breached = any(
            past["behind"] >= rules["default_after"] and month - past["month"] <= rules["probation_months"]
            for past in [*seen, now]
        )
        now["state"] = {"settled": "S", "written_off": "W"}.get(row.closure, "D" if breached else "P")
        seen.append(now)
        steps = list(pairwise(seen))
        changes = [after["month"] for before, after in steps if after["level"] != before["level"]]
        spells = [after["month"] for before, after in steps if after["state"] != before["state"]]
        window = [int(past["level"]) for past in seen if month - past["month"] < 9]
        by_month = {past["month"]: past for past in seen}
        found.append(
            {
                "loan_id": row.loan_id,
                "month": row.month,
                "state": now["state"],
                "previous_state": by_month.get(month - 1, {}).get("state"),
                "delinquency_changes": len(changes),
                "months_at_delinquency": month - max([seen[0]["month"], *changes]) + 1,
                "state_spell_number": len(spells) + 1,
                "months_in_state": month - max([seen[0]["month"], *spells]) + 1,
                "rolls_24": sum(b["level"] > a["level"] and 1 <= month - b["month"] <= 24 for a, b in steps),
                "delinquency_sd_9": statistics.stdev(window) if len(window) > 1 else 0.0,
                "arrears_direction": ["milling", "increasing", "decreasing"][
                    np.sign(behind - by_month[month - 3]["behind"])
                ]
                if month - 3 in by_month
                else "missing",
            }
        )
        if now["state"] in "SW":
            break
    return found


def random_book(seed, loans=150, months=48):
    rng, histories = np.random.default_rng(seed), []
    for loan in range(loans):
        first, restless, behind = (
            int(rng.integers(0, 20)),
            rng.choice([0, 0.03, 0.4]),
            [int(rng.random() < 0.1)],
        )
        for _ in range(months - first - 1):
            moved = behind[-1] + rng.choice([-2, -1, 1, 1, 3]) * (
                rng.random() < restless + 0.3 * (behind[-1] > 0)
            )
            behind.append(max(0, int(moved)))
        gappy = [None if rng.random() < (loan % 3 == 0) * 0.15 else value for value in behind]
        rows = history(f"L{loan}", gappy, first)
        if rng.random() < 0.4:
            rows.loc[rng.choice(rows.index), "closure"] = rng.choice(["settled", "written_off"])
        histories.append(rows)
    return pd.concat(histories, ignore_index=True)


@pytest.mark.parametrize(("seed", "default_after", "probation"), [(1, 3, 6), (2, 2, 0), (3, 4, 12)])
def test_features_of_random_histories_match_their_definitions(tmp_path, seed, default_after, probation):
    rules, panel = {"default_after": default_after, "probation_months": probation}, random_book(seed)
    expected = pd.DataFrame(
        [row for _, rows in panel.groupby("loan_id") for row in slow_features(rows, rules)]
    )
    with computed(tmp_path, panel, "state_spell_features", "live_loans", states=rules) as done:
        book = done["live_loans"].book
        every = stored_rows(done["live_loans"], book.monthly("state_spell_features"))
        live = stored_rows(done["live_loans"], book.whole("live_loans"))

    pd.testing.assert_frame_equal(every[expected.columns], expected, check_dtype=False, atol=1e-8)
    last = every[(every["month"] == every["month"].max()) & every["state"].isin(["P", "D"])]
    pd.testing.assert_frame_equal(live[last.columns], last.reset_index(drop=True))


def test_cutting_off_later_months_changes_no_earlier_feature(tmp_path):
    panel, found = random_book(4), {}
    for name, rows in {"all": panel, "cut": panel[panel["month"] <= "2022-03"]}.items():
        with computed(tmp_path / name, rows, "monthly_inputs", sample={"share": 0.6}) as done:
            asset = done["monthly_inputs"]
            found[name] = (
                stored_rows(asset, asset.book.monthly("state_spell_features")),
                asset.tables["monthly_inputs"],
            )

    for every, cut in zip(found["all"], found["cut"], strict=True):
        # A month's own rates are not known until the next, and only their lags are inputs.
        known = [column for column in cut if not column.startswith("rate_")]
        earlier = every[every["month"] <= "2022-03"].reset_index(drop=True)
        pd.testing.assert_frame_equal(earlier[known], cut[known], check_exact=True)
        pd.testing.assert_frame_equal(earlier[earlier["month"] < "2022-03"], cut[cut["month"] < "2022-03"])


@pytest.mark.parametrize(
    ("columns", "states"),
    [
        ({"days_past_due": [29, 30, 89, 90, 0]}, "PPPDD"),
        ({"arrears": [0.05, 100.0, 205.0, 211.0, 0.0], "instalment": 100.0}, "PPPDD"),
        (
            {"payments_in_arrears": [0, 0, 0, 0, 0], "default_flag": [False, True, False, False, False]},
            "PDDDP",
        ),
        ({"payments_in_arrears": [5, 5, 0, 0, 0], "state": list("PPDPW")}, "PPDPW"),
    ],
)
def test_each_way_of_giving_delinquency(tmp_path, columns, states):
    panel = pd.DataFrame({"loan_id": "A", "month": [month_label(START + n) for n in range(5)], **columns})
    assert "".join(features_of(tmp_path, panel)["state"]) == states


def test_portfolio_inputs_and_margins_match_a_worked_example(tmp_path):
    loan = {"principal": 200.0, "term": 100, "origination_month": "2019-01", "interest_rate": 0.09}
    panel = pd.concat(
        [
            history("A", [0, 1], balance=100.0, arrears=[0.0, 10.0], **loan),
            history("B", [3, 4], balance=200.0, arrears=[30.0, 40.0], **loan),
            history("C", [3, 0], balance=150.0, arrears=[30.0, 0.0], **loan),
            history("D", [0, 0], closure="settled", balance=0.0, arrears=0.0, **loan),
            history("E", [2], first=1, balance=50.0, arrears=20.0, **loan),
        ]
    )
    macro = tmp_path / "macro.csv"
    macro.write_text("month,policy_rate,inflation\n2019-12,0.04,0.12\n2020-01,0.05,0.12\n2020-02,0.06,0.12\n")
    settings = {"states": {"probation_months": 0}, "models": {"prime_spread": 0.02}}
    with computed(tmp_path, panel, "monthly_inputs", macro=macro, **settings) as done:
        asset = done["monthly_inputs"]
        january, february = asset.tables["monthly_inputs"].to_dict("records")
        monthly = asset.read("monthly_inputs", "monthly").set_index("month")
        [frames] = loan_frames(asset.book, asset.book.monthly("state_spell_features"), monthly)
        inputs = frames.load(["margin", "principal_real"], "loan_id = 'A'")

    expected = {
        "default_share": 1 / 4,
        "delinquency_avg": 3 / 3,
        "delinquent_share": 2 / 3,
        "delinquency_1_share": 1 / 4,
        "delinquency_3_share": 1 / 4,
        "cure_share": 1 / 4,
        "new_loan_share": 1 / 4,
        "credit_leverage": 500 / 800,
        "arrears_to_balance": 70 / 500,
        "age_to_term_avg": 0.13,
        "margin_avg": 0.01,
        "performing_spell_age_avg": 4 / 3,
    }
    assert {name: february[name] for name in expected} == pytest.approx(expected)
    assert (january["rate_ps"], january["rate_dp"], january["new_loan_share"]) == (0.5, 0.5, 0)
    assert inputs["margin"].tolist() == pytest.approx([0.02, 0.01])
    assert inputs["principal_real"].tolist() == pytest.approx([200, 200 / 1.12 ** (1 / 12)])


def test_duplicates_gaps_censoring_and_rows_after_closure_are_counted(tmp_path):
    closed = history("closed", [0, 0, 0, 0, 0])
    closed.loc[1, "closure"] = "written_off"
    whole = history("whole", [0] * 5)
    panel = pd.concat(
        [whole, whole[:2], closed, history("gap", [0, None, None, 0, 0]), history("gone", [0, 0])]
    )
    with computed(tmp_path, panel, "book_summary") as done:
        tables, notes = done["book_summary"].tables, done["book_summary"].notes

    def count(words):
        return tables["data_quality"].set_index("what")["count"].filter(regex=f"(?i){words}").item()

    assert [count(w) for w in ("duplicate", "after a closure", "with a gap", "months missing", "vanish")] == [
        2,
        3,
        1,
        2,
        1,
    ]
    assert tables["data_summary"][["loans", "live", "written_off"]].iloc[0].tolist() == [4, 2, 1]
    assert any(level == "attention" and "vanish" in note for level, note in notes)
