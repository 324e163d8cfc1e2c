"""ECL and LGD on known hazards, against worked examples and the absorbing chain."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mspd_pipeline.provisions.explanation import ecl_by_month
from mspd_pipeline.provisions.lgd import growth_in_default
from mspd_pipeline.provisions.relapses import relapse_chances
from mspd_pipeline_tests.provisions.known_rates import basis, loans, valued, weighted


def test_ecl_matches_a_worked_example():
    """1,000 over two months at 1% a month. One instalment of 507.51 leaves 502.49."""

    def by_month(*rates):
        return lambda frame, ages, stress: np.select([ages == age for age in range(len(rates))], rates)

    known = basis(P=[by_month(0.1, 0.1), by_month(0.05, 0.8), by_month(0.05, 0.05)], ecl={"lgd": 0.4})
    row = weighted(known, loans(term=2)).iloc[0]
    assert row["pd_12m"] == pytest.approx(0.15 + 0.8 * 0.15)
    assert row["write_off_12m"] == pytest.approx(0.05 + 0.8 * 0.05)
    defaults, write_offs = 0.1 * 1000 + 0.08 * 1000, 0.05 * 1000 + 0.04 * 502.49 / 1.01
    assert row["ecl"] == pytest.approx(0.4 * (defaults + write_offs), abs=1e-3)


def test_stages_choose_the_months_that_ecl_covers():
    frame = loans(3, stage=[1, 2, 3], lgd=[np.nan, np.nan, 0.9], interest_rate=0.0, repayment="interest_only")
    rows = weighted(basis(P=[0.01, 0, 0], ecl={"lgd": 0.5}), frame)
    lifetime = 1 - 0.99 ** rows["horizon"][1]
    assert rows["ecl"].tolist() == pytest.approx([500 * (1 - 0.99**12), 500 * lifetime, 900])


def test_a_defaulted_loan_has_pd_one_and_its_chances_of_leaving():
    row = weighted(basis(D=[0.03, 0.01, 0.01], ecl={"lgd": 0.3}), loans(state=1)).iloc[0]
    assert (row["pd_12m"], row["pd_lifetime"], row["stage"], row["ecl"]) == (1, 1, 3, pytest.approx(300))
    assert row["cure_12m"] == pytest.approx(0.6 * (1 - 0.95**12))
    assert weighted(basis(D=[0.03, 0.01, 0.01]), loans(state=1))["ecl"].isna().all()


@settings(derandomize=True, database=None, max_examples=6, deadline=None)
@given(*[st.floats(0.04, 0.15)] * 3, st.floats(0.002, 0.03), st.floats(0, 0.005), st.sampled_from([0.0, 0.1]))
def test_lgd_against_the_absorbing_chain(cure, settle, write_off, default, bankrupt, rate):
    card = {"state": 1, "term": np.nan, "repayment": "revolving", "interest_rate": rate}
    tables = {"ecl": {"write_off_loss": 0.6}, "forecast": {"horizon_months": 360}}
    known = basis([default, 0.03, bankrupt], [cure, settle, write_off], fresh=loans(**card), **tables)
    v = 1 / (1 + rate / 12)
    stays = v * np.array([[1 - default - 0.03 - bankrupt, default], [cure, 1 - cure - settle - write_off]])
    expected = 1000 * 0.6 * np.linalg.solve(np.eye(2) - stays, v * np.array([bankrupt, write_off]))
    rows = weighted(known, loans(2, **card | {"state": [0, 1], "stage": [2, 3]}))
    assert rows["ecl"].tolist() == pytest.approx(expected, rel=1e-3)


def test_cures_come_in_arrears_as_often_as_the_books_own_did():
    """Half of the defaults cure. Only those that cure in arrears, one in five, default again."""

    def if_behind(frame, ages, stress):
        return 0.9 * (frame[["_payments_behind"]].to_numpy() > 0) + 0 * ages

    card = {"term": np.nan, "repayment": "revolving", "interest_rate": 0.0}
    known = basis(
        [if_behind, 0, 0], [0.25, 0, 0.25], fresh=loans(state=1, **card), ecl={"write_off_loss": 1.0}
    )
    cures = loans(1000, payments_behind=np.arange(1000) % 5 == 0, **card)
    relapses = relapse_chances(known.forecaster, cures)
    known = replace(known, approved=replace(known.approved, relapses=relapses))
    lgd = weighted(known, loans(state=1, **card))["lgd"].item()
    assert lgd == pytest.approx(0.5 / (1 - 0.5 * 0.2), rel=2e-3)


def test_modelled_lgd_answers_to_scenarios_and_yields_to_a_given_one():
    hazards = {"P": [0.01, 0.01, 0], "D": [0.1, 0.01, lambda frame, ages, stress: 0.05 + stress]}
    known = basis(**hazards, stress={"base": 0.0, "down": 0.1}, ecl={"write_off_loss": 0.5})
    lgd = (
        valued(known, loans(3, state=[0, 1, 1], lgd=[np.nan, np.nan, 0.2]))
        .table()
        .groupby("scenario")["lgd"]
        .agg(list)
    )
    assert lgd["down"][0] > 1.3 * lgd["base"][0] and lgd["down"][1] > 1.3 * lgd["base"][1]
    assert lgd["down"][2] == lgd["base"][2] == 0.2


def test_interest_that_accrues_in_default_offsets_the_discount():
    def lgd(last_balance):
        spells = pd.DataFrame(
            {"first_balance": [100.0, 0.0], "last_balance": [last_balance, 5], "months": 10}
        )
        known = basis(D=[0, 0, 0.1], growth=growth_in_default(spells), ecl={"write_off_loss": 1.0})
        return weighted(known, loans(state=1))["lgd"].item()

    assert [lgd(balance) for balance in (50, 100, 100 * 1.01**10, 500)] == pytest.approx(
        [0.1 / 0.11] * 2 + [1, 1]
    )


def test_a_lender_that_writes_off_before_any_default_loses_the_write_off_loss():
    known = basis(P=[0, 0.01, 0.01], fresh=loans(0), ecl={"write_off_loss": 0.5})
    rows = weighted(known, loans(2, state=[0, 1]))
    assert rows["lgd"].tolist() == pytest.approx([0.5, 0.5]) and (rows["ecl"] > 0).all()


@pytest.mark.parametrize("lgd", [np.nan, 0.3])
@pytest.mark.parametrize(("state", "stage"), [(0, 1), (0, 2), (0, 3), (1, 3), (1, 1)])
def test_the_months_of_an_explanation_multiply_out_to_the_ecl(state, stage, lgd):
    hazards = {"P": [lambda frame, ages, stress: 0.01 + stress, 0.01, 0.002], "D": [0.1, 0.01, 0.05]}
    known = basis(**hazards, stress={"base": 0.0, "down": 0.02}, ecl={"write_off_loss": 0.5})
    loan = valued(known, loans(state=state, stage=stage, lgd=lgd, term=36, effective_rate=0.2))
    rows = ecl_by_month(loan)
    assert rows["discount"].to_numpy() == pytest.approx((1 + 0.2 / 12) ** -rows["horizon"].to_numpy(float))
    total = rows[["weight", "probability", "exposure", "lgd", "discount"]].prod(axis=1).sum()
    assert total == pytest.approx(loan.ecl().item()) and total > 0
