"""Stand-ins and changes of unit within one series."""

import numpy as np
import pytest

from mspd_pipeline_tests.ingest.economy.files import ahead, economy, history, refusal, scenarios

ECONOMY = economy()
PRICES, LATE = ECONOMY["house_prices"], ECONOMY.index >= 60


@pytest.mark.parametrize(
    ("values", "levels", "fix"),
    [
        (PRICES.mask(ECONOMY.index == 60, -99.9), [], "leave it blank"),
        (PRICES.mask(ECONOMY.index == 60, 9999), [], "leave it blank"),
        (PRICES.mask(LATE, 0), [], "leave it blank"),
        (PRICES.mask(LATE, PRICES / 1000), [], "in one unit"),
        (PRICES.mask(LATE, PRICES / 2.2), ["house_prices"], "on one base"),
    ],
    ids=["-99.9", "9999", "zeros", "thousands", "rebased"],
)
def test_a_break_in_the_history_is_refused_until_it_is_accepted(tmp_path, values, levels, fix):
    table = ECONOMY.assign(house_prices=values)
    asked = refusal(history, tmp_path, table, levels=levels)
    assert "in 2021-01" in asked and fix in asked and 'macro.accept = ["house_prices"]' in asked
    series = history(tmp_path, table, levels=levels, accept=["house_prices"]).series[-1]
    assert list(series.observations.values()) == pytest.approx(list(values))


def test_dummies_rates_cut_to_zero_and_restless_prices_are_no_breaks(tmp_path):
    oil = np.where(ECONOMY.index % 20 < 17, 60, [20, 30, 45] * 24)
    table = ECONOMY.assign(lockdown=1 - LATE, floor=np.where(LATE, 0, 1.5), oil=oil)
    assert len(history(tmp_path, table, levels=["oil"]).series) == 5


@pytest.mark.parametrize("value", [0, -999])
def test_a_stand_in_within_a_scenario_is_refused(tmp_path, value):
    path = ahead(house_prices=[238] * 7 + [value])
    asked = refusal(scenarios, tmp_path, [path], history(tmp_path, ECONOMY))
    assert f"is {value} in 2023-12" in asked and "scenario_as_given" in asked
