import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.models.multinomial.held_rows import few_rows
from mspd_pipeline.models.multinomial.logit import fit_multinomial
from mspd_pipeline.models.rows import Chunk
from mspd_pipeline.models.selection import Family, FunctionJudge, LogitJudge, forward_search
from mspd_pipeline.models.terms.frames import design_for
from mspd_pipeline_tests.models.logit_cases import draw

FAMILIES = [
    Family("delinquency", "behind", ("behind",)),
    Family("loan", "margin", ("margin", "ns(margin, 3)")),
    Family("loan", "noise", ("noise", "ns(noise, 3)")),
    Family("loan", "colour", ("colour",)),
    Family("rate", "rate", tuple(f"rate_lag{lag}" for lag in range(5))),
    Family("weather", "weather", tuple(f"weather_lag{lag}" for lag in range(3))),
]
PLANTED = {"behind", "ns(margin, 3)", "rate_lag3"}


@pytest.fixture(scope="module")
def book():
    random, rows = np.random.default_rng(3), 40_000
    month = random.integers(10, 130, rows)
    frame = pd.DataFrame({name: random.normal(size=rows) for name in ("margin", "noise")})
    frame["behind"], frame["colour"] = 1.0 * (random.random(rows) < 0.1), random.choice(["r", "g", "b"], rows)
    for name in ("rate", "weather"):
        series = np.convolve(random.normal(size=140), np.ones(4) / 2)
        frame = frame.assign(**{f"{name}_lag{lag}": series[month - lag] for lag in range(5)})
    default = np.where(frame["behind"], 0.6 * frame["rate_lag3"] - 1, -np.inf)
    frame["y"] = draw(np.vstack([np.zeros(rows), default, -2.5 - 0.5 * frame["margin"] ** 2]), random)
    return frame


def search_book(book, pinned, criterion):
    design = design_for(book, [term for family in FAMILIES for term in family.variants])

    def rows_of(part):
        return few_rows([Chunk(part.matrix(book), book["y"].to_numpy())])

    return forward_search(FAMILIES, pinned, LogitJudge(rows_of, design, "PDS", criterion))


def test_bic_finds_the_planted_inputs_and_lag_and_leaves_out_noise(book):
    search = search_book(book, [], "bic")
    assert set(search.terms) == PLANTED
    assert {step.term for step in search.steps} == {term for family in FAMILIES for term in family.variants}


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_pins_stay_and_each_final_trial_has_the_criterion_of_a_full_fit(book, criterion):
    search = search_book(book, ["noise"], criterion)
    assert search.terms[0] == "noise" and set(search.terms) >= PLANTED
    assert "ns(noise, 3)" not in {step.term for step in search.steps}
    for step in search.steps:
        if step.stage == "final":
            fit = fit_multinomial(book, "y", [*search.terms[: step.round], step.term])
            assert_allclose(step.criterion, getattr(fit, criterion), rtol=0, atol=1e-3)


def test_a_worked_search_records_every_trial():
    gains = {"a1": 5, "a2": 9, "b": 4, "useless": -2, "copy": 8, "pin": 0}

    def criterion(terms):
        assert terms[0] == "pin"
        if "broken" in terms:
            raise InputError("too few months")
        return 100 - sum(gains[term] for term in terms) + 10 * ({"a2", "copy"} <= set(terms))

    families = [
        Family("one", "a", ("a1", "a2", "broken")),
        Family("one", "b", ("b",)),
        Family("two", "copy", ("copy",)),
        Family("three", "useless", ("useless",)),
    ]
    search = forward_search(families, ["pin"], FunctionJudge(criterion))
    assert search.terms == ("pin", "a2", "b")
    trials = [(step.stage, step.term, step.decision) for step in search.steps]
    assert {("variant", "broken", "not fitted"), ("theme", "copy", "chosen")} <= set(trials)
    assert ("theme", "useless", "rejected") in trials
    final = [(s.round, s.term, s.criterion, s.change, s.decision) for s in search.steps if s.stage == "final"]
    assert final == [
        (1, "a2", 91, -9, "chosen"),
        (1, "b", 96, -4, "rejected"),
        (1, "copy", 92, -8, "rejected"),
        (2, "b", 87, -4, "chosen"),
        (2, "copy", 93, 2, "rejected"),
        (3, "copy", 89, 2, "rejected"),
    ]


def test_rounding_neither_breaks_a_tie_nor_admits_a_term():
    values = {(): 10, ("a",): 5, ("b",): 5 - 1e-6, ("a", "b"): 5 - 1e-6}
    families = [Family("theme", name, (name,)) for name in "ab"]
    assert forward_search(families, [], FunctionJudge(lambda terms: values[tuple(terms)])).terms == ("a",)


def test_when_nothing_can_be_fitted_only_the_pins_remain():
    search = forward_search(FAMILIES, ["pin"], FunctionJudge(lambda terms: math.nan))
    assert search.terms == ("pin",)
    assert {step.decision for step in search.steps} == {"pinned", "not fitted"}
