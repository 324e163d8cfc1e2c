import shutil

import pandas as pd
import pytest

from mspd_pipeline import open_results
from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.domain.months import month_number
from mspd_pipeline.portfolio.building import build
from mspd_pipeline.portfolio.intake import ask_for_backtests
from mspd_pipeline_tests.other_books import write_instalment_loans, write_revolving_accounts
from mspd_pipeline_tests.portfolios import computed, mspd, simulated_book


def backtested(folder, panel, macro, cutoff, **settings):
    with computed(folder, panel, "monthly_inputs", macro=macro, **settings) as done:
        draft = done["monthly_inputs"].draft
        ask_for_backtests(draft, [month_number(cutoff)])
        asset = build(GRAPH, "backtest", draft, "test")
        return asset.tables["backtest"], pd.read_parquet(
            asset.path("backtest") / "results" / "backtest_loans.parquet"
        )


def demo_book(folder, loans):
    files = simulated_book(folder, loans)[1]
    return files.panel, files.macro


# Few instalment loans are behind, and on 30,000 of them chance alone can miss the band for those.
@pytest.mark.parametrize(
    ("write", "loans"),
    [(demo_book, 30_000), (write_instalment_loans, 90_000), (write_revolving_accounts, 30_000)],
)
def test_12_month_pds_hold_out_of_time(tmp_path, write, loans):
    results = backtested(tmp_path, *write(tmp_path, loans), "2017-12", sample={"loans": 30_000})[0]
    results = results.query("horizon == 12 and path == 'realised'")
    overall = results.query("by == 'overall'").set_index("model")
    assert 0.85 <= overall.loc["mlr", "actual_over_expected"] <= 1.15
    assert overall.loc["mlr", "brier"] < overall.loc["markov", "brier"]
    assert (
        results.query("by == 'delinquency' and model == 'mlr'")["actual_over_expected"]
        .between(0.75, 1.25)
        .all()
    )


def test_altering_data_after_the_cutoff_changes_no_forecast_on_the_default_path(tmp_path):
    panel, files = simulated_book(tmp_path, 1500, since="2017-01")
    # Quarterly, so that interpolating past the cut-off would leak.
    macro = pd.read_csv(files.macro).iloc[2::3]
    later = panel["month"] > "2020-07"
    altered = panel.assign(
        payments_in_arrears=panel["payments_in_arrears"] + 2 * later, balance=panel["balance"] * (1 + later)
    )
    altered = pd.concat([altered, altered[later].assign(loan_id=lambda rows: "new" + rows["loan_id"])])
    shocked = macro.assign(policy_rate=macro["policy_rate"] + 0.05 * (macro["month"] > "2020-07"))

    found = []
    for name, (rows, series) in {"real": (panel, macro), "altered": (altered, shocked)}.items():
        series.to_csv(tmp_path / f"{name}.csv", index=False)
        settings = {"sample": {"loans": 600}, "models": {"forecast_macro": ["policy_rate"]}}
        found.append(backtested(tmp_path / name, rows, tmp_path / f"{name}.csv", "2020-07", **settings)[1])
    pd.testing.assert_frame_equal(*(pds.query("path == 'default'") for pds in found), check_exact=True)
    assert not found[0].equals(found[1])


def test_the_commands_backtest_and_forecast_leave_the_models_as_they_are(tmp_path, tiny_folder):
    folder = shutil.copytree(tiny_folder, tmp_path / "copy")
    models = {path.name: path.read_bytes() for path in (folder / "results" / "models").iterdir()}
    assert "2007-01" not in mspd("backtest", "--cutoff", "2022-06", "--dir", folder, expect=2).err
    mspd("backtest", "--cutoff", "2020-12", "--dir", folder)
    mspd("forecast", "--no-scenarios", "--dir", folder)

    results = open_results(folder)
    assert {path.name: path.read_bytes() for path in (folder / "results" / "models").iterdir()} == models
    assert set(results.table("backtest")["horizon"]) == {12, 24}
    assert "2020-12" in (folder / "results" / "report.html").read_text(encoding="utf-8")
    loan = results.table("loan_pd").query("state == 'P' and scenario == 'weighted' and horizon > 12").iloc[0]
    curve = results.loan_curves([loan["loan_id"]]).query("scenario == 'weighted'")["cumulative_pd"]
    assert (curve.iloc[11], curve.iloc[-1], len(curve)) == pytest.approx(
        tuple(loan[["pd_12m", "pd_lifetime", "horizon"]])
    )
    assert set(results.table("loan_pd")["scenario"]) == {"base", "weighted"}


def test_the_demo_forecasts_every_live_loan_and_weights_its_scenarios(demo_folder):
    results = open_results(demo_folder)
    pds = results.table("loan_pd").pivot(index="loan_id", columns="scenario", values="pd_lifetime")
    weights = results.table("forecast_summary").set_index("scenario")["weight"].drop("weighted")
    assert len(pds) == results.table("data_summary")["live"].item()
    assert (pds[weights.index] @ weights).to_numpy() == pytest.approx(pds["weighted"].to_numpy())
    curve = results.table("forecast_curves").query("model == 'mlr' and scenario == 'weighted'")[
        "cumulative_pd"
    ]
    assert curve.iloc[-1] == pytest.approx(results.table("forecast_summary")["pd_lifetime"].iloc[-1])
