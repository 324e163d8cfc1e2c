import tomllib

import numpy as np
import pandas as pd
import pytest

from mspd_pipeline import InputError
from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.models.terms.design import Design
from mspd_pipeline.models.terms.study import BETA_TERMS, LOGIT_TERMS
from mspd_pipeline_tests.portfolios import computed
from mspd_pipeline_tests.shared_data import shared_data


def planted_book(folder, loans=2500, months=60):
    """Default depends on `risk` and on `stress` three months before. `noise` and `weather` do nothing."""
    rng = np.random.default_rng(5)
    labels = [month_label(month_number("2014-01") + n) for n in range(months + 12)]
    macro = pd.DataFrame(
        {"month": labels, "stress": rng.normal(size=len(labels)), "weather": rng.normal(size=len(labels))}
    )
    macro.to_csv(folder / "macro.csv", index=False)
    book = pd.DataFrame(
        {
            "loan_id": np.arange(loans).astype(str),
            "risk": rng.normal(size=loans),
            "noise": rng.normal(size=loans),
        }
    )
    state, rows = np.full(loans, "P"), []
    for month in range(12, months + 12):
        rows.append(book.assign(month=labels[month], state=state))
        odds = np.exp(-4 + 0.8 * book["risk"] + 0.5 * macro["stress"][month - 3])
        moves = rng.random(loans) < np.where(state == "P", odds / (1 + odds), 0.3)
        state = np.where(moves == (state == "P"), "D", "P")
    return pd.concat(rows), folder / "macro.csv"


def chosen(folder, panel, macro, **models):
    with computed(folder, panel, "model_terms", macro=macro, models=models) as done:
        asset = done["model_terms"]
        written = tomllib.loads((asset.path("model_terms") / "results" / "model_terms.toml").read_text())
        logit = Design.from_json(asset.read_model("model_terms", "terms")["mlr"]["P"]).terms
    return logit, written["models"], asset.tables


def test_selection_finds_planted_inputs_leaves_out_noise_and_can_be_reused(tmp_path):
    panel, macro = planted_book(tmp_path)
    logit, written, tables = chosen(
        tmp_path / "a", panel, macro, selection="forward", extra_inputs=["risk", "noise"]
    )

    assert {"risk", "stress_lag3"} <= set(logit)
    assert "stress_lag3" in written["beta"]["PD"]["mean"]
    assert not [term for term in logit + written["mlr"]["D"] if "noise" in term or "weather" in term]
    assert (
        tables["selection_steps"].query("model == 'P' and term == 'noise'")["decision"].iloc[-1] == "rejected"
    )
    again, rewritten, tables = chosen(tmp_path / "b", panel, macro, **written)
    assert (again, rewritten) == (logit, written)
    assert "selection_steps" not in tables


def test_selection_obeys_pins_and_bans_and_never_sees_validation_loans(tmp_path):
    panel, macro = planted_book(tmp_path, loans=800, months=30)
    # Portfolio inputs are measured on the whole sample, so they are banned to isolate the loans themselves.
    portfolio = [
        "default_share",
        "cure_share",
        "performing_spell_age_avg",
        *(f"rate_{t.lower()}" for t in BETA_TERMS),
    ]
    models = {
        "selection": "forward",
        "extra_inputs": ["risk", "noise"],
        "pin": {"P": ["noise"]},
        "ban": ["stress", *portfolio],
    }
    logit, _, tables = chosen(tmp_path / "a", panel, macro, **models)
    assert logit[0] == "noise"
    assert not tables["selection_steps"]["term"].str.startswith("stress").any()

    with computed(tmp_path / "b", panel, "loan_sample") as done:
        sample = pd.read_parquet(done["loan_sample"].path("loan_sample") / "results" / "sample.parquet")
    held_out = panel["loan_id"].isin(sample.query("split == 'validation'")["loan_id"])
    altered = panel.assign(state=panel["state"].mask(held_out, "P"), risk=panel["risk"].mask(held_out, 9.0))
    pd.testing.assert_frame_equal(
        chosen(tmp_path / "c", altered, macro, **models)[2]["selection_steps"], tables["selection_steps"]
    )


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"mlr": {"P": ["ns(margin, 3)"]}}, "needs interest_rate and policy_rate"),
        ({"pin": ["default_shar"]}, 'Did you mean "default_share"'),
        ({"beta": {"PD": {"mean": ["months_in_state"]}}}, "monthly series only"),
        ({"pin": ["rate_pd"]}, "rate_pd_lag1"),
        ({"extra_inputs": ["__import__('os')"]}, "cannot be an input"),
    ],
)
def test_a_term_that_was_asked_for_and_cannot_be_built_is_an_error(tmp_path, models, message):
    with pytest.raises(InputError, match=message):
        chosen(tmp_path, *planted_book(tmp_path, loans=5, months=4), **models)


def test_the_default_beta_terms_are_the_studys():
    for name, study in pd.read_json(shared_data("bank_series/expected.json")).items():
        for part, terms in BETA_TERMS[name]._asdict().items():
            assert set(terms) ^ {"-1"} == {"-1" if term == "intercept" else term for term in study[part]}


def test_the_demo_uses_every_term_of_the_study(demo_folder):
    used = tomllib.loads((demo_folder / "results" / "model_terms.toml").read_text())["models"]
    assert used["mlr"] == LOGIT_TERMS
    assert used["beta"] == {name: form._asdict() for name, form in BETA_TERMS.items()}
