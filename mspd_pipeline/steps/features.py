"""From the panel to features: of the sample by month, of its portfolio, and of every live loan."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.domain.inputs import RATES
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.domain.states import LIVE_STATES, STATES
from mspd_pipeline.steps.book import Shard
from mspd_pipeline.steps.panel import loan_sample, macro_series, raw_loan_panel
from mspd_pipeline.steps.step import step
from mspd_pipeline.steps.work import Work
from mspd_pipeline.store.fingerprints import code_version, version_of
from mspd_pipeline.store.manifest import Manifest
from mspd_pipeline.store.shards import read_files
from mspd_pipeline.store.tables import read_parquet

SPLITS = ("train", "validation")
_FEATURE_SQL = ["loan_states", "state_spell_features"]


def _history_versions(asset: str) -> Callable[[Manifest], dict[int, str]]:
    """A month's version covers that month and every earlier one, and nothing later."""

    def versions(manifest: Manifest) -> dict[int, str]:
        settings = [manifest.settings.states.model_dump(), manifest.settings.sample.model_dump()]
        chain, found = version_of([asset, code_version(), settings, manifest.share]), {}
        for month, partition in manifest.months().items():
            found[month] = chain = version_of(
                [chain, month, partition.version, month == manifest.restated_from]
            )
        return found

    return versions


@step(
    "data",
    [raw_loan_panel, loan_sample],
    sql=_FEATURE_SQL,
    month_versions=_history_versions("state_spell_features"),
)
def state_spell_features(work: Work) -> None:
    """The sample's states, spells and loan-level inputs: one row per loan and month-end."""
    first, last = work.months[0], work.months[-1]
    shards = work.book.panel_shards(
        {"from_month": first}, panel=work.book.panel(through=last), loans=work.book.whole("loan_sample")
    )
    if first == work.data.last_month:
        work.workers.map(partial(_copy_rows, _last_month(work), work.out, "split is not null"), shards)
    else:
        work.workers.map(partial(_write_features, work.out, "split is not null"), shards)
    with shards[0].session() as session:
        counted = f"select month, count(*) from {read_files(sorted(work.out.iterdir()))} group by month"
        rows = dict(session.sql(counted).fetchall())
    work.month_rows = {month: rows.get(month, 0) for month in work.months}


def _write_features(folder: Path, which_loans: str, shard: Shard) -> None:
    with shard.session() as session:
        present = "select distinct loan_id from panel where month >= getvariable('from_month')"
        chosen = f"select loan_id, loan_key, split from loans semi join ({present}) using (loan_id)"
        session.materialise("chosen", f"{chosen} where {which_loans}")
        session.connection.execute("alter view panel rename to whole_panel")
        session.define("panel", "from whole_panel join chosen using (loan_id)")
        session.define("loan_states")
        session.write(query("state_spell_features"), folder / shard_file(shard.number))


def _last_month(work: Work) -> Path:
    """Every loan's features at the last month. A month-end needs them twice, and builds them once."""
    folder = work.draft.folder.scratch / f"features-{version_of(live_loans.inputs(work.manifest))}"
    if not folder.exists():
        built = work.draft.workspace()
        shards = work.book.panel_shards(
            {"from_month": work.data.last_month}, loans=work.book.whole("loan_sample")
        )
        work.workers.map(partial(_write_features, built, "true"), shards)
        built.rename(folder)
    return folder


def _copy_rows(source: Path, target: Path, condition: str, shard: Shard) -> None:
    name = shard_file(shard.number)
    with replace(shard, tables={}).session() as session:
        session.write(f"from {read_files([source / name])} where {condition}", target / name)


@step("data", [raw_loan_panel, loan_sample], sql=_FEATURE_SQL, settings=["states"])
def live_loans(work: Work) -> None:
    """The features of every loan in the book, sampled or not, that is live at the last month."""
    work.workers.map(
        partial(_copy_rows, _last_month(work), work.out, "state in ('P', 'D')"), work.book.panel_shards()
    )


@step(
    "data",
    [state_spell_features],
    sql=["portfolio_sums", "portfolio_aggregates", "transition_counts"],
    month_versions=_history_versions("portfolio_aggregates"),
)
def portfolio_aggregates(work: Work) -> None:
    """The sample's portfolio-level inputs, one row per month, and its counts of transitions."""
    features = work.book.monthly("state_spell_features", work.months)
    shards = work.book.shards(features.rows, state_spell_features=features)
    sums, counts = zip(*work.workers.map(_sum_shard, shards), strict=True)
    with shards[0].session() as session:
        session.connection.register("portfolio_sums", pa.concat_tables(sums))
        session.write(query("portfolio_aggregates"), work.out / "aggregates.parquet")
    keys = ["month", "split", "from_state", "to_state"]
    work.keep("transition_counts", pa.concat_tables(counts).to_pandas().groupby(keys, as_index=False).sum())
    work.month_rows = dict.fromkeys(work.months, 1)


def _sum_shard(shard: Shard) -> tuple[pa.Table, pa.Table]:
    with shard.session() as session:
        sums = session.sql(query("portfolio_sums")).to_arrow_table()
        return sums, session.sql(query("transition_counts")).to_arrow_table()


def _aggregates(work: Work, name: str) -> pd.DataFrame:
    tables = []
    for segment in work.book.monthly("portfolio_aggregates").segments:
        table = read_parquet(segment.folder / f"{name}.parquet")
        tables.append(table[table["month"].isin(segment.months)])
    return pd.concat(tables)


def transition_counts(work: Work) -> np.ndarray:
    """Counts shaped (split, month, from, to), by starting month: the panel's first to its last but one."""
    table, first = _aggregates(work, "transition_counts"), work.data.first_month
    counts = np.zeros((len(SPLITS), work.data.last_month - first, len(LIVE_STATES), len(STATES)))
    places = [(SPLITS, "split"), (LIVE_STATES, "from_state"), (STATES, "to_state")]
    split, start, end = (pd.Index(names).get_indexer(table[column]) for names, column in places)
    counts[split, table["month"].to_numpy(dtype=int) - 1 - first, start, end] = table["count"]
    return counts


@step("data", [portfolio_aggregates, macro_series], settings=["models"])
def monthly_inputs(work: Work) -> None:
    """Every portfolio and macro series: one row per month, from which lags are taken."""
    macro = work.read(macro_series, "macro").set_index("month")
    first, last = work.data.first_month, work.data.last_month
    portfolio = _aggregates(work, "aggregates").set_index("month").astype(float).reindex(macro.index).ffill()
    portfolio.loc[: first - 1] = portfolio.loc[first].to_numpy()  # a lag past the start takes the first month
    prime = macro.get("policy_rate", np.nan) + work.settings.models.prime_spread
    portfolio["margin_avg"] = portfolio["interest_rate_avg"] - prime

    counts = transition_counts(work).sum(axis=0)
    at_risk = counts.sum(axis=-1, keepdims=True)
    rates = np.divide(counts, at_risk, out=np.full_like(counts, np.nan), where=at_risk > 0)
    rate_series = pd.DataFrame(rates.reshape(-1, len(RATES)), range(first, last), list(RATES)).ffill()

    built = portfolio[work.book.catalogue.names("portfolio")]
    monthly = pd.concat([built, rate_series.reindex(macro.index), macro], axis=1).rename_axis("month")
    work.keep("monthly", monthly.reset_index())
    shown = monthly.loc[first:].reset_index()
    work.save("monthly_inputs", shown.assign(month=shown["month"].map(month_label)))


def read_monthly(work: Work) -> pd.DataFrame:
    return work.read(monthly_inputs, "monthly").set_index("month")
