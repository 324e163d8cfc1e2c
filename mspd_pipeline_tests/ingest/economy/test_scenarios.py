import json

import pandas as pd
import pytest

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.macro.record import MacroReading, SeriesReading
from mspd_pipeline.ingest.scenarios.outlook import outlook
from mspd_pipeline.ingest.scenarios.record import ScenarioReading
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline_tests.ingest.books import JANUARY
from mspd_pipeline_tests.ingest.economy.files import refusal, scenarios
from mspd_pipeline_tests.ingest.test_containers import as_workbook

PAST = MacroReading(
    files=[],
    series=[
        SeriesReading(
            name=name,
            source=name,
            frequency="monthly",
            unit="fraction",
            transform="none",
            observations=dict.fromkeys(range(JANUARY - 12, JANUARY + 2), value),
        )
        for name, value in {"policy_rate": 0.05, "inflation": 0.03}.items()
    ],
)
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


TABLE = pd.DataFrame(
    [line.split(",") for line in SCENARIOS.split()[1:]], columns=SCENARIOS.split()[0].split(",")
)
UP, DOWN = (TABLE[TABLE.scenario == name].drop(columns="weight") for name in ("up", "down"))
WEIGHTS = {"up": 0.6, "down": 0.4}


def read(folder, content, first_month=JANUARY, weights=None, **settings):
    files = content if isinstance(content, list | dict) else [content]
    return scenarios(folder, files, PAST, weights, first_month - 1, **settings)


def rows(frame):
    return [list(frame.columns[1:]), *frame.iloc[:, 1:].to_numpy().tolist()]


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
        [TABLE[:3], TABLE[3:]],
        [TABLE.drop(columns="inflation"), TABLE.drop(columns=["policy_rate", "weight"])],
        TABLE.melt(["scenario", "weight", "month"]),
        TABLE.melt(["scenario", "weight", "month"])
        .pivot(index=["scenario", "weight", "variable"], columns="month", values="value")[::-1]
        .to_csv(),
    ],
    ids=[
        "clean",
        "from a spreadsheet",
        "weight not repeated",
        "a file each",
        "split by series",
        "long",
        "wide",
    ],
)
def test_scenarios_come_in_the_file_s_order_with_months_sorted(tmp_path, content):
    assert list(map(vars, read(tmp_path, content).scenarios)) == EXPECTED


def test_earlier_months_are_ignored_with_a_warning(tmp_path):
    reading = read(tmp_path, SCENARIOS, JANUARY + 2)
    assert reading.scenarios[0].values["policy_rate"] == [0.052]
    assert "months before 2020-03 are ignored" in reading.notes[0]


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


HEADERS = {"scenario": "Scenario Name", "month": "Date", "policy_rate": "Bank Rate"}


@pytest.mark.parametrize(
    ("files", "settings"),
    [
        ([f.rename(columns=HEADERS) for f in (UP, DOWN)], {"scenario_columns": {"policy_rate": "Bank Rate"}}),
        ({"up.csv": UP.iloc[:, 1:], "down.csv": DOWN.iloc[:, 1:]}, {}),
        ({"set.xlsx": as_workbook(up=rows(UP), down=rows(DOWN))}, {"sheet": "*"}),
        ([TABLE.assign(weight=0.5)], {}),
    ],
    ids=["a supervisor's headers", "named by file", "named by sheet", "over the file's"],
)
def test_weights_come_from_the_settings(tmp_path, files, settings):
    found = read(tmp_path, files, weights={"Down": 0.4, "up": 0.6}, **settings)
    assert list(map(vars, found.scenarios)) == EXPECTED


@pytest.mark.parametrize(
    ("files", "weights", "cause"),
    [
        ([UP, DOWN], {}, '[scenarios.weights]\n  "up" = ...\n  "down" = ...'),
        ([UP, DOWN], {"up": 1}, 'no weight is given for "down"'),
        ([UP, DOWN], {"up": 0.6, "dwon": 0.4}, 'Did you mean "down"'),
        ([UP, DOWN], {"up": 0.6, "down": 0.6}, "sum to 1.2"),
        ([UP], WEIGHTS, "Deliver every scenario together"),
        ([UP, DOWN.assign(scenario="up")], {}, "they differ in 2020-01"),
        ([UP.assign(weight=1), DOWN.assign(weight=1)], {}, "sum to 2"),
    ],
)
def test_a_set_that_does_not_add_up_is_refused(tmp_path, files, weights, cause):
    assert cause in refusal(read, tmp_path, files, weights=weights)


def test_a_lone_scenario_needs_no_weight(tmp_path):
    assert [(one.name, one.weight) for one in read(tmp_path, UP).scenarios] == [("up", 1)]


def test_scenarios_stored_in_format_1_are_weighed_anew_and_follow_the_panel():
    stored = {"name": "s.csv", "sha256": "0", "first_month": JANUARY, "scenarios": EXPECTED, "warnings": []}
    settings = Settings(scenarios={"weights": {"up": 0.1, "down": 0.9}})
    found = outlook(ScenarioReading.model_validate_json(json.dumps(stored)), PAST, settings, JANUARY + 1)
    assert [(one.weight, one.values["policy_rate"]) for one in found.scenarios] == [
        (0.1, [0.052]),
        (0.9, [0.09]),
    ]
    assert "only their months after 2020-02" in found.warnings[0]
    assert "replaces the weights" in found.warnings[1]
