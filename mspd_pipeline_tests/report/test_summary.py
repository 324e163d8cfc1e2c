import math

import pytest
from scipy import stats

from mspd_pipeline.report.rules import RULES
from mspd_pipeline.report.summary import summarise
from mspd_pipeline_tests.report.made_up import comparison, forecast, move, published

NAN = math.nan


def statuses(rule, about="", **tables):
    return [e.status for e in summarise(published(**tables)) if e.name == rule and about in e.result]


def test_without_results_every_rule_is_listed_as_not_evaluated():
    entries = summarise(published(monitoring=[], auc=[], forecast_flags=[], data_quality=[]))
    assert [(e.name, e.status) for e in entries] == [(rule.name, "not_evaluated") for rule in RULES]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "passed"),
        ({"mlr": 0.003}, "attention"),
        ({"margin": 0.002}, "not_evaluated"),
        ({"margin": NAN}, "not_evaluated"),
        ({"defaults": 29}, "not_evaluated"),
    ],
)
def test_beating_the_chain_takes_enough_events_and_an_interval_below_zero(changes, expected):
    assert statuses("One-month logit against Markov", "P→D", **comparison(**changes)) == [expected]


def test_a_cell_that_beta_only_fills_in_cannot_pass():
    tables = comparison()
    for row in tables["discrepancy_differences"]:
        row.update(difference=-2e-4, low=-3e-4, high=-1e-4)
    assert statuses("Beta against Markov", "D→P", **tables) == ["not_evaluated"]
    assert statuses("One-month logit against Markov", "D→P", **tables) == ["passed"]


@pytest.mark.parametrize(
    ("spells", "p", "expected"),
    [(500, 0.3, "passed"), (50, 0.01, "attention"), (50, 0.3, "not_evaluated"), (500, NAN, "not_evaluated")],
)
def test_a_weak_test_does_not_confirm_the_markov_assumption(spells, p, expected):
    assert statuses("Markov assumption", sojourn_tests=[move("PD", spells=spells, p_value=p)]) == [expected]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "passed"),
        ({"low": 0.49}, "attention"),
        ({"auc": 0.74}, "attention"),
        ({"auc": NAN, "low": NAN}, "not_evaluated"),
        ({"others": 5}, "not_evaluated"),
    ],
)
def test_discrimination_must_beat_chance_and_hold_up_on_validation(changes, expected):
    train = move("PD", split="train", events=100, others=1000, auc=0.8, low=0.7)
    assert statuses(
        "One-month logit: discrimination", auc=[train, train | {"split": "validation"} | changes]
    ) == [expected]


@pytest.mark.parametrize(
    ("bands", "expected"),
    [
        ([(100, 105), (200, 195)], "passed"),
        ([(100, 200), (200, 100)], "attention"),
        ([(0, 80)], "attention"),
        ([(5, 5)], "not_evaluated"),
        ([(0, 0)], "not_evaluated"),
    ],
)
def test_calibration_is_judged_in_all_and_by_band(bands, expected):
    rows = [
        move("PD", split="validation", count=count, expected=mean, actual=count / 1e4, predicted=mean / 1e4)
        for count, mean in bands
    ]
    assert statuses("One-month logit: calibration", calibration=rows) == [expected]


@pytest.mark.parametrize(
    ("defaults", "ratio", "interval", "expected"),
    [
        (100, 1.1, (0.9, 1.3), "passed"),
        (100, 1.3, (1.1, 1.5), "attention"),
        (10, 1.0, (0.5, 1.8), "not_evaluated"),
        (10, 5.0, (2.5, 9.0), "attention"),
        (100, NAN, (NAN, NAN), "not_evaluated"),
    ],
)
def test_a_thin_backtest_can_fail_but_not_pass(defaults, ratio, interval, expected):
    row = {"cutoff": "2019-12", "path": "realised", "model": "mlr", "horizon": 24, "by": "overall"}
    row |= {"defaults": defaults, "actual_over_expected": ratio, "low": interval[0], "high": interval[1]}
    assert statuses("Forecast model: longer backtests", backtest=[row]) == [expected]


@pytest.mark.parametrize(
    ("actual", "mean", "status", "expected"),
    [
        (100, 95.0, "passed", "passed"),
        (4, 4.1, "passed", "not_evaluated"),
        (32, 24.0, "passed", "not_evaluated"),
        (6, 14.0, "attention", "attention"),
    ],
)
def test_monitoring_that_merely_raised_no_warning_is_not_green(actual, mean, status, expected):
    assert (min(stats.poisson.cdf(actual, mean), stats.poisson.sf(actual - 1, mean)) < 0.025) == (
        status == "attention"
    )
    row = {"check": "defaults_as_expected", "measure": "last month", "before": mean, "now": actual}
    row |= {"value": actual / mean, "threshold": 1.25, "status": status}
    assert statuses("One-month logit: since the fit", monitoring=[row]) == [expected]


def test_no_flags_pass_only_where_there_is_a_forecast():
    assert statuses("Forecast model: inputs", forecast_flags=[], forecast_summary=forecast()) == ["passed"]
    assert statuses("Forecast model: inputs", forecast_summary=forecast()) == ["not_evaluated"]
    assert statuses("Forecast model: inputs", forecast_flags=[], forecast_summary=forecast(pd_12m=NAN)) == [
        "not_evaluated"
    ]


def test_notes_join_the_summary_by_their_level_with_attention_first():
    notes = [
        {"level": level, "note": level, "asset": "scenarios"}
        for level in ("info", "not_evaluated", "attention")
    ]
    entries = [(e.status, e.result) for e in summarise(published(notes=notes)) if e.name == "Scenarios"]
    assert entries == [("attention", "attention"), ("not_evaluated", "not_evaluated")]
