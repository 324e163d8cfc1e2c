import numpy as np
import pandas as pd
import pytest

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.ingest.macro.history import MacroReading, describe, monthly_macro, read_macro
from mspd_pipeline.settings.reading import ReadingSettings
from mspd_pipeline_tests.ingest.books import JANUARY, write
from mspd_pipeline_tests.ingest.test_containers import as_parquet, as_workbook
from mspd_pipeline_tests.ingest.test_panel import example_settings
from mspd_pipeline_tests.shared_data import shared_data

MACRO = "month,policy_rate,House 'prices'\n2020-01,0.0625,1250.5\n2020-02,0.06,1260\n2020-03,0.0525,1270\n"
HEADER = ["month", "policy_rate", "House 'prices'"]
ROWS = [[202001, 0.0625, 1250.5], [202002, 0.06, 1260.0], [202003, 0.0525, 1270.0]]


def read(folder, *contents, earlier=None, **settings):
    paths = [str(write(folder, content, f"macro{n}.csv")) for n, content in enumerate(contents)]
    return read_macro(paths, ReadingSettings(macro=settings), earlier)


def values(reading, name, first=JANUARY, last=JANUARY + 2):
    return monthly_macro(reading, first, last).frame.loc[first:, name].tolist()


@pytest.mark.parametrize(
    "files",
    [
        lambda: [MACRO],
        lambda: [as_parquet(ROWS, HEADER)],
        lambda: [as_workbook(series=[["Economy"], HEADER, *ROWS])],
        lambda: [
            "Date;Policy Rate;Country\n01.03.2020;5,25%;ZA\n01.02.2020;6%;ZA\n01.01.2020;6,25%;ZA\n".encode(
                "utf-16"
            ),
            "month,House 'prices'\nJan-20,\"1,250.5\"\n",
            "month,House 'prices'\nFeb-20,1260\nMar-20,1270\n",
        ],
    ],
)
def test_any_form_and_split_gives_the_same_series(tmp_path, files):
    frame = monthly_macro(read(tmp_path, *files()), JANUARY, JANUARY + 2).frame
    assert list(frame.index) == list(range(JANUARY - 36, JANUARY + 3))
    assert frame.to_dict("list") == {
        "policy_rate": [0.0625] * 37 + [0.06, 0.0525],
        "House 'prices'": [1250.5] * 37 + [1260, 1270],
    }


@pytest.mark.parametrize(
    "quarters", [("2019Q4", "2020-Q1"), ("2019-12-31", "2020-03-31"), ("2019-10-01", "2020-01-01")]
)
def test_a_quarter_belongs_to_its_last_month_and_is_interpolated(tmp_path, quarters):
    reading = read(tmp_path, "month,gdp_growth\n{},0.01\n{},0.04\n".format(*quarters))
    assert values(reading, "gdp_growth") == pytest.approx([0.02, 0.03, 0.04])


def test_nothing_after_the_last_month_is_used_even_to_interpolate(tmp_path):
    text = (
        "month,policy_rate,gdp_growth\n2019-12,0.05,0.01\n2020-01,0.05,\n2020-02,0.05,\n2020-03,0.05,0.04\n"
    )
    monthly = monthly_macro(read(tmp_path, text), JANUARY, JANUARY + 1)
    assert monthly.frame.loc[JANUARY:, "gdp_growth"].tolist() == [0.01, 0.01]
    assert "gdp_growth is known up to 2019-12; that value is held to 2020-02." in monthly.notes


