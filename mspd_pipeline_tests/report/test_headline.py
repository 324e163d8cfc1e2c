"""The first screen and the terminal claim no more than the tables show."""

import math

import pytest

from mspd_pipeline.report.headline import headline
from mspd_pipeline_tests.report.made_up import forecast, published

NAN = math.nan
SOUND = {"from_state": "P", "status": "passed", "needs_refit": False, "text": "Sound."}
DOUBTED = SOUND | {"status": "attention", "text": "It failed."}
OUTCOME = {"forecast_month": "2024-09", "group": "all", "loans": 1000, "expected": 0.01, "defaults": 30}


def opening(**tables):
    return headline(published(data_summary=[{"last_month": "2024-12"}], **tables))


def words(answer):
    return " ".join([answer.answer, *(line.text for line in answer.lines)])


def verdict(status, models=4):
    return [{"status": status, "text": "The verdict.", "models": models}]


def movement(**causes):
    return [{"cause": c, "ecl": x, "loans": 5, "opening_month": "2024-11"} for c, x in causes.items()]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "2.50% of a balance of 1,000,000"),
        ({"loans_without_ecl": 7}, "leaves out 7 live loans"),
        ({"ecl": NAN}, "No ECL: PDs only"),
        ({"pd_12m": NAN}, "no performing loan could be scored"),
    ],
)
def test_an_ecl_is_quoted_with_what_it_leaves_out(changes, expected):
    assert expected in words(opening(forecast_summary=forecast(**changes)).provision)


def test_the_provision_comes_with_its_intervals_and_what_is_extrapolated():
    intervals = [
        {"measure": "ecl", "low": 21_000, "high": 32_000, "extrapolated_share": 0.4},
        {"measure": "pd_12m", "low": 0.01, "high": 0.015, "extrapolated_share": 0.0},
    ]
    told = words(opening(forecast_summary=forecast(), forecast_intervals=intervals).provision)
    assert told.startswith("25,000")
    assert all(x in told for x in ("21,000 to 32,000", "40% of it rests on extra", "1.23% (1.00% to 1.50%)"))


@pytest.mark.parametrize(
    ("tables", "answer", "status"),
    [
        ({}, "Backtest passed", "passed"),
        ({"backtest_verdict": verdict("attention")}, "Backtest missed", "attention"),
        ({"backtest_verdict": verdict("not_evaluated")}, "Backtest too thin", "not_evaluated"),
        ({"backtest_verdict": verdict("not_evaluated", 0)}, "Not backtested", "not_evaluated"),
        ({"backtest_verdict": []}, "Not backtested", "not_evaluated"),
        ({"forecast_status": [DOUBTED | {"needs_refit": True}]}, "Needs a refit", "attention"),
        ({"forecast_status": [DOUBTED]}, "Model fails a check", "attention"),
        (
            {"forecast_status": [DOUBTED], "forecast_checks": [{"from_state": "P", "used": False}]},
            "Simpler model in use",
            "attention",
        ),
        (
            {"forecast_outcomes": [OUTCOME | {"months": 3, "status": "attention"}]},
            "Passed, with doubts",
            "attention",
        ),
    ],
)
def test_trust_is_green_only_when_nothing_speaks_against_it(tables, answer, status):
    told = opening(**{"backtest_verdict": verdict("passed"), "forecast_status": [SOUND]} | tables)
    assert (told.trust.answer, told.trust.status) == (answer, status)
    assert told.alerts == ["It failed."] * ("forecast_status" in tables)


@pytest.mark.parametrize(("defaults", "status"), [(2, "not_evaluated"), (200, "passed")])
def test_checks_on_a_few_defaults_are_no_pass(defaults, status):
    checks = [{"from_state": "P", "used": True, "defaults": defaults}]
    assert [line.status for line in opening(forecast_status=[SOUND], forecast_checks=checks).trust.lines] == [
        status
    ]


def test_a_passed_backtest_is_not_taken_to_cover_the_lgd():
    stages = [{"scenario": "weighted", "stage": 3, "ecl": 15_000.0}]
    told = opening(forecast_summary=forecast(), forecast_stages=stages, backtest_verdict=verdict("passed"))
    assert "The LGD has no backtest. Stage 3, 60% of the ECL" in words(told.trust)
    assert "LGD" not in words(opening(forecast_summary=forecast(ecl=NAN)).trust)


def test_what_weakens_the_provision_is_on_the_first_screen():
    notes = [
        ("book_summary", "attention", "Loans vanish."),
        ("mlr_models", "attention", "The study's logit is thin."),
        ("scenarios", "info", "Weights were read."),
        ("loan_forecasts", "attention", "The modelled LGD rests on only 4 write-offs."),
        ("loan_forecasts", "attention", "No economy."),
    ]
    rows = [dict(zip(("asset", "level", "note"), note, strict=True)) for note in notes]
    told = opening(notes=rows, backtest_verdict=verdict("passed"))
    assert told.caveats == ["No economy.", "Loans vanish."]
    assert words(told.trust).startswith("Passed, with doubts") and "4 write-offs" in words(told.trust)


def test_the_movement_names_its_largest_causes_each_way():
    causes = movement(opening=1000, settled=-150, new_loans=120, ageing=0, behaviour=330, closing=1300)
    assert words(opening(allowance_movement=causes).movement) == (
        "+300 (+30.0%) It was 1,000 at 2024-11. Raised by borrowers' behaviour (+330) and new loans (+120). "
        "Lowered by loans settled (−150)."
    )
    assert opening(allowance_movement=movement(opening=9, closing=9)).movement.answer == "Unchanged"
    assert "No ECL" in opening(allowance_movement=movement(opening=NAN, closing=NAN)).movement.answer
    assert opening().movement.answer == "First publication"
