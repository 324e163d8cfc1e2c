import math

import pytest

from mspd_pipeline.report import formats
from mspd_pipeline.report.finding import finding
from mspd_pipeline_tests.report.made_up import comparison, published


def test_the_gain_on_defaults_is_told_apart_from_the_mean_over_all_transitions():
    verdict, defaults, overall = finding(published(**comparison()))
    assert "the one-month logit tracks defaults (P→D) best" in verdict
    assert "both other models is beyond" in verdict
    assert "50.0% lower" in defaults and "25.0% lower" in defaults
    assert "1.25 times the noise floor" in defaults
    assert "all eight transitions, the logit's AD is 6.2% lower" in overall  # 50% / 8
    assert "3.1% lower" in overall


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"margin": 0.0007}, "the Markov chain is beyond the 95% interval, but that over beta"),
        ({"margin": 0.002}, "lead over beta regression and the Markov chain could be chance"),
        ({"margin": math.nan}, "could be chance"),
        ({"beta": 0.0005}, "beta regression tracks defaults (P→D) best, and its lead over both"),
        (
            {"beta": 0.003, "mlr": 0.004},
            "the Markov chain tracks defaults (P→D) best, and its lead over both",
        ),
        ({"defaults": 29}, "too few defaults (29)"),
        ({"defaults": 0}, "cannot be compared"),
        ({"mlr": math.nan}, "cannot be compared"),
    ],
)
def test_the_verdict_claims_no_more_than_the_tables_show(changes, expected):
    assert expected in finding(published(**comparison(**changes)))[0]


def test_a_transition_that_never_occurs_earns_no_gain():
    overall = finding(published(**comparison(mlr=0.0, defaults=0)))[1]
    assert "the 7 transitions seen, the logit's AD is 0.0% lower" in overall


def test_a_model_at_the_noise_floor_is_not_said_to_be_beatable():
    defaults = finding(published(**comparison(floor=0.001)))[1]
    assert "No model can be expected to do much better" in defaults and "cut it by" not in defaults


@pytest.mark.parametrize(
    ("show", "value", "expected"),
    [
        (formats.number, 0.012345, "0.0123"),
        (formats.number, -1234.56, "−1,235"),
        (formats.number, 3e-8, "3.0e−08"),
        (formats.number, math.inf, "–"),
        (formats.fixed(3), -1e-14, "0.000"),
        (formats.percent(2), None, "–"),
        (formats.rate, 0.00039, "0.0390%"),
        (formats.p_value, 0.0, "<0.001"),
        (formats.p_value, math.nan, "–"),
        (formats.file_name, r"C:\data\loans.csv", "loans.csv"),
    ],
)
def test_values_are_shown_plainly_and_a_missing_one_as_a_dash(show, value, expected):
    assert show(value) == expected
