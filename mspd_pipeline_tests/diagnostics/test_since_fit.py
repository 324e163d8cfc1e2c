"""The months since the fit are scored once each, to the same rates as if scored together."""

import shutil

import pandas as pd

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import amend
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.settings.reading import InputSettings
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline_tests.commands.small_book import AFTER, NEXT, as_csv, book, refreshed

__all__ = ["book", "refreshed"]


def test_a_month_is_scored_again_only_when_its_rows_or_series_change(book, refreshed, tmp_path):
    macro = pd.read_csv(book.macro)
    macro.loc[macro.iloc[:, 0].str[:7] < NEXT, "policy_rate"] *= 1.1
    macro.to_csv(tmp_path / "revised.csv", index=False)
    restated = as_csv(book.rows(AFTER).assign(payments_in_arrears=3), tmp_path / "restated.csv")

    with writing(Folder.open(shutil.copytree(refreshed, tmp_path / "portfolio")), "test") as draft:
        # The restatement puts every loan in default at once.
        settings = draft.manifest.settings.model_copy(update={"input": InputSettings(accept=["arrears"])})

        def rates(delivery):
            amend(draft, settings, delivery)
            done = build_stale(GRAPH, with_upstream(GRAPH, "transition_rates"), draft, "test")
            return done["transition_rates"].facts["months_scored"], done["transition_rates"].tables

        scored, in_turn = rates(Delivery((str(book.file(AFTER)),)))
        del draft.manifest.assets["transition_rates"]
        scored_afresh, together = rates(Delivery())
        scored_restated, defaulted = rates(Delivery((str(restated),)))
        scored_revised, _ = rates(Delivery(macros=(str(tmp_path / "revised.csv"),)))

    assert (scored, scored_afresh, scored_restated, scored_revised) == (1, 2, 1, 2)
    for name, table in together.items():
        pd.testing.assert_frame_equal(in_turn[name], table, rtol=1e-12)
    last = defaulted["monitoring_rates"].query("from_state == 'P' and to_state == 'D'").iloc[-1]
    assert last["actual"] > 0.9
