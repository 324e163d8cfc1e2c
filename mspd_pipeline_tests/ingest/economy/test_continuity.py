"""Scenarios and later deliveries, held against the history that they continue."""

import numpy as np
import pandas as pd
import pytest

from mspd_pipeline.demo.economy import scenario_paths, simulate_macro
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.macro.continuity import Past, unlike_a_policy_rate
from mspd_pipeline.ingest.macro.history import describe, monthly_macro, read_macro
from mspd_pipeline.ingest.scenarios.outlook import outlook
from mspd_pipeline.ingest.scenarios.reader import read_scenarios
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline_tests.ingest.economy.files import (
    LAST,
    ahead,
    deliver,
    economy,
    history,
    refusal,
    scenarios,
)
from mspd_pipeline_tests.shared_data import shared_data

RATE, HOUSES = ["policy_rate"], ["house_prices"]


@pytest.fixture(scope="module")
def pasts(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("pasts"), economy()
    renamed = frame.rename(columns={"house_prices": "HPI"})
    return {
        "plain": history(folder, frame),
        "percent": history(folder, frame.assign(policy_rate=100 * frame.policy_rate), percent=RATE),
        "levels": history(folder, frame, levels=HOUSES),
        "renamed": history(folder, renamed, levels=HOUSES, columns={"house_prices": "HPI"}),
        "growth": history(folder, frame.assign(house_prices=frame.policy_rate * 3)),
        "own percent": history(folder, frame.assign(house_prices=frame.policy_rate * 100 + 0.5)),
    }


@pytest.mark.parametrize(
    ("past", "series", "given", "cause", "settings", "then"),
    [
        ("plain", "policy_rate", 0.1, "macro.scenario_percent", {"scenario_percent": RATE}, 0.001),
        ("plain", "policy_rate", 0.25, "macro.scenario_percent", {"scenario_percent": RATE}, 0.0025),
        ("plain", "policy_rate", -0.1, "macro.scenario_percent", {"scenario_percent": RATE}, -0.001),
        ("plain", "policy_rate", 0.1, "macro.scenario_fractions", {"scenario_fractions": RATE}, 0.1),
        ("percent", "policy_rate", 0.1, "macro.scenario_percent", {"scenario_percent": RATE}, 0.001),
        ("plain", "house_prices", -0.08, "macro.levels", {"scenario_as_given": HOUSES}, -0.08),
        ("plain", "house_prices", 3.5, "macro.levels", {"scenario_as_given": HOUSES}, 3.5),
        ("plain", "house_prices", 100, "another base", {"scenario_as_given": HOUSES}, 100),
        ("levels", "house_prices", -8, "macro.scenario_percent", {"scenario_percent": HOUSES}, -0.08),
        ("growth", "house_prices", 7, "macro.scenario_percent", {"scenario_percent": HOUSES}, 0.07),
        ("growth", "house_prices", 238, "far beyond", {"scenario_as_given": HOUSES}, 238),
        ("own percent", "house_prices", 0.028, "macro.percent", {"scenario_as_given": HOUSES}, 0.028),
    ],
)
def test_a_path_unlike_its_history_is_a_question_that_a_setting_settles(
    tmp_path, pasts, past, series, given, cause, settings, then
):
    files = [ahead(**{series: given})]
    assert cause in refusal(scenarios, tmp_path, files, pasts[past])
    assert set(scenarios(tmp_path, files, pasts[past], **settings).scenarios[0].values[series]) == {then}


@pytest.mark.parametrize(
    ("past", "file", "settings", "cause"),
    [
        ("plain", ahead(), {"scenario_percent": RATE}, "take it out of macro.scenario_percent"),
        ("levels", ahead(house_prices=100), {}, "another base"),
        ("levels", ahead(house_prices=238000), {}, "another base"),
        ("levels", ahead(), {"scenario_percent": HOUSES}, "far beyond"),
        ("renamed", ahead(HPI=-0.08).drop(columns=HOUSES), {}, "cannot be levels"),
    ],
)
def test_a_setting_or_a_header_that_the_values_contradict_is_refused(
    tmp_path, pasts, past, file, settings, cause
):
    assert cause in refusal(scenarios, tmp_path, [file], pasts[past], **settings)


@pytest.mark.parametrize(
    ("past", "series", "given", "read"),
    [
        ("percent", "policy_rate", 2.5, 0.025),
        ("percent", "policy_rate", 0.025, 0.025),
        ("plain", "policy_rate", "0.1%", 0.001),
        ("levels", "house_prices", -0.08, -0.08),
    ],
)
def test_an_evident_unit_needs_no_setting(tmp_path, pasts, past, series, given, read):
    assert set(scenarios(tmp_path, [ahead(**{series: given})], pasts[past]).scenarios[0].values[series]) == {
        read
    }


def test_a_shock_at_the_join_is_read_with_a_warning(tmp_path, pasts):
    calm, shock = (
        scenarios(tmp_path, [f], pasts["plain"])
        for f in (ahead(), ahead(policy_rate=0.055, house_prices=190))
    )
    assert not [text for text in calm.warnings if "jumps" in text]
    assert "policy_rate jumps from 2.32% in 2021-12 to 5.5% in 2022-03" in " ".join(shock.warnings)
    assert "house_prices jumps from" in " ".join(shock.warnings)


@pytest.mark.parametrize(
    ("name", "step"), [("inflation", 1), ("gdp_growth", 1), ("gdp_growth", 3), ("houses", 3)]
)
def test_levels_become_the_growth_that_the_history_will_show_if_they_come_true(tmp_path, name, step):
    months, rng = np.arange(LAST - 60, LAST + 25, step), np.random.default_rng(step)
    levels = 100 * np.exp(rng.normal(0.003, 0.01, len(months)).cumsum())
    frame, last = pd.DataFrame({"month": list(map(month_label, months)), name: levels}), LAST + 1
    # The history runs on past the panel, and differs there: none of that may be used.
    past = history(
        tmp_path, frame.assign(**{name: np.where(months > last, 1.1 * levels, levels)}), levels=[name]
    )
    path = scenarios(tmp_path, [frame], past, last=last).scenarios[0].values[name]
    came_true = monthly_macro(history(tmp_path, frame, levels=[name]), last + 1, months[-1]).frame
    np.testing.assert_allclose(path, came_true.loc[last + 1 :, name], atol=1e-12)


def test_quarterly_levels_continue_a_monthly_history(tmp_path, pasts):
    levels = economy().house_prices.tolist()
    levels += np.interp(range(1, 25), [0, 3], [levels[-1], 238]).tolist()
    expected = pd.Series(levels).rolling(12).sum().pct_change(12)[-24:]
    path = scenarios(tmp_path, [ahead()], pasts["levels"]).scenarios[0].values["house_prices"]
    np.testing.assert_allclose(path, expected, atol=1e-12)


def test_stored_scenarios_do_not_outlive_a_change_in_what_their_history_means(tmp_path, pasts):
    reading = read_scenarios(deliver(tmp_path, [ahead()], "base"), Settings(), pasts["plain"], LAST + 1)
    assert "Deliver them again" in refusal(outlook, reading, pasts["levels"], Settings(), LAST)


def test_a_history_in_low_percent_is_a_question(tmp_path):
    low = economy().assign(policy_rate=lambda frame: 10 * frame.policy_rate)
    assert 'macro.percent = ["policy_rate"]' in refusal(history, tmp_path, low)
    assert "monthly percent (0.01% to 0.25%)" in describe(history(tmp_path, low, percent=RATE))
    assert "as fractions is 10.0% to 10.0%" in history(tmp_path, low.assign(policy_rate=0.1)).warnings[0]
    assert "macro.percent" in refusal(history, tmp_path, low.assign(policy_rate=-0.1))


def test_a_later_month_in_low_percent_is_a_question(tmp_path, pasts):
    files = deliver(tmp_path, ["month,policy_rate\n2022-01,0.15\n"], "later")
    assert "may be in percent" in refusal(read_macro, files, Settings(), pasts["plain"])


def test_the_demo_s_scenarios_raise_no_doubt(tmp_path):
    macro = simulate_macro(np.random.default_rng(1))
    past = history(tmp_path, macro.rename(index=month_label).reset_index(names="month"))
    assert (
        past.warnings
        == scenarios(tmp_path, [scenario_paths(macro)], past, last=macro.index[-1]).warnings
        == []
    )


def test_no_three_years_of_the_real_us_policy_rate_are_taken_for_percent():
    rate = pd.read_csv(shared_data("us_macro/monthly.csv"))["FEDFUNDS"] / 100
    for last in range(24, len(rate) - 36, 6):
        past, path = Past.of(rate[: last + 1], is_rate=True), rate[last + 1 : last + 37].to_dict()
        assert not (
            past.suggests_percent(path, steady=True) or past.jumps_to(path) or unlike_a_policy_rate(path)
        )
