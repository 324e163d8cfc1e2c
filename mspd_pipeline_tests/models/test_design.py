import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.terms import Term, parse_terms
from mspd_pipeline.models.terms.design import Design
from mspd_pipeline.models.terms.frames import design_for, require_inputs
from mspd_pipeline.models.terms.profiles import merge, profile

FRAME = pd.DataFrame({"x": [1.0, 2, 4, 9, 14, 30], "z": [5, 3, 8, 1, 1, 2], "kind": list("baabca")})


def test_terms_are_parsed_in_order_without_repeats():
    texts = ["x", " ns( z , df = 3 ) ", "ns(z, 3)", "-1", "x"]
    assert parse_terms(texts) == ([Term("x"), Term("z", 3)], False)


@pytest.mark.parametrize("texts", [["ns(x)"], ["ns(x, 0)"], ["ns(x, 21)"], ["ns(x, 1+2)"], [""], "x"])
def test_unreadable_terms_are_refused(texts):
    with pytest.raises(InputError):
        parse_terms(texts)


def test_terms_are_never_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    for term in (code, f"ns({code}, 2)", "x + z"):
        with pytest.raises(InputError, match="has no column"):
            design_for(FRAME, [term])
    assert design_for(FRAME.rename(columns={"x": code}), [code]).names == ["intercept", code]
    assert not (tmp_path / "ran").exists()


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(st.lists(st.none() | st.integers(-5, 50), max_size=30), st.integers(0, 32))
def test_merged_profiles_equal_the_whole_columns(values, split):
    column = pd.Series([3, 7, *values], dtype=float)
    merged = merge([profile(column[:split]), profile(column[split:])])
    assert (merged.present, merged.missing) == (column.count(), column.isna().sum())
    assert (merged.minimum, merged.maximum) == (column.min(), column.max())
    assert (merged.mean, merged.deviation) == pytest.approx((column.mean(), column.std()), abs=1e-9)
    np.testing.assert_allclose(
        merged.quantiles([0, 0.3, 0.5, 1]), column.quantile([0, 0.3, 0.5, 1]), atol=1e-9
    )
    levels = column.astype("str")
    counts = levels.fillna("missing").value_counts().to_dict()
    assert merge([profile(levels[:split]), profile(levels[split:])]).counts == counts


@pytest.mark.parametrize("intercept", [True, False])
def test_unscaled_coefficients_are_those_of_the_raw_columns(intercept):
    design = design_for(FRAME, ["x", "z"] + ["-1"] * (not intercept))
    raw = np.column_stack([np.ones(6)] * intercept + [FRAME.x, FRAME.z])
    np.testing.assert_allclose(raw @ design.unscaling(), design.matrix(FRAME).T, atol=1e-12)


def test_a_category_has_a_reference_level_unless_it_replaces_the_intercept():
    assert design_for(FRAME, ["kind"]).names == ["intercept", "kind[b]", "kind[c]"]
    np.testing.assert_array_equal(
        design_for(FRAME, ["kind", "-1"]).matrix(FRAME).T, pd.get_dummies(FRAME.kind)
    )


def test_gaps_are_filled_from_the_training_rows():
    design = design_for(FRAME, ["ns(x, 2)", "kind"])
    guessed, median = design.matrix(pd.DataFrame({"x": [np.nan, 6.5], "kind": ["new", "a"]})).T
    np.testing.assert_allclose(guessed, [*median[:3], 2 / 6, 1 / 6])


@pytest.mark.parametrize(
    ("change", "message"),
    [({"x": np.nan}, "missing or infinite"), ({"x": "one"}, "is now text"), ({"kind": "new"}, 'level "new"')],
)
def test_a_notebooks_rows_are_refused_where_a_design_would_guess(change, message):
    with pytest.raises(InputError, match=message):
        require_inputs(FRAME.assign(**change), design_for(FRAME, ["x", "kind"]))


def test_a_design_survives_plain_json():
    design = design_for(FRAME, ["ns(x, 3)", "z", "kind"])
    assert Design.from_json(json.loads(json.dumps(design.to_json(), allow_nan=False))) == design