def test_growth_from_levels_matches_a_worked_case(tmp_path):
    gdp = "month,GDP\n" + "".join(f"{2018 + n // 4}Q{n % 4 + 1},{100 + n}\n" for n in range(9))
    cpi = "month,inflation\n" + "".join(f"{month_label(JANUARY - 12 + n)},{200 + n}\n" for n in range(15))
    reading = read(tmp_path, gdp, cpi, columns={"gdp_growth": "GDP"}, levels=["GDP", "inflation"])
    assert values(reading, "gdp_growth")[-1] == pytest.approx(
        (105 + 106 + 107 + 108) / (101 + 102 + 103 + 104) - 1
    )
    assert values(reading, "inflation") == pytest.approx([12 / 200, 12 / 201, 12 / 202])


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        ("month,policy_rate\n2020-01,0.25\n", {}, 'macro.percent = ["policy_rate"]'),
        ("month,inflation\n2020-01,150.5\n", {}, 'macro.levels = ["inflation"]'),
        ("month,inflation\n2020-01,0.02\n", {"levels": ["inflation"]}, "looks like rates"),
        ("month,inflation\n2020-01,2\n2020-02,3.5\n", {"levels": ["inflation"]}, "not a level"),
        ("month,policy_rate\n2020-01-01,0.05\n2020-01-02,0.06\n", {}, "two different values"),
        ("month,policy_rate\n2020-01,soon\n", {}, 'line 2: "soon"'),
        ("month,policy_rate\n2019,0.05\n2020,0.05\n", {}, "annual"),
        ("when,policy_rate\n2020-01,0.05\n", {}, 'no column "month"'),
        (MACRO, {"columns": {"inflation": "CPI"}}, 'the column "CPI"'),
        (MACRO, {"percent": ["policy_rat"]}, 'Did you mean "policy_rate"'),
    ],
)
def test_a_doubtful_series_is_refused_with_its_cause(tmp_path, text, settings, cause):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text, **settings)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("first", "last"), [("2019-12", "2020-03"), ("2020-01", "2020-07"), ("2018-01", "2018-12")]
)
def test_too_short_a_range_is_named(tmp_path, first, last):
    with pytest.raises(
        InputError, match=f'"policy_rate" covers 2020-01 to 2020-03, .* needs {first} to {last}'
    ):
        monthly_macro(read(tmp_path, MACRO), month_number(first), month_number(last))


def test_a_long_gap_is_not_interpolated(tmp_path):
    with pytest.raises(InputError, match="covers 2020-01 to 2020-03, 2020-08"):
        monthly_macro(read(tmp_path, MACRO + "2020-08,0.05,1\n"), JANUARY, JANUARY + 7)


def test_a_later_delivery_adds_and_restates_months(tmp_path):
    first = read(
        tmp_path,
        "month;policy_rate;gdp_growth\n31/12/2019;0,05;0,01\n31/01/2020;0,05;\n29/02/2020;0,05;\n31/03/2020;0,05;0,04\n",
    )
    stored = MacroReading.model_validate_json(first.model_dump_json())
    later = read(
        tmp_path,
        "month;policy_rate\n2020-03;0,06\n2020-04;0,07\n",
        "month;gdp_growth\n01/04/2020;0,07\n",
        earlier=stored,
    )
    assert values(later, "policy_rate", last=JANUARY + 3) == [0.05, 0.05, 0.06, 0.07]
    assert values(later, "gdp_growth", last=JANUARY + 5)[2:] == pytest.approx([0.04, 0.05, 0.06, 0.07])
    assert '"policy_rate" is restated for 2020-03' in describe(later)


def test_levels_on_a_new_base_are_not_spliced_to_the_old(tmp_path):
    earlier = read(tmp_path, "month,inflation\n2020-01,150\n2020-02,151\n", levels=["inflation"])
    with pytest.raises(InputError, match="new base"):
        read(tmp_path, "month,inflation\n2020-03,100\n", earlier=earlier, levels=["inflation"])


def test_us_macro_matches_pandas_through_the_example_settings():
    paths = [shared_data(f"us_macro/{name}.csv") for name in ("monthly", "quarterly")]
    reading = read_macro(list(map(str, paths)), ReadingSettings(**example_settings("us_macro.toml")))
    frame = monthly_macro(reading, 2007 * 12, 2022 * 12 + 11).frame.loc[2007 * 12 :]
    monthly, quarterly = (pd.read_csv(path, index_col=0, parse_dates=True) for path in paths)
    gdp = quarterly.GDPC1.rolling(4).sum().pct_change(4).resample("MS").interpolate()
    for name, expected in {
        "policy_rate": monthly.FEDFUNDS / 100,
        "inflation": monthly.CPIAUCSL.pct_change(12),
        "employment_growth": monthly.PAYEMS.rolling(12).sum().pct_change(12),
        "gdp_growth": gdp,
        "debt_to_income": quarterly.LIABPIx.resample("MS").interpolate() / 100,
    }.items():
        np.testing.assert_allclose(frame[name], expected["2007":"2022"], atol=1e-12)
