"""The published tables against independent calculations on the same loans."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.metrics import roc_auc_score

from mspd_pipeline import fit_multinomial, open_results
from mspd_pipeline_tests.portfolios import computed, mspd, simulated_book, stored_rows
from mspd_pipeline_tests.shared_data import CHECKOUT, shared_data

pytestmark = pytest.mark.xdist_group("results")
TERMS = ["balance_to_principal", "months_in_state", "policy_rate_lag2"]
SCORE = "ns(credit_score, 3)"
MODELS = {"mlr": {"P": [SCORE, "delinquency", "payment_method", *TERMS], "D": TERMS}, "extra_inputs": [SCORE]}
LAST_STEPS = ("mlr_diagnostics", "term_structures", "transition_rates", "loan_forecasts")


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return simulated_book(tmp_path_factory.mktemp("book"), 4000, since="2018-01")


def tables_of(done):
    return {
        name: table
        for asset in done.values()
        for name, table in asset.tables.items()
        if name != "input_files"
    }


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, book):
    """The tables, and the transitions from D with statsmodels' predictions beside them."""
    panel, files = book
    settings = {"models": MODELS, "compute": {"shard_rows": 40_000}}
    with computed(tmp_path_factory.mktemp("fit"), panel, *LAST_STEPS, macro=files.macro, **settings) as done:
        rows = stored_rows(done["mlr_scores"], done["mlr_scores"].book.monthly("state_spell_features"))
    rows["next_state"] = rows.groupby("loan_id")["state"].shift(-1)
    rows["policy_rate_lag2"] = rows["month"].map(
        pd.read_csv(files.macro, index_col="month")["policy_rate"].shift(2)
    )
    rows = rows[rows["state"] == "D"].dropna(subset="next_state")
    train = rows[rows["split"] == "train"]
    oracle = sm.MNLogit(
        pd.Categorical(train["next_state"], list("DPSW")).codes, sm.add_constant(train[TERMS])
    )
    oracle = oracle.fit(disp=False)
    rows[list("DPSW")] = oracle.predict(sm.add_constant(rows[TERMS]))
    return tables_of(done), rows, oracle


def test_the_logit_and_its_tests_against_statsmodels(fitted):
    tables, rows, oracle = fitted
    ours = tables["mlr_coefficients"].query("from_state == 'D'")
    np.testing.assert_allclose(ours["estimate"], oracle.params.to_numpy().T.ravel(), rtol=1e-5)
    np.testing.assert_allclose(ours["std_error"], oracle.bse.to_numpy().T.ravel(), rtol=1e-5)
    without = fit_multinomial(rows[rows["split"] == "train"], "next_state", TERMS[1:])
    statistic = tables["mlr_term_tests"].query("from_state == 'D'")["statistic"].iloc[0]
    assert statistic == pytest.approx(2 * (oracle.llf - without.llf), abs=1e-3)


def test_rates_discrepancy_and_auc_against_pandas(fitted):
    tables, rows, _ = fitted
    held_out = rows[rows["split"] == "validation"].assign(cured=lambda rows: rows["next_state"] == "P")
    monthly = held_out.groupby("month")[["cured", "P"]].mean()
    cures = "from_state == 'D' and to_state == 'P'"
    np.testing.assert_allclose(tables["transition_rates"].query(cures)[["actual", "mlr"]], monthly, rtol=1e-5)
    ad = tables["discrepancy"].query(cures).set_index("model")
    assert ad.loc["mlr", "ad"] == pytest.approx((monthly["cured"] - monthly["P"]).abs().mean(), rel=1e-5)
    assert ad.loc["markov", "ad"] == pytest.approx(
        (monthly["cured"] - (rows["next_state"] == "P").mean()).abs().mean()
    )
    assert ad.loc["mlr", "improvement"] == pytest.approx(1 - ad.loc["mlr", "ad"] / ad.loc["markov", "ad"])
    area = tables["auc"].query(f"{cures} and split == 'validation'")["auc"].item()
    assert area == pytest.approx(roc_auc_score(held_out["cured"], held_out["P"]), abs=1e-5)


