"""mspd's figures for a simulated book, each over its true value."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.payments.books import Book
from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import start
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder

LGD = 0.4
ARREARS = ("0 behind", "1 behind", "2 behind")


def score(book: Book, folder: Path, paths: int = 200_000) -> dict[str, Any]:
    """The ECL is that of the performing loans, in the stages that mspd gave them. Stage 3 needs no PD."""
    tables, loans = _provide(book, folder)
    truth = book.truth(paths).reindex(loans.index)
    truth["ecl"] = LGD * np.where(loans["stage"] == 1, truth["exposure_12m"], truth["exposure_lifetime"])
    figures = {
        "defaults": tables["transition_matrix"]
        .query("from_state == 'P' and to_state in ('D', 'W')")["count"]
        .sum()
    }
    figures["form"] = tables["forecast_status"]["form"].iloc[0]
    for row in tables["forecast_intervals"].itertuples():
        ours, true = (
            table[row.measure].agg("sum" if row.measure == "ecl" else "mean") for table in (loans, truth)
        )
        low, high = (bound - (row.estimate - ours) for bound in (row.low, row.high))
        figures |= {row.measure: ours / true, f"{row.measure} inside": low <= true <= high}
        figures[f"{row.measure} width"] = np.log(high / low) / 2
        figures[f"{row.measure} extrapolated"] = row.extrapolated_share
    ours, true = (table["pd_12m"].groupby(loans["payments_behind"]).mean() for table in (loans, truth))
    figures |= dict(zip(ARREARS, (ours / true).reindex(range(3)), strict=True))
    # A few loans near maturity can truly be safer than those less far behind.
    figures["ranked"] = (
        ours.sort_values().index.equals(true.sort_values().index) or ours.is_monotonic_increasing
    )
    return figures


def _provide(book: Book, folder: Path) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    panel, *flags = book.write(folder)
    delivery = Delivery((panel,), (), tuple(flags[1:2]), tuple(flags[3:4]))
    settings = Settings.model_validate({"ecl": {"lgd": LGD, "ccf": book.lender.ccf}})
    with writing(Folder.create(folder / "portfolio"), "accuracy") as draft:
        start(draft, settings, delivery)
        built = build_stale(GRAPH, with_upstream(GRAPH, "forecast_intervals"), draft, "accuracy")
        loans = pd.read_parquet(built["loan_forecasts"].file("loan_forecasts", "results/loan_pd.parquet"))
    tables = {name: table for asset in built.values() for name, table in asset.tables.items()}
    return tables, loans.query("scenario == 'weighted' and state == 'P'").set_index("loan_id")
