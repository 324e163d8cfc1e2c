import numpy as np
import pandas as pd
import pytest

from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline_tests.portfolio.test_features import history
from mspd_pipeline_tests.portfolios import computed


def sample_of(folder, originations, **sample):
    loans = pd.DataFrame({"loan_id": [f"L{n}" for n in range(len(originations))], "payments_in_arrears": 0})
    loans["origination_month"] = [month_label(month_number("2019-12") - n) for n in originations]
    panel = pd.concat([loans.assign(month="2020-01"), loans.assign(month="2020-02")])
    with computed(folder, panel, "loan_sample", sample=sample) as done:
        drawn = pd.read_parquet(done["loan_sample"].path("loan_sample") / "results" / "sample.parquet")
    return loans.merge(drawn, how="left")


def test_each_stratum_gives_the_same_share(tmp_path):
    loans = sample_of(tmp_path, np.repeat(range(10), 200), loans=1000)
    sizes = loans.groupby("origination_month")["split"].value_counts().unstack()
    assert sizes["train"].tolist() == [70] * 10
    assert sizes["validation"].tolist() == [30] * 10


def test_strata_of_one_loan_do_not_bias_the_share(tmp_path):
    loans = sample_of(tmp_path, range(900), share=0.3)
    assert loans["split"].notna().mean() == pytest.approx(0.3, abs=0.05)
    assert (loans["split"].dropna() == "train").mean() == pytest.approx(0.7, abs=0.09)


def test_the_seed_chooses_the_loans(tmp_path):
    first, again, other = (
        sample_of(tmp_path / str(n), [0] * 100, share=0.5, seed=s) for n, s in enumerate((1, 1, 2))
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_the_worst_ever_default_rate_matches_a_worked_example(tmp_path):
    panel = pd.concat(
        [
            history("defaults in month 13", [0] * 13 + [3, 3]),
            history("defaults and cures", [0, 3] + [0] * 13),
            history("settles", [0, 0], closure="settled"),
            *(history(f"pays {n}", [0] * 15) for n in range(2)),
        ]
    )
    with computed(tmp_path, panel, "representativeness", states={"probation_months": 0}) as done:
        rates = done["representativeness"].tables["default_rates"]
    assert rates["month"].tolist() == ["2020-01", "2020-02", "2020-03"]
    assert rates["book"].tolist() == pytest.approx([1 / 5, 1 / 3, 1 / 4])
