"""Files in their publishers' layouts. The values are invented."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from mspd_pipeline.ingest.macro.history import describe, monthly_macro
from mspd_pipeline_tests.ingest.economy.files import (
    LAST,
    MONTHS,
    QUARTERS,
    economy,
    history,
    refusal,
    scenarios,
)
from mspd_pipeline_tests.ingest.test_containers import as_workbook
from mspd_pipeline_tests.ingest.test_panel import example_settings


def observations(reading):
    return {series.name: series.observations for series in reading.series}


def fred(frame, *described):
    dates = [f"{month.month}/1/{month.year}" for month in map(pd.Period, frame["month"])]
    header, *rows = frame.assign(month=dates).to_csv(index=False).splitlines()
    codes = [label + ",5" * (frame.shape[1] - 1) for label in described]
    return "\n".join([header.replace("month", "sasdate"), *codes, *rows, "," * (frame.shape[1] - 1), ""])


def across(frame, periods=None):
    turned = frame.set_index("month").T
    return turned.set_axis(turned.columns if periods is None else periods, axis=1)


def databank(frame):
    turned = across(frame, MONTHS.strftime("%YM%m [%YM%m]")).assign(
        **{"2021 [2021]": 1, "2022M01 [2022M01]": ".."}
    )
    about = {"Series": turned.index, "Series Code": ["FR", "HP"], "Country": "Peru", "Country Code": "PER"}
    text = pd.concat([pd.DataFrame(about, turned.index), turned], axis=1).to_csv(index=False)
    notes = ["", "Data from database: Global Economic Monitor", "Last Updated: 01/05/2022"]
    return text + "".join(note + "," * (turned.shape[1] + 3) + "\n" for note in notes)


@pytest.mark.parametrize(
    "laid_out",
    [
        lambda frame: fred(frame, "Transform:"),
        lambda frame: fred(frame, "factors", "transform"),
        lambda frame: across(frame).rename_axis("Series Name").to_csv(),
        lambda frame: across(frame, MONTHS.strftime("%b-%y")).iloc[:, ::-1].to_csv(sep=";", decimal=","),
        lambda frame: as_workbook(
            data=[
                ["Our economy"],
                ["name", *MONTHS.to_timestamp().date],
                *map(list, across(frame).itertuples()),
            ]
        ),
        lambda frame: across(frame.assign(Total=1)).assign(series=[*frame.columns[1:], "Total"]),
        lambda frame: frame.to_csv(index=False).replace("\n", "\n,fraction,index\n", 1),
        databank,
        lambda frame: frame.melt("month", var_name="indicator"),
        lambda frame: frame.rename(columns={"month": ""}),
        lambda frame: frame.assign(month=MONTHS.month, year=MONTHS.year),
    ],
    ids=[
        "FRED-MD",
        "FRED-QD",
        "wide",
        "wide, newest first",
        "workbook",
        "names last",
        "units",
        "DataBank",
        "long",
        "index",
        "year",
    ],
)
def test_every_layout_gives_the_same_series(tmp_path, laid_out):
    expected = {name: dict(enumerate(economy()[name], 2016 * 12)) for name in ("policy_rate", "house_prices")}
    assert observations(history(tmp_path, laid_out(economy()))) == expected


def test_numbers_that_could_be_years_are_not_a_header(tmp_path):
    text = "source,month,a,b,c\nours,2020-01,2001,2002,2003\nours,2020-02,2002,2003,2004\n"
    assert observations(history(tmp_path, text))["c"] == {2020 * 12: 2003, 2020 * 12 + 1: 2004}


def test_a_bad_cell_is_placed_in_the_file_as_delivered(tmp_path):
    frame = economy().astype(str)
    frame.loc[1, "policy_rate"] = "soon"
    assert 'line 4: "soon"' in refusal(history, tmp_path, fred(frame, "Transform:"))
    assert 'period "2016-02": "soon"' in refusal(history, tmp_path, across(frame).to_csv())


def test_the_example_takes_its_few_series_from_both_whole_fred_files(tmp_path):
    time, unused = np.arange(len(MONTHS)), {f"X{n}": 1.5 for n in range(25)}
    monthly = pd.DataFrame(
        {
            "month": MONTHS.astype(str),
            "FEDFUNDS": 1 + time / 32,
            "CPIAUCSL": 200 + time,
            "PAYEMS": 9000 + time,
        }
    ).assign(UNRATE=5.5, **unused)
    quarterly = monthly[2::3].assign(FEDFUNDS=1.2, GDPC1=100.0, DPIC96=50.0, LIABPIx=110.0)
    files = fred(monthly, "Transform:"), fred(quarterly, "factors", "transform")
    reading = history(tmp_path, *files, **example_settings("us_macro.toml")["macro"])
    assert len(reading.series) == 7
    assert observations(reading)["policy_rate"] == pytest.approx(
        dict(enumerate(0.01 + time / 3200, 2016 * 12))
    )
    assert '"policy_rate" is delivered both monthly and quarterly' in describe(reading)


def indicators():
    lines = [
        '\ufeff"Data Source","World Development Indicators",\n\n"Last Updated Date","2022-07-01",\n',
        '"Country Name","Country Code","Indicator Name","Indicator Code","2018","2019","2020","2021",',
        '"Chile","CHL","Inflation, consumer prices (annual %)","FP.CPI.TOTL.ZG","1","1","1","1",',
        '"Korea, Rep.","KOR","Inflation, consumer prices (annual %)","FP.CPI.TOTL.ZG","","2.4","3.6","6",',
    ]
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("API_FP.CPI.TOTL.ZG_DS2_en_csv_v2_1.csv", "\n".join(lines))
        archive.writestr("Metadata_Country_API_FP.csv", '"Country Code","Region",\n"CHL","Americas",\n')
        archive.writestr("Metadata_Indicator_API_FP.csv", '"INDICATOR_CODE","SOURCE_NOTE",\n"FP","A note",\n')
    return packed.getvalue()


BY_YEAR = (
    'Country Name,Country Code,Time,Time Code,"Inflation, consumer prices (annual %) [FP.CPI.TOTL.ZG]"\n'
    "Chile,CHL,2019,YR2019,1\n"
    + "".join(f'"Korea, Rep.",KOR,{y},YR{y},{v}\n' for y, v in enumerate(["..", 2.4, 3.6, 6], 2018))
    + ",,,,\nData from database: World Development Indicators,,,,\nLast Updated: 07/01/2022,,,,\n"
)


@pytest.mark.parametrize(
    ("export", "country", "name"),
    [
        (indicators(), "KOR", "FP.CPI.TOTL.ZG"),
        (indicators(), "korea, rep.", "Inflation, consumer prices (annual %)"),
        (BY_YEAR, "KOR", "FP.CPI.TOTL.ZG"),
    ],
    ids=["by code", "by name", "a row for each year"],
)
def test_a_world_bank_export_gives_one_country_s_years_at_their_ends(tmp_path, export, country, name):
    settings = {"columns": {"inflation": name}, "percent": ["inflation"]}
    assert "Set macro.country" in refusal(history, tmp_path, export, **settings)
    reading = history(tmp_path, export, country=country, **settings)
    frame = monthly_macro(reading, 2020 * 12, LAST - 1).frame
    assert list(frame) == ["inflation"]
    # 2021 has not ended, so 2020's value is held.
    assert frame.loc[2020 * 12 :, "inflation"].tolist() == pytest.approx(
        [*np.arange(25, 37) / 1000, *[0.036] * 11]
    )


def federal_reserve(name, quarters, **values):
    columns = {
        "Scenario Name": name,
        "Date": quarters.strftime("%Y Q%q"),
        "Real GDP growth": values.get("gdp", 2.1),
        "Nominal GDP growth": 4.0,
        "Real disposable income growth": 1.9,
        "Unemployment rate": values.get("jobless", 4.2),
        "CPI inflation rate": 2.2,
        "3-month Treasury rate": values.get("rate", 1.5),
        "Dow Jones Total Stock Market Index (Level)": values.get("shares", 40000.5),
        "House Price Index (Level)": values.get("houses", 200.0),
    }
    return pd.DataFrame(columns)


def test_the_example_reads_the_federal_reserve_s_history_and_scenarios(tmp_path):
    settings = example_settings("federal_reserve.toml")
    actual = federal_reserve("Actual", pd.period_range("2015Q1", "2021Q4", freq="Q"), shares=None)
    files = [
        federal_reserve("Supervisory Baseline", QUARTERS),
        federal_reserve("Supervisory Severely Adverse", QUARTERS, gdp=-11.6, jobless=9, rate=0.1, houses=160),
    ]
    past = history(tmp_path, actual, **settings["macro"])
    base, severe = scenarios(
        tmp_path, files, past, settings["scenarios"]["weights"], **settings["macro"]
    ).scenarios
    assert (base.name, base.weight, severe.weight) == ("Supervisory Baseline", 0.9, 0.1)
    assert {name: values[11] for name, values in severe.values.items()} == pytest.approx(
        {
            "policy_rate": 0.001,
            "inflation": 0.022,
            "gdp_growth": -0.116,
            "income_growth": 0.019,
            "house_prices": -0.2,
            "unemployment": 0.09,
        }
    )
