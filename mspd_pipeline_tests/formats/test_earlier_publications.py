"""Format 1 kept no working files of earlier publications, and later results can still read them."""

import shutil
from pathlib import Path

from mspd_pipeline import open_results
from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.months import month_number
from mspd_pipeline.portfolio.earlier import earlier_month_ends, opening_month_end, opening_portfolio
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline_tests.formats.make_fixture import FITTED_TO, PACKED
from mspd_pipeline_tests.portfolios import stored_rows


def test_the_opening_is_computed_again_and_holds_the_loans_that_were_booked(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format_1.zip"), tmp_path)
    shutil.unpack_archive(tmp_path / PACKED, tmp_path, filter="data")
    folder = Folder.open(tmp_path / "mspd-out")
    booked = open_results(folder.root, month=FITTED_TO).table("loan_pd")
    with writing(folder, "test") as draft, open_workers(1, None, tmp_path) as workers:
        today = Portfolio(draft, workers, draft.workspace(), GRAPH)
        assert list(earlier_month_ends(today)) == [month_number(FITTED_TO)]
        opening = opening_portfolio(today, "live_loans")
        live = stored_rows(opening, opening.book.whole("live_loans"))
        assert set(live["month"]) == {FITTED_TO} and set(live["loan_id"]) == set(booked["loan_id"])

        shutil.rmtree(folder.publications()[0])
        draft.manifest.publication = None  # as in an audit, which sees only what was recorded
        assert opening_month_end(today).table("loan_pd").equals(booked)
        assert earlier_month_ends(today)[month_number(FITTED_TO)].table("loan_pd").equals(booked)
