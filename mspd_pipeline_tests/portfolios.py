"""Ways to make portfolios in tests: through the command line, or only as far as a test needs."""

import io
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

import pandas as pd

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.cli import main
from mspd_pipeline.demo.simulate import write_book
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import start
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def mspd(*arguments, expect=0, figures=False):
    """A command, in this process. Figures take most of a small run's time, so they are off by default."""
    out, err = io.StringIO(), io.StringIO()
    drawing = nullcontext() if figures else mock.patch("mspd_pipeline.report.drawing.draw_figure")
    with redirect_stdout(out), redirect_stderr(err), drawing:
        code = main([str(argument) for argument in arguments])
    assert code == expect, out.getvalue() + err.getvalue()
    return Outcome(code, out.getvalue(), err.getvalue())


def simulated_book(folder, loans, since="2007-01", seed=1):
    """The demo's panel as a frame with YYYY-MM months, and the paths of its files."""
    files = write_book(folder, loans, seed)
    panel = pd.read_parquet(files.panel)
    panel["month"] = pd.to_datetime(panel["month"]).dt.strftime("%Y-%m")
    return panel[panel["month"] >= since].reset_index(drop=True), files


@contextmanager
def computed(folder, panel, *assets, macro=None, scenarios=None, **settings):
    """Compute assets and all upstream on a frame or a file, without Dagster. Yields them by name."""
    folder.mkdir(parents=True, exist_ok=True)
    if isinstance(panel, pd.DataFrame):
        panel.to_parquet(folder / "panel.parquet")
        panel = folder / "panel.parquet"
    delivery = Delivery(
        (str(panel),), (), (str(macro),) if macro else (), (str(scenarios),) if scenarios else ()
    )
    with writing(Folder.create(folder / "portfolio"), "test") as draft:
        start(draft, Settings.model_validate(settings), delivery)
        yield build_stale(GRAPH, with_upstream(GRAPH, *assets), draft, "test")


def stored_rows(portfolio, table):
    """A sharded table as a frame, by loan and month."""
    with portfolio.book.shards(1, rows_of=table)[0].session() as session:
        rows = session.sql("from rows_of order by loan_id, month").to_arrow_table().to_pandas()
    return rows.assign(month=rows["month"].map(month_label))
