"""What a frozen month-end does with the forecasts and the means of earlier ones."""

import pandas as pd
import pytest

from benchmarks.payments.books import simulate
from benchmarks.payments.lenders import Lender
from mspd_pipeline import open_results
from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import amend, start
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.publishing import publish


def month_end(folder, rows):
    rows.to_parquet(folder / "rows.parquet")
    files = Delivery((str(folder / "rows.parquet"),), (), (str(folder / "macro.csv"),))
    with writing(Folder.create(folder / "out"), "test") as draft:
        if draft.manifest.publication:
            amend(draft, draft.manifest.settings, files, False)
        else:
            start(draft, Settings(), files)
        build_stale(GRAPH, with_upstream(GRAPH, "monitoring"), draft, "test")
        publish(draft.folder, draft.manifest, "test", "test")
    results = open_results(folder / "out")
    return {
        name: results.table(name) for name in ("loan_pd", "scenario_paths", "forecast_outcomes", "monitoring")
    }


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Published at 2023-12, 2024-09 and 2024-12, in a year whose last three months go badly."""
    folder = tmp_path_factory.mktemp("year")
    book = simulate(Lender(loans=3000, months=36, default_rate=0.1, cycle=0.2, bankrupt_share=0.2))
    book.write(folder)
    panel, month = book.panel, book.panel["month"]
    failed = (month == month.max()) & panel["closure"].isna() & (panel.index % 10 == 0)
    panel.loc[failed, "closure"] = "written_off"
    spans = [("2000", "2023-12-31"), ("2024", "2024-09-30"), ("2024-10", "2025")]
    return panel, [month_end(folder, panel[month.between(*span)]) for span in spans]


def test_published_pds_are_set_against_the_defaults_since(year):
    panel, (first, _, last) = year
    assert first["forecast_outcomes"].empty
    found = last["forecast_outcomes"].set_index(["forecast_month", "months", "group"])
    assert set(found.index.droplevel(2)) == {("2023-12", 12), ("2024-09", 3)}

    loans = first["loan_pd"].query("scenario == 'weighted' and state == 'P'")
    failing = (panel["payments_in_arrears"] >= 3) | (panel["closure"] == "written_off")
    loans = loans.assign(
        failed=loans["loan_id"].isin(panel.loc[failing & (panel["month"] >= "2024"), "loan_id"])
    )
    for group, own in [("all", loans), *loans.groupby(loans["payments_behind"].astype(str))]:
        row = found.loc["2023-12", 12, group]
        assert (row["loans"], row["defaults"]) == (len(own), own["failed"].sum())
        assert (row["actual"], row["expected"]) == pytest.approx((own["failed"].mean(), own["pd_12m"].mean()))


def test_a_forecast_that_did_not_come_true_needs_attention(year):
    before, after = (each["monitoring"].query("check == 'forecasts_came_true'") for each in year[1][1:])
    assert len(before) and "attention" not in set(before["status"])
    assert after.iloc[0]["status"] == "attention" and "3-month" in after.iloc[0]["measure"]


def test_a_month_end_leaves_the_long_run_mean_where_the_fit_put_it(year):
    ends = pd.Series([each["scenario_paths"]["value"].iloc[-1] for each in year[1]])
    fitted_on = year[1][0]["scenario_paths"].query("'2022-01' <= month <= '2023-12'")["value"]
    assert ends.tolist() == pytest.approx([fitted_on.mean()] * 3)
