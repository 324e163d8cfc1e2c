import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mspd_pipeline.diagnostics.roc import auc, auc_of, roc_curve, tally

ROW = np.arange(1, 201)
IS_POSITIVE = ROW * 7 % 10 < 3
DISTINCT = ROW * 37 % 101 + 25 * IS_POSITIVE + ROW / 1000
TIED = (ROW * 37 % 101 + 25 * IS_POSITIVE) // 20


# pROC 1.18.0: ci.auc(roc(is_positive, scores, direction = "<"), method = "delong")
@pytest.mark.parametrize(
    ("scores", "is_positive", "low", "value", "high"),
    [
        (DISTINCT, IS_POSITIVE, 0.649896499529855, 0.725119047619048, 0.800341595708241),
        (TIED, IS_POSITIVE, 0.645068071132629, 0.719404761904762, 0.793741452676895),
        (range(1, 9), [0, 0, 0, 1, 0, 1, 1, 1], 0.76426202195629, 0.9375, 1.0),
    ],
)
def test_delong_intervals_against_r(scores, is_positive, low, value, high):
    assert auc_of(scores, is_positive)[:3] == pytest.approx((value, low, high), rel=1e-12)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 12), st.booleans(), st.integers(1, 3)), max_size=30), st.booleans())
def test_weighted_shards_add_up_to_a_count_of_all_pairs(rows, cut_on_positives):
    scores, positive, weights = np.array([*rows, (5, True, 2), (6, False, 2)]).T
    positive = positive.astype(bool)
    cuts = np.unique(scores[positive == cut_on_positives])
    first, second = (tally(scores[i::2], positive[i::2], cuts, weights[i::2]) for i in (0, 1))
    every, is_positive = np.repeat(scores, weights), np.repeat(positive, weights)
    wins = (np.sign(every[is_positive, None] - every[~is_positive]) + 1) / 2
    result = auc(first + second)
    assert (result.value, result.positives, result.negatives) == pytest.approx((wins.mean(), *wins.shape))
    assert result == pytest.approx(auc_of(every, is_positive))
    curve = roc_curve(first + second)
    assert np.trapezoid(curve.true_positive_rate, curve.false_positive_rate) == pytest.approx(wins.mean())


def test_a_thinned_curve_keeps_its_ends_and_only_exact_points():
    curve = roc_curve(tally(DISTINCT, IS_POSITIVE, np.unique(DISTINCT[IS_POSITIVE])), points=10)
    exact = {((DISTINCT[~IS_POSITIVE] >= s).mean(), (DISTINCT[IS_POSITIVE] >= s).mean()) for s in DISTINCT}
    points = list(curve.itertuples(index=False, name=None))
    assert 5 < len(points) <= 10
    assert (points[0], points[-1]) == ((0, 0), (1, 1))
    assert set(points[1:]) <= exact


def test_an_empty_class_has_no_auc_and_a_single_row_no_interval():
    assert np.isnan(auc_of([1, 2], [False, False])[:3]).all()
    assert np.isnan(auc_of([], [])[:3]).all()
    assert roc_curve(tally([1, 2], [False, False], [])).empty
    np.testing.assert_array_equal(auc_of([1, 2, 3], [False, False, True]), [1, np.nan, np.nan, 1, 2])


def test_what_would_make_the_auc_inexact_is_refused():
    with pytest.raises(ValueError, match="every score of one class"):
        auc(tally(DISTINCT, IS_POSITIVE, [50.0]))
    with pytest.raises(ValueError, match="same cuts"):
        tally([1], [True], [1]) + tally([2], [True], [2])
    with pytest.raises(ValueError, match="sorted"):
        tally([1], [True], [2, 1])
    with pytest.raises(ValueError, match="NaN"):
        auc_of([1, np.nan], [True, False])
