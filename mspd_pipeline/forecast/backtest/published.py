"""The forecasts that earlier month-ends published, against the defaults since."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mspd_pipeline.diagnostics.backtest import judge, observed
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.forecast.fitting.vetting import ALL, ARREARS_LIMIT
from mspd_pipeline.forecast.forecaster import FORECAST_MODEL
from mspd_pipeline.portfolio.book import Shard
from mspd_pipeline.portfolio.earlier import EarlierMonthEnd, earlier_month_ends
from mspd_pipeline.portfolio.history.checkpoints import state_shards
from mspd_pipeline.portfolio.view import Portfolio

SPANS = (1, 3, 6, 12)
_NAMES = ["forecast_month", "model_version", "months", "group"]
_FIGURES = ["loans", "defaults", "actual", "expected", "actual_over_expected", "low", "high"]
_FEWEST_DEFAULTS = 5


def judge_earlier_forecasts(portfolio: Portfolio) -> pd.DataFrame:
    """Each forecast of the last year, over each span that has ended this month."""
    published, last = earlier_month_ends(portfolio), portfolio.data.last_month
    due = [
        earlier
        for month, earlier in published.items()
        if earlier.has("forecast_curves") and _span(earlier, published, last)
    ]
    rows: list[dict[str, Any]] = []
    if due:
        count = partial(_count_fates, [earlier.month for earlier in due])
        fates = pd.concat(portfolio.workers.map(count, state_shards(portfolio.book, "stretches")))
        fates = fates.sort_values(list(fates.columns))
        limit = portfolio.settings.monitoring.actual_over_expected
        for earlier in due:
            own = fates[fates["month"] == earlier.month]
            rows += _judged(
                earlier,
                _span(earlier, published, last),
                own.take(np.arange(len(own)).repeat(own["loans"])),
                limit,
            )
    table = pd.DataFrame(rows, columns=[*_NAMES, *_FIGURES, "limit", "status"]).sort_values(
        ["months", "forecast_month"], kind="stable"
    )
    portfolio.save("forecast_outcomes", table)
    return table


def _span(earlier: EarlierMonthEnd, published: dict[int, EarlierMonthEnd], last: int) -> int:
    """The longest that has ended since the last month-end, or 0. A bank may skip months."""
    ended = [span for span in SPANS if max(published) < earlier.month + span <= last]
    return max(ended, default=0)


def _count_fates(months: list[int], shard: Shard) -> pd.DataFrame:
    with shard.session() as session:
        session.define("cohorts", f"select unnest({months}) as month")
        return session.sql(query("cohort_fates")).to_arrow_table().to_pandas()


def _judged(
    earlier: EarlierMonthEnd, months: int, fates: pd.DataFrame, limit: float
) -> Iterator[dict[str, Any]]:
    """A ratio beyond its limit needs attention only if its interval leaves out 1."""
    for group, expected in _published_pds(earlier, months).items():
        own = fates if group == ALL else fates[fates["delinquency"].astype(float) == float(group)]
        if own.empty:
            continue
        found = judge(np.full(len(own), expected), observed(own, months))
        widest, ratio = limit if group == ALL else max(limit, ARREARS_LIMIT), found["actual_over_expected"]
        off = not 1 / widest <= ratio <= widest
        telling = max(found["defaults"], expected * len(own)) >= _FEWEST_DEFAULTS
        beyond_chance = found["low"] > 1 or found["high"] < 1
        status = (
            "not_evaluated"
            if not telling or (off and not beyond_chance)
            else "attention"
            if off
            else "passed"
        )
        names = (month_label(earlier.month), earlier.model_version, months, group)
        yield dict(zip(_NAMES, names, strict=True)) | found | {"limit": widest, "status": status}


def _published_pds(earlier: EarlierMonthEnd, months: int) -> dict[str, float]:
    """The mean PD within so many months, of all performing loans and at each delinquency."""
    book, parts = earlier.table("forecast_curves"), earlier.table("segment_curves")
    book = book[book["model"] == FORECAST_MODEL].assign(segment=ALL)
    curves = pd.concat([book, parts[parts["by"] == "delinquency"]])
    curves = curves[(curves["scenario"] == WEIGHTED) & (curves["horizon"] <= months)]
    return curves.groupby("segment", sort=False)["cumulative_pd"].max().dropna().to_dict()
