"""`mspd explain`, on the demo."""

import io

import pandas as pd
import pytest

from mspd_pipeline import open_results
from mspd_pipeline_tests.portfolios import mspd


@pytest.mark.parametrize("stage", [1, 2, 3])
def test_a_loans_months_multiply_out_to_its_published_ecl(demo_folder, stage):
    loans = open_results(demo_folder).table("loan_pd").query("scenario == 'weighted' and stage == @stage")
    loan = loans.loc[loans["ecl"].idxmax()]
    months = pd.read_csv(io.StringIO(mspd("explain", loan["loan_id"], "--csv", "--dir", demo_folder).out))
    parts = months[["weight", "probability", "exposure", "lgd", "discount"]]
    assert parts.prod(axis=1).sum() == pytest.approx(loan["ecl"], rel=1e-6)

    told = mspd("explain", loan["loan_id"], "--dir", demo_folder).out
    assert f"is in stage {stage}" in told and told.count("DECIDES") == (stage > 1)
    assert " ".join(told.split()).count(f"{loan['ecl']:,.2f}") == 3  # at the top, by scenario, and summed
    assert (f"so sicr_ratio is {loan['sicr_ratio']:.2f}" in told) == (stage < 3)
    assert f"its odds of {'cure' if stage == 3 else 'default'}" in told


def test_an_unknown_loan_is_bad_input(demo_folder):
    assert 'No loan "nobody" is live' in mspd("explain", "nobody", "--dir", demo_folder, expect=2).err
