"""Exposure, against what simulated loans really owe when they fail."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.payments.behaviour import OPEN, WRITTEN_OFF, instalment, new_loans, owed, step
from benchmarks.payments.lenders import Lender
from mspd_pipeline.provisions.exposure import EXPOSURE_FEATURES, Exposure, discounted_losses
from mspd_pipeline.provisions.repayment import KINDS, SOURCES
from mspd_pipeline.settings.tables import Settings

SETTINGS = Settings.model_validate({"ecl": {"ccf": 0.5}})
UNKNOWN = {f"_{name}": np.nan for name in EXPOSURE_FEATURES}


def seasoned(lender, count):
    rng = np.random.default_rng(0)
    loans = new_loans(lender, 0, count, rng)
    loans.age = rng.integers(1, np.minimum(loans.term, 120) + 1)
    behind = np.maximum(rng.choice(3, count, p=[0.9, 0.07, 0.03]), loans.age == loans.term)
    loans.paid = np.maximum(loans.age - behind, 0)
    size = {"_limit": loans.principal} if lender.repayment == "revolving" else {"_term": loans.term}
    tape = {"_balance": owed(lender, loans).round(2), "_interest_rate": 12 * loans.rate, "_age": loans.age}
    return loans, pd.DataFrame({**UNKNOWN, **tape, **size, "_payments_behind": loans.behind})


def one(**features):
    plain = {"balance": 1000.0, "interest_rate": 0.12, "payments_behind": 0, "term": 36, "age": 12}
    return Exposure.of(
        pd.DataFrame(UNKNOWN | {f"_{k}": [v] for k, v in (plain | features).items()}), SETTINGS
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("term", "charge_off", "bankrupt"), [(6, 9, 0), (24, 3, 0), (24, 9, 0.3), (360, 9, 0)]
)
def test_exposure_is_what_simulated_loans_owe_when_they_fail(kind, term, charge_off, bankrupt):
    lender = Lender(
        term=term, repayment=kind, charge_off=charge_off, bankrupt_share=bankrupt, default_rate=0.2
    )
    loans, tape = seasoned(lender, 1500)
    tape["_instalment"] = instalment(lender, loans).round(2)
    exposure, place = Exposure.of(tape, SETTINGS, 3 * (charge_off == 3)), np.arange(len(tape))
    estimates = discounted_losses(exposure, place, 30, np.ones(len(tape)), np.full(len(tape), 2))
    rng, true, estimated = np.random.default_rng(1), 0.0, 0.0
    for month in range(30):
        fate = step(lender, loans, -3, 0, rng)
        fails = (fate == WRITTEN_OFF) | ((fate == OPEN) & (loans.behind >= 3))
        true += (owed(lender, loans) / (1 + loans.rate) ** (month + 1))[fails].sum()
        estimated += estimates[(fate[fails] == WRITTEN_OFF) * 1, place[fails], month].sum()
        loans, place = loans.take((fate == OPEN) & ~fails), place[(fate == OPEN) & ~fails]
    # The simulated bankrupts draw nothing first, where the conversion factor is for every default.
    assert estimated / true == pytest.approx(1, abs=0.12 if bankrupt and kind == "revolving" else 0.03)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_past_balances_show_the_kind_without_an_instalment(kind):
    lender = Lender(term=240, repayment=kind)
    loans, tape = seasoned(lender, 300)
    steps = np.maximum(loans.paid - 1, 0)
    tape = tape.assign(_principal=loans.principal, _balance_steps=steps, _balance_rises=0)
    tape["_balance_falls"] = steps * (kind != "interest_only")
    judged = Exposure.of(tape[steps > 0], SETTINGS).repayment
    assert {KINDS[place] for place in judged.kind} == {kind}
    assert {SOURCES[place] for place in judged.source} == {"balances"}


def test_the_tapes_own_word_wins():
    judged = one(repayment="interest_only", instalment=47.07).repayment
    assert (KINDS[judged.kind[0]], SOURCES[judged.source[0]]) == ("interest_only", "given")


def test_a_small_instalment_leaves_a_balloon():
    balance = 1000.0
    for _ in range(20):
        balance = balance * 1.01 - 25
    assert one(instalment=25.0).discounted(np.arange(1), 23, 3)[0, 22] == pytest.approx(balance / 1.01**20)


def test_without_a_term_the_instalment_says_when_the_loan_ends():
    assert one(term=np.nan, instalment=47.0735).repayment.instalments == pytest.approx([24], abs=1e-3)


def test_the_effective_rate_discounts_and_the_contract_rate_accrues():
    exposure = one(repayment="interest_only", effective_rate=0.24)
    assert exposure.discounted(np.arange(1), 10, 3)[0, 9] == pytest.approx(1000 * 1.01**3 / 1.02**10)


def test_an_undrawn_limit_is_exposed_and_an_overdrawn_one_is_not_netted():
    assert [one(term=np.nan, limit=800.0, balance=drawn).amount[0] for drawn in (-5.0, 200.0, 900.0)] == [
        400,
        500,
        900,
    ]


def maybe(values):
    return st.one_of(st.just(np.nan), values)


@settings(derandomize=True, database=None, max_examples=60, deadline=None)
@given(
    st.fixed_dictionaries(
        {
            "interest_rate": maybe(st.sampled_from([-0.005, 0.0, 0.05, 0.9])),
            "payments_behind": st.integers(0, 2),
            "term": maybe(st.integers(0, 480)),
            "age": maybe(st.integers(0, 500)),
            "instalment": maybe(st.sampled_from([0.0, 1.0, 50.0, 5000.0])),
            "principal": maybe(st.sampled_from([0.0, 900.0, 4000.0])),
            "repayment": st.sampled_from([None, *KINDS]),
        }
    )
)
def test_any_loan_owes_something_and_no_more_than_its_balance_is_worth(features):
    values = one(**features).discounted(np.arange(1), 600, 3)
    assert (values > 0).all() and (
        values <= 1000 * (1.3 if features["interest_rate"] < 0 else 1 + 1e-9)
    ).all()
