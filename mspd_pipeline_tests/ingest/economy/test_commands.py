"""The economy from the command line to the stored paths."""

import pandas as pd
import pytest

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import amend, start
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline_tests.ingest.economy.files import MONTHS, ahead, deliver, economy
from mspd_pipeline_tests.portfolios import mspd


@pytest.fixture
def delivery(tmp_path):
    rows = [(loan, str(month), 0) for loan in range(6) for month in MONTHS[-14:]][:-1]
    panel = pd.DataFrame(rows, columns=["loan_id", "month", "payments_in_arrears"])
    scenarios = {"calm.csv": ahead(comment=1), "shock.csv": ahead(policy_rate=0.055)}
    return Delivery(
        panels=tuple(deliver(tmp_path, [panel], "loans")),
        macros=tuple(deliver(tmp_path, [economy()[:-1]], "macro")),
        scenarios=tuple(deliver(tmp_path, scenarios, "")),
    )


def test_check_says_all_that_a_run_says_and_the_settings_reweigh_stored_scenarios(tmp_path, delivery):
    settings = Settings(scenarios={"weights": {"calm": 0.75, "shock": 0.25}})
    (tmp_path / "settings.toml").write_text(settings.to_toml())
    flags = [part for path in delivery.scenarios for part in ("--scenarios", path)]
    said = mspd(
        "check", *delivery.panels, "--macro", *delivery.macros, *flags, "--config", tmp_path / "settings.toml"
    )

    def built(draft):
        return build_stale(GRAPH, with_upstream(GRAPH, "scenarios", "book_summary"), draft, "test")

    def march(done):
        paths = (
            done["scenarios"].tables["scenario_paths"].query("month == '2022-03' and series == 'policy_rate'")
        )
        return paths[["scenario", "weight", "value"]].to_numpy().tolist()

    with writing(Folder.create(tmp_path / "portfolio"), "test") as draft:
        start(draft, settings, delivery)
        done = built(draft)
        assert march(done) == [["calm", 0.75, 0.024], ["shock", 0.25, 0.055]]
        assert len(done["scenarios"].tables["scenario_file"]) == 2
        notes = [text for asset in done.values() for _, text in asset.notes]
        assert all(words in " ".join(notes) for words in ("jumps", "is held to", "have no ECL"))
        assert [note for note in notes if note not in said.out] == []

        amend(draft, Settings(scenarios={"weights": {"calm": 0.5, "shock": 0.5}}), Delivery())
        assert march(built(draft)) == [["calm", 0.5, 0.024], ["shock", 0.5, 0.055]]