def test_the_markov_term_structure_is_a_matrix_power_inside_its_interval(fitted):
    tables = fitted[0]
    matrix = tables["transition_matrix"]["probability"].to_numpy().reshape(4, 4)
    curves = tables["term_structure"]
    month_24 = curves.query("model == 'markov' and horizon == 24").iloc[0]
    assert month_24["in_default"] == pytest.approx(np.linalg.matrix_power(matrix, 24)[0, 1])
    assert month_24["cumulative_pd"] == pytest.approx(
        matrix[0, 1] * (1 - matrix[0, 0] ** 24) / (1 - matrix[0, 0])
    )
    # The rate's relative error is about one over the root of the number of defaults.
    defaults = tables["transition_matrix"]["count"][1]
    width = (month_24["cumulative_pd_high"] - month_24["cumulative_pd_low"]) / month_24["cumulative_pd"]
    assert width == pytest.approx(2 * 1.96 / np.sqrt(defaults), rel=0.35)
    late = curves[curves["horizon"] >= 12]
    assert (late["cumulative_pd_low"] < late["cumulative_pd"]).all()
    assert (late["cumulative_pd"] < late["cumulative_pd_high"]).all()


def test_the_cohort_curve_is_what_its_loans_did(tmp_path, book):
    with computed(tmp_path, book[0], "term_structures", comparison={"cohort": "2019-06"}) as done:
        rows = stored_rows(done["mlr_scores"], done["mlr_scores"].book.monthly("state_spell_features"))
        month_12 = done["term_structures"].tables["cohort_curve"].query("horizon == 12").iloc[0]
    cohort = rows.query("month == '2019-06' and state == 'P'")["loan_id"]
    defaults = rows[rows["loan_id"].isin(cohort)].query("state == 'D' and '2019-06' < month <= '2020-06'")
    assert month_12["cumulative_pd"] == pytest.approx(defaults["loan_id"].nunique() / len(cohort))
    assert month_12["in_default"] == pytest.approx((defaults["month"] == "2020-06").sum() / len(cohort))


@pytest.mark.slow
def test_shuffling_rows_changes_no_result(tmp_path, book, fitted):
    panel, files = book
    settings = {"models": MODELS, "compute": {"shard_rows": 40_000}}
    with computed(
        tmp_path, panel.sample(frac=1, random_state=0), *LAST_STEPS, macro=files.macro, **settings
    ) as done:
        for name, table in tables_of(done).items():
            pd.testing.assert_frame_equal(table, fitted[0][name], check_exact=True, obj=name)


def test_neither_rescaling_an_input_by_a_million_nor_other_shards_change_a_prediction(tmp_path, book, fitted):
    panel, files = book
    scaled = panel.assign(credit_score=panel["credit_score"] * 1e6)
    with computed(
        tmp_path, scaled, "transition_rates", "loan_forecasts", macro=files.macro, models=MODELS
    ) as done:
        found = tables_of(done)
    assert found["forecast_coefficients"]["column"].str.contains("credit_score").any()
    for name in ("transition_rates", "forecast_curves"):
        pd.testing.assert_frame_equal(found[name], fitted[0][name], rtol=1e-6, atol=1e-10)


def test_credit_record_runs_as_it_is_and_gives_its_known_counts(tmp_path):
    panel = shared_data("credit_record/credit_record.csv.gz")
    settings = CHECKOUT / "examples" / "credit_record.toml"
    mspd("run", panel, "--config", settings, "--dir", tmp_path, figures=True)
    results = open_results(tmp_path)
    counts = results.table("transition_matrix")["count"][:8].tolist()
    assert counts == [558_208, 346, 22_144, 0, 107, 2_329, 131, 0]
    assert (
        results.table("data_quality").set_index("what")["count"]["Rows after a closure, dropped"] == 419_325
    )
    assert results.table("mlr_fit")["converged"].tolist() == [True, True]
    assert results.table("beta_fit").set_index("transition")["form"]["PS"] == "loglog link"
    assert "ns(margin, 3)" in results.table("terms_left_out")["term"].tolist()
    assert results.table("loan_pd")["ecl"].isna().all()
    assert results.table("notes")["note"].str.contains("ECL is empty").any()
