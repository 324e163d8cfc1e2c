"""The movement, IFRS 7's tables and explanations, on a simulated lender's published month-ends."""

import shutil

import pandas as pd
import pytest

from benchmarks.allowance import WRITE_OFF_LOSS, month_end, scenarios, true_lgd
from benchmarks.payments.books import simulate
from benchmarks.payments.lenders import Lender
from mspd_pipeline import InputError, open_results
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.provisions import development_loans
from mspd_pipeline.provisions.stored_basis import DEVELOPMENT_LOANS, WRITE_OFFS, write_offs_seen
from mspd_pipeline_tests.provisions.month_ends import LENDER, two_month_ends

MEASURES = ["loans", "balance", "ecl"]


@pytest.fixture(scope="module")
def lender(built_once):
    return built_once("two_month_ends", two_month_ends)


def booked(results):
    return results.table("loan_pd").query("scenario == 'weighted'").set_index("loan_id").assign(loans=1)


def movement(results):
    return results.table("allowance_movement").set_index(["cause", "stage"])[MEASURES].sort_index()


def test_the_causes_lead_from_what_was_booked_to_what_is(lender):
    first, second = (open_results(lender / "out", month=month) for month in ("2024-11", "2024-12"))
    moved, before, after = movement(second), booked(first), booked(second)
    assert movement(first).empty
    for loans, rows in (
        (before, moved.loc["opening"]),
        (after, moved.drop("closing").groupby("stage").sum()),
    ):
        assert rows.to_numpy() == pytest.approx(loans.groupby("stage")[MEASURES].sum().to_numpy(), rel=1e-11)
    causes, tape = (
        moved.groupby("cause").sum(),
        pd.read_parquet(lender / "month.parquet").set_index("loan_id"),
    )
    for fate in ("settled", "written_off"):
        gone = before[before.index.isin(tape.index[tape["closure"] == fate])]
        assert causes.loc[fate].tolist() == pytest.approx((-gone[MEASURES].sum()).tolist()) and len(gone)
    assert causes.loc["left_book", "loans"] == -3
    assert causes.loc["new_loans", "loans"] == len(after.index.difference(before.index))
    assert causes.loc["macro", "ecl"] > 0 > causes.loc["ageing", "ecl"]
    assert not causes.loc[["correction", "weights", "lgd", "settings", "model"]].any(axis=None)
    assert not moved.loc[["ageing", "behaviour"], "loans"].any()


def test_a_cure_leaves_stage_3_at_what_it_then_needs(lender):
    before, after = (booked(open_results(lender / "out", month=month)) for month in ("2024-11", "2024-12"))
    moved = movement(open_results(lender / "out"))
    was = before["stage"].reindex(after.index)
    arrived, cured = after[(was < 3) & (after["stage"] == 3)], after[(was == 3) & (after["stage"] < 3)]
    # The transfers are valued on the opening's scenarios, and the loans on the closing's.
    gap = moved.loc[("stage_transfers", 3), "ecl"] - (arrived["ecl"].sum() - cured["ecl"].sum())
    assert abs(gap) < 0.25 * (cured["lgd"] @ cured["balance"] - cured["ecl"].sum())


@pytest.mark.parametrize("cause", ["weights", "lgd", "settings", "model"])
def test_one_change_falls_wholly_under_its_cause(lender, tmp_path, cause):
    folder = shutil.copytree(lender, tmp_path / "copy")
    change = {
        "weights": {"delivery": Delivery(scenarios=scenarios(folder, 0.9))},
        "lgd": {"ecl": {"lgd": 0.4}},
        "settings": {
            "staging": {"probation_months": 0},
            "ecl": {"write_off_loss": WRITE_OFF_LOSS, "ccf": 0.5},
        },
        "model": {"refit": True},
    }[cause]
    before, after = movement(open_results(lender / "out")), movement(month_end(folder, **change))
    difference = after - before
    assert difference.drop([cause, "closing"]).to_numpy() == pytest.approx(0, abs=1e-6)
    assert difference.loc[cause].to_numpy() == pytest.approx(difference.loc["closing"].to_numpy(), abs=1e-6)
    assert abs(difference.loc[cause, "ecl"].sum()) > 100


def test_lgd_against_what_the_simulated_loans_go_on_to_lose(lender):
    book, loans = simulate(LENDER), open_results(lender / "out").table("loan_pd").set_index("loan_id")
    loans = loans.query("scenario == 'true' and state == 'D'")
    serving, deep = loans.query("payments_behind < 3"), loans.query("payments_behind > 3")
    whole, of_deep, of_serving = (x["ecl"].sum() / x["balance"].sum() for x in (loans, deep, serving))
    assert [whole, of_deep] == pytest.approx([true_lgd(book, x.index) for x in (loans, deep)], rel=0.15)
    assert 0 < of_serving < of_deep / 2


