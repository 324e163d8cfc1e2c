import pytest

from mspd_pipeline_tests.ingest.books import JANUARY, one_column, read, refusal, write


@pytest.mark.parametrize(
    ("name", "written", "meant"),
    [
        (
            "repayment",
            ["Amortising", "Interest-Only", "LINEAR", ""],
            ["annuity", "interest_only", "straight_line", None],
        ),
        ("limit", ["5.000,50", "", "200"], [5000.5, None, 200]),
        ("effective_rate", ["7.5", "8"], [0.075, 0.08]),
        ("forborne", ["Y", "", "0"], [True, False, False]),
        ("maturity_date", ["2020-03-31", "9999-12-31", "00000000"], [JANUARY + 2, None, None]),
    ],
)
def test_a_contract_column_is_read_in_its_common_spellings(tmp_path, name, written, meant):
    assert read(tmp_path, one_column(name, written)).column(f"_{name}") == meant


def test_an_unknown_repayment_among_known_ones_needs_a_code(tmp_path):
    text = one_column("repayment", ["annuity", "bullet", "K"])
    assert "[codes.repayment]" in refusal(tmp_path, text)
    assert (
        read(tmp_path, text, {"codes": {"repayment": {"K": "revolving"}}}).column("_repayment")[2]
        == "revolving"
    )


@pytest.mark.parametrize(
    ("name", "values"),
    [("repayment", [120.5, 80]), ("limit", ["low", "high"]), ("forborne", ["2019", "2021"])],
)
def test_a_column_that_only_shares_the_name_is_left_out(tmp_path, name, values):
    result = read(tmp_path, one_column(name, values))
    assert result.reading.ignored_columns == [name]
    assert f"is not used as mspd's {name}" in result.reading.warnings[-1]


def test_an_input_of_the_users_own_keeps_its_name_and_values(tmp_path):
    rates = read(tmp_path, one_column("effective_rate", [7.5, 8]), extra_columns=["effective_rate"])
    assert (rates.column("effective_rate"), rates.column("_effective_rate")) == ([7.5, 8], [0.075, 0.08])
    kinds = read(tmp_path, one_column("repayment", ["IO", "IO", "other"]), extra_columns=["repayment"])
    assert kinds.column("repayment") == ["IO", "IO", "other"]
    assert "_repayment" not in kinds.rows[0]


def test_a_loan_file_can_give_the_maturity_the_closure_and_the_currency(tmp_path):
    loans = write(
        tmp_path,
        "loan_id,origination_month,maturity_date,closure,closure_date,currency\n"
        "A,2019-01,2022-01,repaid,2020-02-14,JPY\nB,2019-06,2020-06,,,usd\n",
        "static.csv",
    )
    text = "loan_id,month,days_past_due,balance\nA,2020-01,0,1500\nA,2020-02,0,0\nB,2020-02,0,7\n"
    result = read(tmp_path, text, loan_files=[str(loans)], exchange_rates={"JPY": 0.01, "USD": 1})
    assert result.column("term") == [36, 36, 12]
    assert result.column("closure") == [None, "settled", None]
    assert result.column("balance") == [15, 0, 7]


@pytest.mark.parametrize("balances", [["€ 10", "$ 10"], ["10 EUR", "USD 10"], ["€10", "US$10"]])
def test_two_currencies_are_never_added_up(tmp_path, balances):
    text = one_column("balance", balances)
    assert "ecl.exchange_rates" in refusal(tmp_path, text)
    assert "no rate for" in refusal(tmp_path, text, exchange_rates={"EUR": 1, "GBP": 1.2})
    assert read(tmp_path, text, exchange_rates={"EUR": 1, "USD": 0.5}).column("balance") == [10, 5]


def test_a_later_delivery_in_another_currency_needs_a_rate(tmp_path):
    earlier = read(tmp_path, one_column("balance", ["€ 10", "EUR 9"])).reading
    assert "ecl.exchange_rates" in refusal(tmp_path, one_column("balance", ["USD 8"]), earlier=earlier)


def test_a_credit_on_a_ledger_is_negative(tmp_path):
    written = ["25.50 CR", "1,200.00 DR", "R 3.10cr", "4.00"]
    assert read(tmp_path, one_column("balance", written)).column("balance") == [-25.5, 1200, -3.1, 4]
