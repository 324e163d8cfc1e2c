from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mspd_pipeline.provisions.explanation import staging_table
from mspd_pipeline.provisions.origination import expected_now, expected_pds
from mspd_pipeline.provisions.staging import STAGING_FEATURES
from mspd_pipeline.provisions.staging_performance import staging_performance
from mspd_pipeline.settings.provisions import EARLIER_STAGING
from mspd_pipeline_tests.provisions.known_rates import NOW, at_origination, basis, loans, valued, weighted


def hump(frame, ages, stress):
    return (
        frame["score"].to_numpy()[:, None]
        * (0.0002 + 0.003 * np.exp(-(((ages - 30) / 15) ** 2)))
        * (1 + stress)
    )


HUMPED = [hump, 0.01, 0.0001]


def test_a_loan_that_ages_as_expected_has_a_ratio_of_one():
    frame = loans(8, age=[0, 5, 30, 59] * 2, term=[60] * 4 + [np.nan] * 4)
    rows = weighted(basis(HUMPED), frame)
    assert rows["sicr_ratio"].tolist() == pytest.approx([1] * 8, rel=1e-5)
    assert rows["pd_12m"][2] > 3 * rows["pd_12m"][0] and set(rows["stage"]) == {1}


def test_stage_2_needs_both_the_ratio_and_the_difference():
    frame = loans(3, age=[20, 20, 90], term=120, score=[1.5, 3.0, 2.4])
    rows = weighted(basis([hump, 0.01, 0]), frame)
    assert rows["sicr_ratio"].tolist() == pytest.approx([1.5, 3, 2.4], rel=0.06)
    assert rows["stage"].tolist() == [1, 2, 1] and rows["stage_reason"][1] == "lifetime_pd"


def test_the_origination_forecast_sees_nothing_of_the_later_economy():
    calm, frame = basis(HUMPED), loans(age=20, term=120)
    crisis = basis(HUMPED, stress={"base": 3.0})
    crisis = replace(crisis, macro=calm.macro.assign(stress=3.0 * (calm.macro.index > NOW - 20)))
    assert valued(crisis, frame).expected_pd == valued(calm, frame).expected_pd
    assert weighted(crisis, frame)["stage_reason"].item() == "lifetime_pd"


def troubled():
    nan = np.nan
    return loans(
        8,
        age=20,
        state=[1, 1, 0, 0, 0, 0, 0, 0],
        stage=[1, *[nan] * 7],
        payments_behind=[3, 0, 1, 0, 0, 0, 0, 0],
        forborne=[False, True, True, True, False, False, False, False],
        state_spell_number=[2, 2, 3, 3, 3, 3, 3, 3],
        months_in_state=[1, 1, 1, 1, 6, 7, 7, 7],
        origination_pd=[*[nan] * 5, 0.001, nan, 0.5],
        score=[1, 1, 9, 9, 9, 9, 9, 1],
    )


def test_each_loan_records_the_first_rule_that_applies():
    rows = weighted(basis(HUMPED, [0.1, 0.1, 0.1]), troubled())
    reasons = (
        "given in_default in_arrears forborne probation origination_pd lifetime_pd no_significant_increase"
    )
    assert rows["stage_reason"].tolist() == reasons.split()
    assert rows["stage"].tolist() == [1, 3, 2, 2, 2, 2, 2, 1]
    rules = staging_table(valued(basis(HUMPED), troubled().iloc[[4]])).set_index("reason")
    assert list(rules.index[rules["applies"]]) == ["probation", "lifetime_pd"]
    assert list(rules.index[rules["decided"]]) == ["probation"]


def test_an_earlier_portfolio_has_no_probation_and_no_lifetime_test():
    rows = weighted(basis(HUMPED, staging=EARLIER_STAGING.model_dump()), troubled())
    assert rows["stage"].tolist() == [1, 3, 2, 2, 1, 2, 1, 1]


@pytest.mark.parametrize("later", [0, 1, 11, 12])
def test_carried_forecasts_are_the_fresh_ones_whatever_has_changed(later):
    then, first = basis(HUMPED), at_origination(loans(4, age=[3, 10, 20, 40], term=[60, 60, 60, np.nan]))
    carried, now = expected_pds(then, first), replace(then, month=NOW + later)
    restated = now.macro.assign(stress=1.0 * (now.macro.index == NOW - 3))
    for basis_now, rows in ((now, first), (replace(now, macro=restated), first.assign(score=[1, 2, 1, 1.0]))):
        table = expected_pds(basis_now, rows, carried)
        fresh = expected_now(expected_pds(basis_now, rows), now.month)
        assert expected_now(table, now.month) == pytest.approx(fresh, rel=1e-6)
        assert table["month"].tolist()[2:] == [NOW if later < 12 else now.month] * 2


def test_performance_counts_early_warnings_and_flips():
    behind = {1: "0100000", 2: "0111110", 3: "0000000", 4: "0000011"}
    rows = [(key, month, int(late)) for key, record in behind.items() for month, late in enumerate(record)]
    past = pd.DataFrame(rows, columns=["_loan_key", "_month", "_payments_behind"])
    past = past.assign(**{f"_{name}": np.nan for name in STAGING_FEATURES if f"_{name}" not in past})
    past = past.assign(_state=0, followed=True, pd_12m=0.01, lifetime_pd=0.01, expected_pd=0.01)
    past["months_to_default"] = (7 - past["_month"]).where(past["_loan_key"].isin([2, 4]))
    table = staging_performance(past, basis().settings, (0, 0))
    assert table["count"].tolist() == [1, 1, 1, 0, 3, 1, 0] and table["loans"].tolist() == [
        2,
        2,
        2,
        0,
        4,
        4,
        0,
    ]
