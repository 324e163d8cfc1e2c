"""A month-end goes on from the running state, and comes to what one run over everything gives."""

from contextlib import contextmanager

import pandas as pd
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.portfolio.building import build, build_stale
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import amend
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.manifest import PANEL_DELIVERY
from mspd_pipeline_tests.portfolio.history.untidy_book import MONTHS, START, untidy_book
from mspd_pipeline_tests.portfolios import computed, stored_rows

ASSETS = ("live_loans", "book_summary", "development_data")
# Restated months come from another simulated book, whose loans share only their ids with this one.
RULES = {
    "states": {"probation_months": 3},
    "models": {"extra_inputs": ["region"]},
    "input": {"blank_delinquency": "unknown", "accept": ["origination", "scale", "term"]},
}


def months_of(panel, first, last):
    return panel[panel["month"].between(month_label(START + first), month_label(START + last))]


@contextmanager
def portfolio_of(folder, panel, share):
    with computed(folder, panel, *ASSETS, sample={"share": share}, **RULES) as done:
        draft = done["live_loans"].draft
        draft.manifest.refit = False
        yield Portfolio(draft, None, folder)


def deliver(portfolio, rows):
    draft, file = portfolio.draft, portfolio.out / "delivery.parquet"
    rows.to_parquet(file)
    amend(draft, draft.manifest.settings, Delivery((str(file),)), force=True)
    return build_stale(GRAPH, with_upstream(GRAPH, *ASSETS), draft, "test")


def contents(portfolio):
    now = Portfolio(portfolio.draft, None, portfolio.out)
    quality = now.read("book_summary", "data_quality")
    return {
        "features": stored_rows(now, now.book.monthly("state_spell_features")),
        "live": stored_rows(now, now.book.whole("live_loans")),
        "monthly": now.read("monthly_inputs", "monthly"),
        "summary": now.read("book_summary", "data_summary"),
        # The reader's counts, which are not capitalised, include rows that were later restated.
        "quality": quality[quality["what"].str[0].str.isupper()].reset_index(drop=True),
    }


def assert_same(found, expected, but=()):
    for name, table in expected.items():
        kept = table.columns.difference(but)
        pd.testing.assert_frame_equal(found[name][kept], table[kept], rtol=1e-12, obj=name)


# A delivery ends so many months after the last, and restates so many of those already held.
deliveries = st.lists(st.tuples(st.integers(0, 4), st.sampled_from([0, 0, 1, 2, 9])), min_size=2, max_size=4)


@settings(max_examples=2, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(seed=st.integers(0, 999), fitted_to=st.integers(3, 26), steps=deliveries, reversals=st.booleans())
@example(seed=1, fitted_to=26, steps=[(1, 0), (1, 0), (0, 1), (2, 0)], reversals=False)
@example(seed=2, fitted_to=14, steps=[(6, 0)], reversals=True)
def test_any_order_of_refreshes_and_restatements_equals_one_full_run(
    tmp_path_factory, seed, fitted_to, steps, reversals
):
    restates = any(back for _, back in steps)
    # While the models are frozen a restatement moves no loan within the sample, where a full run may.
    share, but = (1.0, ("split", "train_loans", "validation_loans")) if restates else (0.5, ())
    last, held = fitted_to, months_of(untidy_book(seed, reversals=reversals), 0, fitted_to)
    with portfolio_of(tmp_path_factory.mktemp("steps"), held, share) as portfolio:
        for ahead, back in steps:
            seed += back  # another book under the same ids, so that any row may change, come or go
            first, last = max(0, last + 1 - back), min(last + ahead, MONTHS - 1)
            rows = months_of(untidy_book(seed, reversals=reversals), first, last)
            if len(rows):
                held = pd.concat([months_of(held, 0, first - 1), rows])
                deliver(portfolio, rows)
        found = contents(portfolio)
    with portfolio_of(tmp_path_factory.mktemp("whole"), held, share) as portfolio:
        assert_same(found, contents(portfolio), but)


def test_a_month_end_reads_one_month_and_a_restatement_goes_back_to_the_nearest_state(tmp_path):
    panel = untidy_book(3, reversals=False)
    with portfolio_of(tmp_path, months_of(panel, 0, 20), 0.5) as portfolio:
        for asset in (PANEL_DELIVERY, "state_spell_features"):  # none of what follows may need these
            folder = portfolio.draft.folder.store / portfolio.manifest.months(asset)[START].folder
            for file in folder.glob("shard-*"):
                file.unlink()

        def months_read_and_rebuilt(rows):
            done = deliver(portfolio, rows)
            return done["loan_histories"].facts["months_read"], len(done["state_spell_features"].months)

        assert months_read_and_rebuilt(months_of(panel, 21, 21)) == (1, 1)
        assert months_read_and_rebuilt(months_of(panel, 22, 23)) == (2, 2)
        assert months_read_and_rebuilt(months_of(panel, 23, 23).assign(forborne=True)) == (3, 1)

        # Computed by hand, apart from the running state, the assets come out the same.
        before = contents_of_month(portfolio)
        build(GRAPH, "live_loans", portfolio.draft, "test")
        build(GRAPH, "state_spell_features", portfolio.draft, "test", [START + 22])
        assert_same(contents_of_month(portfolio), before)


def contents_of_month(portfolio):
    now = Portfolio(portfolio.draft, None, portfolio.out)
    features = now.book.monthly("state_spell_features", [START + 22])
    return {"features": stored_rows(now, features), "live": stored_rows(now, now.book.whole("live_loans"))}
