import pytest

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.macro.scenarios import read_scenarios
from mspd_pipeline.settings.reading import ReadingSettings
from mspd_pipeline_tests.ingest.books import JANUARY, write

SERIES = ["policy_rate", "inflation"]
SCENARIOS = """scenario,weight,month,policy_rate,inflation
up,0.6,2020-01,0.05,0.04
up,0.6,2020-02,0.051,0.04
up,0.6,2020-03,0.052,0.04
down,0.4,2020-03,0.09,-0.02
down,0.4,2020-02,0.08,-0.01
down,0.4,2020-01,0.07,0
"""
EXPECTED = [
    {"name": "up", "weight": 0.6, "values": {"policy_rate": [0.05, 0.051, 0.052], "inflation": [0.04] * 3}},
    {
        "name": "down",
        "weight": 0.4,
        "values": {"policy_rate": [0.07, 0.08, 0.09], "inflation": [0, -0.01, -0.02]},
    },
]


def read(folder, content, first_month=JANUARY, **settings):
    return read_scenarios(write(folder, content), ReadingSettings(macro=settings), SERIES, first_month)


@pytest.mark.parametrize(
    "content",
    [
        SCENARIOS,
        SCENARIOS.replace(",", ";")
        .replace(".", ",")
        .replace("0,6", "60%")
        .replace("up", "Up", 1)
        .encode("utf-16"),
        SCENARIOS.replace("0.6,2020-02", ",2020-02"),
    ],
    ids=["clean", "from a spreadsheet", "weight not repeated"],
)
def test_scenarios_come_in_the_file_s_order_with_months_sorted(tmp_path, content):
    assert read(tmp_path, content).model_dump()["scenarios"] == EXPECTED


def test_earlier_months_are_ignored_with_a_warning(tmp_path):
    reading = read(tmp_path, SCENARIOS, JANUARY + 2)
    assert reading.scenarios[0].values["policy_rate"] == [0.052]
    assert "months before 2020-03 are ignored" in reading.warnings[0]


def test_quarters_are_interpolated_and_percent_can_be_set(tmp_path):
    text = "scenario,weight,quarter,REPO,inflation\nbase,1,2020Q1,3,0.02\nbase,1,2020Q2,6,0.02\n"
    reading = read(
        tmp_path, text, JANUARY + 1, columns={"policy_rate": "REPO"}, scenario_percent=["policy_rate"]
    )
    assert reading.scenarios[0].values["policy_rate"] == pytest.approx([0.03, 0.03, 0.04, 0.05, 0.06])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.4,", "0.3,", "weights sum to 0.9, not to 1"),
        ("0.4,2020-01", "0.5,2020-01", 'weight of scenario "down" varies'),
        ("0.4,", "-0.4,", "is negative"),
        ("up,0.6,2020-02,0.051,0.04\n", "", 'scenario "up" is missing months: 2020-02'),
        ("down,0.4,2020-03,0.09,-0.02\n", "", 'scenario "down" is missing months: 2020-03'),
        ("2020-01", "2020-04", "missing months: 2020-01"),
        ("0.051", "", '2020-02 for "policy_rate"'),
        ("2020-02,0.08", "2020-01,0.08", "two different rows for 2020-01"),
        (",inflation", ",cpi", 'the column "inflation" is missing'),
        ("down", "Weighted", 'called "weighted"'),
        ("0.09", "9", "macro.scenario_percent"),
        ("0.04", "104.2", "looks like percent or levels"),
    ],
)
def test_a_faulty_scenario_file_is_refused_with_its_cause(tmp_path, old, new, cause):
    with pytest.raises(InputError) as caught:
        read(tmp_path, SCENARIOS.replace(old, new))
    assert cause in str(caught.value)