def test_growth_in_default_is_measured_on_all_of_a_small_books_write_offs(monkeypatch, tmp_path):
    """Not on those that happen to be among the loans drawn for other purposes."""
    for sample in ("_FRESH_DEFAULTS", "_CURES", "_DEFAULTS_TRACED", "_LOANS_FOLLOWED"):
        monkeypatch.setattr(development_loans, sample, 3)
    book = simulate(Lender(1, 300, 16, term=240, default_rate=0.3, roll=0.6, charge_off=6))
    with month_end(tmp_path, Delivery(tuple(book.write(tmp_path))))._portfolio("") as portfolio:
        assert len(portfolio.read(DEVELOPMENT_LOANS, WRITE_OFFS)) == write_offs_seen(portfolio) > 12


def test_a_book_too_young_for_a_write_off_gets_no_lgd_of_0(tmp_path):
    young = simulate(Lender(1, 300, 16, term=240, default_rate=0.2, roll=0.6, charge_off=24))
    loans = booked(month_end(tmp_path, Delivery(tuple(young.write(tmp_path))), ecl={"write_off_loss": 0.6}))
    assert set(loans["stage"]) == {1, 2, 3} and loans["lgd"].to_numpy() == pytest.approx(0.6)


def test_disclosures_agree_with_the_loans(lender):
    results, first = open_results(lender / "out"), open_results(lender / "out", month="2024-11")
    tables, before, after = results.disclosures(since="2024-11"), booked(first), booked(results)
    for name, table in tables.items():
        pd.testing.assert_frame_equal(table, results.table(name))
    stages = pd.concat(
        [before["stage"].astype(str), after["stage"].astype(str)], axis=1, keys=["then", "now"]
    )
    counts = stages.fillna({"then": "new", "now": "closed"}).value_counts()
    assert (
        tables["stage_transfers"].set_index(["from_stage", "to_stage"])["loans"].to_dict() == counts.to_dict()
    )
    bands = tables["pd_bands"].query("month == '2024-12'").groupby("band")["balance"].sum()
    assert bands["2.5% to 10%"] == pytest.approx(after.query("0.025 <= pd_12m < 0.1")["balance"].sum())
    assert bands.sum() == pytest.approx(after["balance"].sum())
    alone = tables["scenario_ecl"].query("month == '2024-12'").set_index("scenario")
    assert alone["ecl"].iloc[:2] @ [0.7, 0.3] == pytest.approx(after["ecl"].sum())
    cents = alone.round(2)  # the two are summed in different orders
    assert cents.loc["worse", "ecl_restaged"] >= cents.loc["worse", "ecl"] > cents.loc["true", "ecl"]
    with pytest.raises(InputError, match="cannot be since 2024-12"):
        first.disclosures(since="2024-12")


def test_the_movement_between_any_two_months_is_the_sum_of_the_month_ends(lender, tmp_path):
    folder = shutil.copytree(lender, tmp_path / "copy")
    still_open = pd.read_parquet(folder / "month.parquet").query("closure.isna()")
    still_open.assign(month="2025-01", balance=0.98 * still_open["balance"]).to_parquet(
        folder / "more.parquet"
    )
    december = open_results(folder / "out")
    january = month_end(folder, Delivery((str(folder / "more.parquet"),)))

    def since_november():
        table = january.disclosures(since="2024-11")["allowance_movement"]
        return table.set_index(["cause", "stage"])[MEASURES].sort_index()

    expected = movement(december) + movement(january)
    expected.loc["opening"] = movement(december).loc["opening"].to_numpy()
    expected.loc["closing"] = movement(january).loc["closing"].to_numpy()
    pd.testing.assert_frame_equal(since_november(), expected)

    lost = movement(december).loc["closing"] - movement(december).loc["opening"]
    shutil.rmtree(december.path)
    pd.testing.assert_frame_equal(since_november().loc["not_recorded"], lost)


def test_a_month_that_is_its_own_opening_is_counted_once(lender):
    results = open_results(lender / "out")
    tables, ecl = results.disclosures(since="2024-12"), booked(results)["ecl"].sum()
    tables["scenario_ecl"] = tables["scenario_ecl"].query("scenario == 'weighted'")
    for name in ("allowance_by_stage", "pd_bands", "scenario_ecl"):
        assert tables[name].groupby("month")["ecl"].sum().to_dict() == pytest.approx({"2024-12": ecl})
    assert tables["stage_transfers"]["opening_ecl"].sum() == pytest.approx(ecl)


def test_an_explanation_gives_the_published_figures(lender):
    results, tape = open_results(lender / "out"), simulate(LENDER).panel
    for loan_id, loan in booked(results).groupby("stage").head(1).iterrows():
        told = results.explain(loan_id)
        assert told.ecl_by_month["ecl"] @ told.ecl_by_month["weight"] == pytest.approx(loan["ecl"])
        assert told.summary["sicr_ratio"].iloc[-1] == pytest.approx(loan["sicr_ratio"], nan_ok=True)
        assert told.contributions["log_odds"].is_monotonic_decreasing and len(told.contributions) > 3
        assert told.history["balance"].tolist() == tape.loc[tape["loan_id"] == loan_id, "balance"].tolist()
    with pytest.raises(InputError, match="No loan \"x' or '1\" is live at 2024-12"):
        results.explain("x' or '1")
