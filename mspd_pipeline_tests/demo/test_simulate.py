import duckdb
import numpy as np
import pandas as pd
import pytest

from mspd_pipeline.demo import simulate
from mspd_pipeline.demo.simulate import write_book
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline_tests.other_books import write_instalment_loans, write_revolving_accounts

LOANS = 10_000
STUDY = {
    "PP": 0.9896,
    "PD": 0.00297,
    "PS": 0.00737,
    "DP": 0.02642,
    "DD": 0.94634,
    "DS": 0.0149,
    "DW": 0.01234,
}
SERIES = ["policy_rate", "inflation", "gdp_growth", "income_growth", "employment_growth", "debt_to_income"]


def with_states(path, breach="payments_in_arrears >= 3"):
    """The panel with each row's state and the next, derived without any of the pipeline's code."""
    query = f"""
        with states as (
            select *, case when closure is not null then upper(closure[1])
                when bool_or({breach}) over (partition by loan_id order by month rows 6 preceding) then 'D'
                else 'P' end as state
            from read_parquet(?))
        select *, lead(state) over (partition by loan_id order by month) as next_state
        from states order by loan_id, month"""
    return duckdb.connect().execute(query, [str(path)]).df()


def default_rates(panel):
    at_risk = panel[(panel.state == "P") & panel.next_state.notna()]
    return (at_risk.next_state == "D").groupby(at_risk.month).mean()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_book(tmp_path_factory.mktemp("book"), LOANS)


@pytest.fixture(scope="module")
def panel(files):
    return with_states(files.panel)


def test_the_transition_matrix_is_within_a_quarter_of_the_studys(panel):
    matrix = panel.groupby("state").next_state.value_counts(normalize=True)
    assert {cell: matrix[tuple(cell)] for cell in STUDY} == pytest.approx(STUDY, rel=0.25)


def test_the_book_has_the_studys_size_and_arrears(panel):
    assert panel.loan_id.nunique() == LOANS
    assert 68 < len(panel) / LOANS < 78
    assert 0.04 < (panel.state == "D").mean() < 0.06
    assert 0.04 < (panel.payments_in_arrears[panel.state == "P"] == 1).mean() < 0.06


def test_defaults_peak_in_the_crisis_and_the_shock(panel):
    rates = default_rates(panel).rolling(5, center=True).mean()
    assert rates["2008":"2009"].max() == pytest.approx(0.0075, rel=0.25)
    assert rates["2020"].max() == pytest.approx(0.0055, rel=0.25)
    assert rates["2012":"2019"].mean() == pytest.approx(0.0024, rel=0.15)


def test_the_first_month_is_a_seasoned_book(panel):
    first = panel[panel.month == "2007-01-31"]
    assert first.origination_month.min().year == 1987
    assert (first.payments_in_arrears >= 3).mean() > 0.01
    assert panel.origination_month.max() == panel.month.max() == pd.Timestamp("2022-12-31")


def test_histories_are_unbroken_and_arrears_roll_one_payment_at_a_time(panel):
    continues = panel.loan_id == panel.loan_id.shift()
    assert (panel.month.diff().dt.days[continues].between(28, 31)).all()
    assert panel.month.dt.is_month_end.all()
    assert panel.payments_in_arrears.diff()[continues].max() == 1
    is_last = panel.next_state.isna()
    assert panel.closure[~is_last].isna().all()
    assert panel.closure[is_last & (panel.month < "2022-12-31")].notna().all()


def test_cured_loans_default_again_more_often_than_others_default(panel):
    has_defaulted = (panel.state == "D").groupby(panel.loan_id).cummax()
    assert default_rates(panel[has_defaulted]).mean() > 2 * default_rates(panel[~has_defaulted]).mean()


def test_money_agrees_with_the_contract(panel):
    new = panel[panel.month == panel.origination_month]
    monthly = new.interest_rate / 12
    np.testing.assert_allclose(
        new.instalment, new.principal * monthly / (1 - (1 + monthly) ** -240), atol=0.01
    )
    np.testing.assert_allclose(new.balance, new.principal)
    np.testing.assert_allclose(panel.arrears, panel.payments_in_arrears * panel.instalment, atol=0.01)
    age = (panel.month - panel.origination_month).dt.days / 30.4375
    assert age.round().max() == 240
    assert (panel.balance >= 0).all()
    assert (panel.balance / panel.principal)[age > 228].median() < 0.1


def test_the_origination_pd_is_near_the_first_years_default_rate(panel):
    granted = panel[panel.origination_month.between("2007-01-01", "2021-12-31")]
    first_year = granted.groupby("loan_id").head(13)
    defaulted = (first_year.state == "D").groupby(first_year.loan_id).any()
    quoted = first_year.groupby("loan_id").origination_pd.first()
    assert defaulted.mean() == pytest.approx(quoted.mean(), rel=0.3)


def test_macro_series_are_complete_and_not_collinear(files):
    macro = pd.read_csv(files.macro, index_col="month")
    assert list(macro.columns) == SERIES
    assert list(macro.index) == list(pd.period_range("2004-01", "2022-12", freq="M").astype(str))
    variance_inflation = np.diag(np.linalg.inv(macro.loc["2007-01":].corr(min_periods=192)))
    assert variance_inflation.max() < 10


def test_scenarios_are_weighted_and_ordered(files):
    scenarios = pd.read_csv(files.scenarios).groupby("scenario")
    assert scenarios.weight.first().sum() == pytest.approx(1)
    assert scenarios.month.agg(["min", "max", "nunique"]).values.tolist() == [["2023-01", "2025-12", 36]] * 3
    assert list(scenarios.gdp_growth.mean().sort_values().index) == ["downside", "base", "upside"]


def test_batches_give_exactly_the_loans_asked_for_and_the_seed_fixes_them(tmp_path, monkeypatch):
    monkeypatch.setattr(simulate, "BATCH_LOANS", 30)
    first, again, other = (write_book(tmp_path / str(i), 61, seed).panel for i, seed in enumerate([5, 5, 6]))
    assert first.read_bytes() == again.read_bytes() != other.read_bytes()
    rows = pd.read_parquet(first)
    assert rows.loan_id.nunique() == 61
    assert not rows.duplicated(["loan_id", "month"]).any()


def test_a_book_without_loans_is_refused(tmp_path):
    with pytest.raises(InputError, match="at least one loan"):
        write_book(tmp_path, 0)


@pytest.mark.parametrize(
    ("write", "breach"),
    [
        (write_instalment_loans, "days_past_due >= 90"),
        (write_revolving_accounts, "payments_in_arrears >= 3 or default_flag = 1"),
    ],
)
def test_the_other_books_default_at_several_percent_a_year(tmp_path, write, breach):
    path, macro = write(tmp_path, 2000, 1)
    rows = with_states(path, breach)
    assert (rows.loan_id.nunique(), rows.month.nunique()) == (2000, 144)
    assert 0.03 < 12 * default_rates(rows).mean() < 0.09
    assert set(rows.next_state[rows.state == "D"].dropna()) == set("PDSW")
    assert set(rows.month.dt.strftime("%Y-%m")) <= set(pd.read_csv(macro).month)
