"""Every loan on the tape's last month has an ECL or a named exclusion, or nothing is published."""

import numpy as np
import pandas as pd
import pytest

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.portfolio.building import FailedCheck, build
from mspd_pipeline_tests.portfolio.test_features import history
from mspd_pipeline_tests.portfolios import computed

TAPE = pd.concat(
    [
        history("pays", [0, 0, 0], balance=[120.0, 110.0, 100.0], lgd=0.4),
        history("defaulted", [2, 3, 4], balance=200.0, lgd=0.4),
        history("no balance", [0, 0, 0], balance=[5.0, 5.0, None], lgd=0.4),
        history("no lgd", [0, 0, 0], balance=40.0),
        history("repaid", [0, 0, 0], balance=[10.0, 0.0, 0.0], lgd=0.4),
        history("settles now", [0, 0, 0], closure="settled", balance=[9.0, 9.0, 0.0], lgd=0.4),
        history("written off", [5, 6], closure="written_off", balance=8.0, lgd=0.4),
        history("written off", [7], first=2, balance=8.0, lgd=0.4),
    ]
)
FORECASTS = pd.DataFrame(
    {
        "loan_id": ["pays", "defaulted", "no balance", "no lgd"],
        "scenario": "weighted",
        "balance": [100.0, 200.0, None, 40.0],
        "lgd": [0.4, 0.4, 0.4, None],
        "ecl": [1.0, 80.0, None, None],
    }
)


@pytest.fixture(scope="module")
def reconcile(tmp_path_factory):
    """Reconciles the tape with any forecasts."""
    with computed(tmp_path_factory.mktemp("tape"), TAPE, "loan_histories") as done:
        draft = done["loan_histories"].draft

        def against(forecasts):
            folder = draft.workspace()
            (folder / "results").mkdir()
            forecasts.to_parquet(folder / "results" / "loan_pd.parquet")
            draft.manifest.assets["loan_forecasts"] = draft.seal("loan_forecasts", folder)
            return build(GRAPH, "reconciliation", draft, "test")

        yield against


def test_the_items_sum_to_the_tape(reconcile):
    done = reconcile(FORECASTS)
    assert done.tables["reconciliation"].to_numpy().tolist() == [
        ["tape", 6, 348.0],
        ["provided_for", 2, 300.0],
        ["no_balance", 1, 0.0],
        ["no_lgd", 1, 40.0],
        ["repaid", 1, 0.0],
        ["written_off_earlier", 1, 8.0],
        ["closed_earlier", 0, 0.0],
    ]
    assert any(level == "attention" and "Written off earlier" in note for level, note in done.notes)


@pytest.mark.parametrize(
    ("forecasts", "said"),
    [
        (FORECASTS[1:], "neither an ECL nor a named exclusion, such as pays"),
        (FORECASTS.assign(ecl=[1.0, None, None, None]), "such as defaulted"),
        (FORECASTS.assign(ecl=[np.inf, 80.0, None, None]), "such as pays"),
        (FORECASTS.assign(balance=[200.0, 100.0, None, 40.0]), "at another balance"),
        (pd.concat([FORECASTS, FORECASTS[:1]]), "items sum to 7 loans owing 448.00"),
        (pd.concat([FORECASTS, FORECASTS[:1].assign(loan_id="settles now")]), "not open on the tape"),
    ],
)
def test_a_loan_lost_changed_or_added_blocks_the_run(reconcile, forecasts, said):
    with pytest.raises(FailedCheck, match=said):
        reconcile(forecasts)
