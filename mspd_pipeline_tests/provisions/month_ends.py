"""A simulated lender's month-ends, published as far as the allowance and without Dagster."""

import pandas as pd

from benchmarks.payments.books import simulate
from benchmarks.payments.lenders import Lender
from mspd_pipeline import open_results
from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import amend, start
from mspd_pipeline.portfolio.reading import Delivery
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.publishing import publish

LENDER = Lender(
    seed=1, loans=2000, months=24, term=48, default_rate=0.12, roll=0.55, cycle=0.4, bankrupt_share=0.1
)
LOSS = 0.6


def month_end(folder, delivery=None, refit=False, **tables):
    with writing(Folder.create(folder / "out"), "test") as draft:
        settings = Settings.model_validate(draft.manifest.settings.model_dump() | tables)
        if draft.manifest.publication:
            amend(draft, settings, delivery or Delivery(), refit)
        else:
            start(draft, settings, delivery)
        build_stale(GRAPH, with_upstream(GRAPH, "loan_forecasts", "book_summary"), draft, "test")
        publish(draft.folder, draft.manifest, "test", "test")
    return open_results(folder / "out")


def scenarios(folder, weight, since="2025-01", stress=0.03):
    path = pd.concat([pd.read_csv(folder / "macro.csv"), pd.read_csv(folder / "path.csv")])
    path = path[path["month"] >= since].head(24)
    worse = path.assign(scenario="worse", weight=weight, unemployment=path["unemployment"] + stress)
    pd.concat([path.assign(scenario="true", weight=1 - weight), worse]).to_csv(
        folder / "ahead.csv", index=False
    )
    return (str(folder / "ahead.csv"),)


def two_month_ends(folder):
    """The second loses three loans from the tape, and brings a worse scenario."""
    book = simulate(LENDER)
    book.write(folder)
    last = book.panel["month"] == book.panel["month"].max()
    book.panel[~last].to_parquet(folder / "history.parquet")
    book.panel[last].drop(book.panel[last & book.panel["closure"].isna()].index[:3]).to_parquet(
        folder / "month.parquet"
    )
    files = Delivery(
        (str(folder / "history.parquet"),),
        (),
        (str(folder / "macro.csv"),),
        scenarios(folder, 0.3, "2024-12", 0.0),
    )
    month_end(folder, files, ecl={"write_off_loss": LOSS}, models={"forecast_macro": ["unemployment"]})
    month_end(folder, Delivery((str(folder / "month.parquet"),), scenarios=scenarios(folder, 0.3)))
