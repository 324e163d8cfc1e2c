import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mspd_pipeline.models.terms.profiles import profile
from mspd_pipeline.models.terms.splines import natural_spline, place_knots

X = [1, 2, 4, 7, 8, 11, 15, 16, 22, 30, 41]


def knots_of(values, df):
    return place_knots(profile(pd.Series(values, dtype=float)), df)


def test_the_basis_inside_and_outside_the_range_against_r():
    # R 4.2.2: t(predict(splines::ns(X, df = 4), c(-5, 1, 3, 9.5, 25, 41, 60)))
    expected = [
        [0, 0, 0.00987654321, 0.542353569603, 0.174818608621, 0, 0],
        [0.407947501396, 0, -0.12870771649, -0.119618242193, 0.522763396485, -0.1614481409, -1.304794520548],
        [-0.964239548755, 0, 0.304218238976, 0.340123974275, 0.250894324018, 0.381604696673, 0.493150684932],
        [0.556292047358, 0, -0.175510522486, -0.196225369774, 0.051523670875, 0.779843444227, 1.811643835616],
    ]
    assert knots_of(X, 4) == (1, 5.5, 11, 19, 41)
    basis = natural_spline(np.array([-5, 1, 3, 9.5, 25, 41, 60]), knots_of(X, 4))
    np.testing.assert_allclose(basis, expected, atol=1e-11)


def test_one_degree_of_freedom_against_r():
    # R 4.2.2: predict(splines::ns(X, df = 1), c(-5, 9.5, 60))
    basis = natural_spline(np.array([-5, 9.5, 60]), knots_of(X, 1))
    np.testing.assert_allclose(basis, [[-0.120267558861, 0.170379041719, 1.182630995462]], atol=1e-11)


def test_a_mostly_zero_column_takes_its_knots_from_the_other_values():
    assert knots_of([0] * 90 + [1, 2, 3, 4, 5, 6, 7], 3) == pytest.approx((0, 3, 5, 7))


def test_knots_that_still_tie_are_dropped():
    assert knots_of([0] * 90 + [1] * 10, 5) == (0, 1)
    assert knots_of([0] * 90 + [1] * 9 + [2], 5) == (0, 1, 2)


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(st.lists(st.sampled_from([0, 0, 0, 1, 2, 3, 8, 50]), max_size=40), st.integers(1, 6))
def test_knots_are_distinct_and_the_basis_is_straight_beyond_them(values, df):
    knots = knots_of([0, 1, *values], df)
    assert 2 <= len(knots) <= df + 1
    assert (np.diff(knots) > 0).all()
    for outside in (knots[0] - 40.0 * np.arange(4), knots[-1] + 40.0 * np.arange(4)):
        np.testing.assert_allclose(np.diff(natural_spline(outside, knots), 2), 0, atol=1e-8)


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.lists(st.sampled_from([0, 0, 0, 1, 2, 3, 8, 50]), max_size=20), st.integers(1, 6))
def test_the_training_values_identify_every_column_of_the_basis(values, df):
    x = np.array([0.0, 1.0, *values])
    basis = np.vstack([np.ones(len(x)), natural_spline(x, knots_of(x, df))])
    assert np.linalg.matrix_rank(basis) == len(basis)
