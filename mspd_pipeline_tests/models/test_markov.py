import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mspd_pipeline.models.markov import close_rows, term_structure, transition_matrix


def test_the_matrix_is_counts_over_row_totals():
    expected = [[0.8, 0.1, 0.1, 0], [0.25, 0.5, 0, 0.25], [0, 0, 1, 0], [0, 0, 0, 1]]
    np.testing.assert_allclose(transition_matrix([[80, 10, 10, 0], [1, 2, 0, 1]]), expected)


def test_a_state_without_loans_keeps_them():
    np.testing.assert_array_equal(transition_matrix(np.zeros((2, 4))), np.eye(4))


def test_curves_match_a_worked_case():
    curves = term_structure([[[0.8, 0.1, 0.1, 0], [0.25, 0.5, 0, 0.25]]] * 3)
    # Month 2 leaves 0.8 × 0.8 + 0.1 × 0.25 = 0.665 performing, so month 3 has 0.0665 + 0.13 × 0.5 in default.
    np.testing.assert_allclose(curves.in_default, [0.1, 0.13, 0.1315])
    np.testing.assert_allclose(curves.marginal_pd, [0.1, 0.08, 0.064])
    np.testing.assert_allclose(curves.cumulative_pd, [0.1, 0.18, 0.244])


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(st.integers(0, 999), st.integers(1, 30))
def test_every_draws_curves_are_cells_of_its_matrix_products(seed, months):
    counts = np.random.default_rng(seed).poisson(1.0, (3, months, 2, 4))
    curves = term_structure(close_rows(counts))
    for draw in range(3):
        product = absorbed = np.eye(4)
        for month in range(months):
            matrix = transition_matrix(counts[draw, month])
            product = product @ matrix
            matrix[1] = [0, 1, 0, 0]
            absorbed = absorbed @ matrix
            assert curves.in_default[draw, month] == pytest.approx(product[0, 1])
            assert curves.cumulative_pd[draw, month] == pytest.approx(absorbed[0, 1])
    assert (np.diff(curves.cumulative_pd) >= 0).all()
    assert (curves.in_default <= curves.cumulative_pd + 1e-12).all()


@pytest.mark.parametrize(
    ("row", "message"),
    [([np.nan, 1, 0, 0], "finite"), ([1.1, -0.1, 0, 0], "negative"), ([0.9, 0, 0, 0], "sum to 1")],
)
def test_rows_that_are_not_probabilities_are_refused(row, message):
    with pytest.raises(ValueError, match=message):
        term_structure([[row, [0, 1, 0, 0]]])
