"""From the panel to features: of the sample by month, of its portfolio, and of every live loan."""

import numpy as np
import pandas as pd
import pyarrow as pa

from mspd_pipeline.domain.inputs import RATES
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.domain.states import LIVE_STATES, STATES
from mspd_pipeline.portfolio.book import Shard
from mspd_pipeline.portfolio.history.advance import FEATURES, LIVE, take_rows
from mspd_pipeline.portfolio.history.checkpoints import HISTORIES, chained_versions
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.manifest import Manifest
from mspd_pipeline.store.shards import read_files
from mspd_pipeline.store.tables import read_parquet

SPLITS = ("train", "validation")


def history_versions(manifest: Manifest, code: str) -> dict[int, str]:
    """A month's version covers its rows and those of every earlier month.

    Later months reach it in one way only: they can reverse a closure. So it covers the closures that stand.
    """
    settings, histories = manifest.settings, manifest.stored(HISTORIES)
    closed = histories.month_marks if histories else {}
    marks = {m: [closed.get(month_label(m)), m == manifest.restated_from] for m in manifest.months()}
    rules = [code, settings.states.model_dump(), settings.sample.model_dump(), manifest.share]
    return chained_versions(manifest, rules, marks)


def build_features(portfolio: Portfolio) -> None:
    take_rows(portfolio, FEATURES, portfolio.months)
    with portfolio.book.shards(1)[0].session() as session:
        counted = (
            f"select month, count(*) from {read_files(sorted(portfolio.out.glob('shard-*')))} group by month"
        )
        rows = dict(session.sql(counted).fetchall())
    portfolio.month_rows = {month: rows.get(month, 0) for month in portfolio.months}


def build_live_loans(portfolio: Portfolio) -> None:
    take_rows(portfolio, LIVE, [portfolio.data.last_month])


def aggregate_portfolio(portfolio: Portfolio) -> None:
    features = portfolio.book.monthly("state_spell_features", portfolio.months)
    shards = portfolio.book.shards(features.rows, state_spell_features=features)
    sums, counts = zip(*portfolio.workers.map(_sum_shard, shards), strict=True)
    with shards[0].session() as session:
        session.connection.register("portfolio_sums", pa.concat_tables(sums))
        session.write(query("portfolio_aggregates"), portfolio.out / "aggregates.parquet")
    keys = ["month", "split", "from_state", "to_state"]
    portfolio.keep(
        "transition_counts", pa.concat_tables(counts).to_pandas().groupby(keys, as_index=False).sum()
    )
    portfolio.month_rows = dict.fromkeys(portfolio.months, 1)


def _sum_shard(shard: Shard) -> tuple[pa.Table, pa.Table]:
    with shard.session() as session:
        sums = session.sql(query("portfolio_sums")).to_arrow_table()
        return sums, session.sql(query("transition_counts")).to_arrow_table()


def _aggregates(portfolio: Portfolio, name: str) -> pd.DataFrame:
    tables = []
    for segment in portfolio.book.monthly("portfolio_aggregates").segments:
        table = read_parquet(segment.file(f"{name}.parquet"))
        tables.append(table[table["month"].isin(segment.months)])
    return pd.concat(tables)


def transition_counts(portfolio: Portfolio) -> np.ndarray:
    """Counts shaped (split, month, from, to), by starting month: the panel's first to its last but one."""
    table, first = _aggregates(portfolio, "transition_counts"), portfolio.data.first_month
    counts = np.zeros((len(SPLITS), portfolio.data.last_month - first, len(LIVE_STATES), len(STATES)))
    places = [(SPLITS, "split"), (LIVE_STATES, "from_state"), (STATES, "to_state")]
    split, start, end = (pd.Index(names).get_indexer(table[column]) for names, column in places)
    counts[split, table["month"].to_numpy(dtype=int) - 1 - first, start, end] = table["count"]
    return counts


def build_monthly_inputs(portfolio: Portfolio) -> None:
    macro = portfolio.read("macro_series", "macro").set_index("month")
    first, last = portfolio.data.first_month, portfolio.data.last_month
    means = _aggregates(portfolio, "aggregates").set_index("month").astype(float).reindex(macro.index).ffill()
    means.loc[: first - 1] = means.loc[first].to_numpy()  # a lag past the start takes the first month
    prime = macro.get("policy_rate", np.nan) + portfolio.settings.models.prime_spread
    means["margin_avg"] = means["interest_rate_avg"] - prime

    counts = transition_counts(portfolio).sum(axis=0)
    at_risk = counts.sum(axis=-1, keepdims=True)
    rates = np.divide(counts, at_risk, out=np.full_like(counts, np.nan), where=at_risk > 0)
    rate_series = pd.DataFrame(rates.reshape(-1, len(RATES)), range(first, last), list(RATES)).ffill()

    built = means[portfolio.book.catalogue.names("portfolio")]
    monthly = pd.concat([built, rate_series.reindex(macro.index), macro], axis=1).rename_axis("month")
    portfolio.keep("monthly", monthly.reset_index())
    shown = monthly.loc[first:].reset_index()
    portfolio.save("monthly_inputs", shown.assign(month=shown["month"].map(month_label)))


def read_monthly(portfolio: Portfolio) -> pd.DataFrame:
    return portfolio.read("monthly_inputs", "monthly").set_index("month")
