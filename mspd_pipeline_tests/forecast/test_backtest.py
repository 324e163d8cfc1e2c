import shutil

import pandas as pd
import pytest

from benchmarks.payments.books import simulate
from benchmarks.payments.lenders import Lender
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


@pytest.mark.parametrize("write", [demo_book, write_instalment_loans, write_revolving_accounts])
@pytest.mark.slow
def test_12_month_pds_hold_out_of_time(tmp_path, write):
    results = backtested(tmp_path, *write(tmp_path, 30_000), "2017-12")[0]
    results = results.query("horizon == 12 and path == 'realised'")
    overall = results.query("by == 'overall'").set_index("model")
    assert set(overall.index) == {"mlr", "roll_rates", "scorecard", "boosted_trees", "markov", "beta"}
    assert 0.85 <= overall.loc["mlr", "actual_over_expected"] <= 1.15
    assert overall.loc["mlr", "brier"] < overall.loc[["markov", "roll_rates"], "brier"].min()
    groups = results.query("by == 'delinquency' and model == 'mlr'").set_index("group")
    missed = groups.index[~groups["actual_over_expected"].between(0.75, 1.25)].tolist()
    if write is write_instalment_loans and missed == ["1"]:
        pytest.xfail("A known miss, which docs/forecast.md reports.")
    assert not missed


def usual_backtest(folder, panel, **settings):
    with computed(folder, panel, "backtest", **settings) as done:
        asset = done["backtest"]
        loans = asset.file("backtest", "results/backtest_loans.parquet")
        return asset, loans and pd.read_parquet(loans)


def test_every_fit_is_backtested_on_nothing_from_its_last_year(tmp_path):
    panel = simulate(Lender(loans=2500, months=36, default_rate=0.15, bankrupt_share=0.3)).panel
    failed = (panel["month"] == panel["month"].max()) & panel["closure"].isna() & (panel.index % 5 == 0)
    real, real_pds = usual_backtest(tmp_path / "real", panel)
    worse, worse_pds = usual_backtest(
        tmp_path / "worse", panel.assign(closure=panel["closure"].mask(failed, "written_off"))
    )

    pd.testing.assert_frame_equal(real_pds, worse_pds, check_exact=True)
    verdicts = [run.tables["backtest_verdict"].iloc[-1] for run in (real, worse)]
    assert [(v["cutoff"], v["status"], v["models"]) for v in verdicts] == [
        ("2023-12", "passed", 4),
        ("2023-12", "attention", 4),
    ]
    assert "too low" in verdicts[1]["text"] and not worse.verdicts[0].passed


@pytest.mark.parametrize(
    ("months", "on", "why"), [(24, True, "needs 25"), (25, False, "forecast.backtest is off")]
)
def test_a_fit_that_is_not_backtested_says_why(tmp_path, months, on, why):
    panel = simulate(Lender(loans=200, months=months, seasoning=12)).panel
    tables = usual_backtest(tmp_path, panel, forecast={"backtest": on})[0].tables
    assert "backtest" not in tables and why in tables["backtest_verdict"]["text"].item()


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
        settings["input"] = {"accept": ["arrears"]}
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
