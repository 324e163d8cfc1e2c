"""A PD, stage and ECL for every live loan, and the curves of the portfolio and its segments."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.forecast.challengers import challenger_curves
from mspd_pipeline.forecast.flags import unfamiliar, wrong_signs
from mspd_pipeline.forecast.forecaster import PAST_TERM_MONTHS, Forecaster
from mspd_pipeline.forecast.live_book import live_frames, make_forecaster
from mspd_pipeline.models.monthly import at_months
from mspd_pipeline.models.terms.profiles import MISSING_LEVEL
from mspd_pipeline.portfolio.fitting.study_models import read_beta, read_markov
from mspd_pipeline.portfolio.loan_frames import STATE, LoanFrames
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.allowance import LOAN_FEATURES, provide
from mspd_pipeline.settings.provisions import Ecl
from mspd_pipeline.settings.tables import MAX_HORIZON
from mspd_pipeline.store.shards import read_files
from mspd_pipeline.store.tables import write_parquet

_WHOLE_BOOK = "portfolio"
_MOST_SEGMENTS = 100


class _Sums(NamedTuple):
    curves: pd.DataFrame  # the sum of marginal PDs, by (by, segment, scenario), one column a month
    horizons: np.ndarray  # the number of performing loans with each horizon
    flags: pd.DataFrame


def forecast_loans(portfolio: Portfolio) -> int:
    """Returns the number of rows whose probabilities are not coherent."""
    forecaster, frames, parts = (
        make_forecaster(portfolio),
        live_frames(portfolio),
        portfolio.draft.workspace(),
    )
    by = [] if portfolio.book.catalogue.find("delinquency").lacks else ["delinquency"]
    by = list(dict.fromkeys([*by, *portfolio.settings.forecast.segments]))
    sums = portfolio.workers.map(
        partial(_forecast_shard, forecaster, portfolio.settings.ecl, by, parts), frames
    )
    with frames[0].shard.session() as session:
        session.define("loan_pd", f"from {read_files(sorted(parts.iterdir()))}")
        session.write("from loan_pd order by loan_id, scenario", portfolio.result_file("loan_pd.parquet"))
        summary = session.sql(query("forecast_summary")).df()
    incoherent = int(summary.pop("incoherent").sum())
    weights = {path.name: path.weight for path in forecaster.paths} | {WEIGHTED: 1.0}
    summary.insert(1, "weight", summary["scenario"].map(weights).astype(float))
    summary = summary.iloc[
        np.lexsort((summary["stage"].fillna(0), pd.Index(weights).get_indexer(summary["scenario"])))
    ]
    totals = summary[summary["stage"].isna()].drop(columns="stage")
    portfolio.save("forecast_summary", totals)
    portfolio.save("forecast_stages", summary.dropna(subset="stage").astype({"stage": int}))
    _save_curves(portfolio, forecaster, sums)
    _flag(portfolio, forecaster, pd.concat(part.flags for part in sums), totals.set_index("scenario"))
    return incoherent if "P" in forecaster.models else 0


def _forecast_shard(
    forecaster: Forecaster, ecl: Ecl, by: list[str], folder: Path, frames: LoanFrames
) -> _Sums:
    live = frames.load([*forecaster.inputs, *by], features=LOAN_FEATURES)
    performing, defaulted = (live[live[STATE] == start] for start in range(len(LIVE_STATES)))
    names, members = _segments(performing, by)
    forecast = provide(forecaster, ecl, "P", performing, members)
    of_defaults = provide(forecaster, ecl, "D", defaulted, sparse.csr_array((len(defaulted), 0)))
    write_parquet(folder / shard_file(frames.shard.number), pd.concat([forecast.loans, of_defaults.loans]))

    keys = [(*name, scenario) for scenario in forecaster.scenarios for name in names]
    index = pd.MultiIndex.from_tuples(keys, names=["by", "segment", "scenario"])
    curves = pd.DataFrame(forecast.curves.reshape(-1, MAX_HORIZON), index, range(1, MAX_HORIZON + 1))
    curves["loans"] = np.tile(members.sum(axis=0), len(forecaster.scenarios))
    left = performing["_term"] - performing["_age"]
    flags = [
        ("term", f"has run out, so the horizon is {PAST_TERM_MONTHS} months", (left < 1).sum()),
        ("term", f"runs past {MAX_HORIZON} months, where the forecast stops", (left > MAX_HORIZON).sum()),
        ("term", "or origination month is unknown, so forecast.horizon_months stands in", left.isna().sum()),
    ]
    if ecl.discount_rate is None:
        priced = performing["_balance"].notna() & (performing["_lgd"].notna() | (ecl.lgd is not None))
        undiscounted = (priced & performing["_interest_rate"].isna()).sum()
        flags.append(
            ("interest_rate", "is unknown, so ECL is not discounted; set ecl.discount_rate", undiscounted)
        )
    for state, loans in zip(LIVE_STATES, (performing, defaulted), strict=True):
        if state in forecaster.models:
            found = unfamiliar(forecaster.models[state].form.loan, loans)
            flags += [(name, f"{what} (from {state})", count) for name, what, count in found]
    horizons = np.bincount(forecaster.horizons("P", performing), minlength=MAX_HORIZON + 1)
    return _Sums(curves, horizons, pd.DataFrame(flags, columns=["input", "flag", "count"]))


def _segments(loans: pd.DataFrame, by: list[str]) -> tuple[list[tuple[str, str]], sparse.csr_array]:
    names, columns = [(_WHOLE_BOOK, "all")], [np.zeros(len(loans), int)]
    for name in by:
        codes, levels = pd.factorize(loans[name], use_na_sentinel=False)
        if len(levels) > _MOST_SEGMENTS:
            raise InputError(f'forecast.segments: "{name}" has over {_MOST_SEGMENTS} values. Group them.')
        columns.append(codes + len(names))
        names += [
            (name, MISSING_LEVEL if pd.isna(v) else v if isinstance(v, str) else f"{v:.15g}") for v in levels
        ]
    rows = np.tile(np.arange(len(loans)), len(columns))
    return names, sparse.csr_array(
        (np.ones(len(rows)), (rows, np.concatenate(columns))), (len(loans), len(names))
    )


def _save_curves(portfolio: Portfolio, forecaster: Forecaster, sums: list[_Sums]) -> None:
    """Means over today's performing loans. A loan adds nothing after its maturity."""
    horizons = np.sum([part.horizons for part in sums], axis=0)
    months = int(np.flatnonzero(horizons).max(initial=0))
    totals = pd.concat(part.curves for part in sums).groupby(level=["by", "segment", "scenario"]).sum()
    loans = totals.pop("loans").astype(int)
    means = totals.iloc[:, :months].div(loans, axis=0).set_index(loans, append=True)
    curves = _long(means)
    portfolio.save("segment_curves", curves[curves["by"] != _WHOLE_BOOK])

    unmatured = horizons[::-1].cumsum()[::-1][1 : months + 1] / max(horizons.sum(), 1)
    rivals = challenger_curves(
        read_markov(portfolio), read_beta(portfolio), forecaster.paths, forecaster.month, MAX_HORIZON
    )
    marginals = {model: curve[:, :months] * unmatured for model, curve in rivals.items()}
    marginals["mlr"] = means.loc[_WHOLE_BOOK, "all"].droplevel("loans").loc[forecaster.scenarios].to_numpy()
    index = pd.MultiIndex.from_product([list(marginals), forecaster.scenarios], names=["model", "scenario"])
    portfolio.save(
        "forecast_curves", _long(pd.DataFrame(np.vstack(list(marginals.values())), index, means.columns))
    )


def _long(marginal: pd.DataFrame) -> pd.DataFrame:
    """From one column a month to one row."""
    rows = marginal.index.repeat(marginal.shape[1]).to_frame(index=False)
    return rows.assign(
        horizon=np.tile(np.arange(1, marginal.shape[1] + 1), len(marginal)),
        marginal_pd=marginal.to_numpy(float).ravel(),
        cumulative_pd=np.minimum(marginal.to_numpy(float).cumsum(axis=1), 1.0).ravel(),
    )


def _flag(
    portfolio: Portfolio, forecaster: Forecaster, loan_flags: pd.DataFrame, totals: pd.DataFrame
) -> None:
    counted = loan_flags.groupby(["input", "flag"], as_index=False).sum()
    flags = [(*row, "loans") for row in counted.itertuples(index=False) if row[2]]
    model = forecaster.models.get("P")
    if totals.empty:
        portfolio.note("No loan is live at the last month, so there is nothing to forecast.", "not_evaluated")
    elif model:
        design, months = model.form.macro.design, range(forecaster.month, forecaster.month + MAX_HORIZON)
        for path in forecaster.paths:
            found = unfamiliar(design, at_months(path.monthly, design.columns, months))
            flags += [
                (name, f'{what}, in the scenario "{path.name}"', count, "months")
                for name, what, count in found
            ]
        for sentence in wrong_signs(model, forecaster.paths, forecaster.month, totals["pd_12m"].to_dict()):
            portfolio.note(sentence, "attention")
        if not design.blocks:
            why = "no macro series explains this book's defaults; models.forecast_macro can name some"
            why = why if portfolio.book.catalogue.series else "no macro file was given"
            portfolio.note(f"The forecast does not respond to the economy: {why}.", "attention")
        _explain_missing_ecl(portfolio, totals.loc[WEIGHTED])
        portfolio.facts |= (
            totals.loc[WEIGHTED, ["loans", "pd_12m", "pd_lifetime", "ecl"]].dropna().astype(float).to_dict()
        )
    portfolio.save("forecast_flags", pd.DataFrame(flags, columns=["input", "flag", "count", "unit"]))


def _explain_missing_ecl(portfolio: Portfolio, total: pd.Series) -> None:
    columns, reasons = portfolio.book.catalogue.columns, []
    if portfolio.settings.ecl.lgd is None and "lgd" not in columns:
        reasons.append("no LGD was given (set ecl.lgd, or supply an lgd column)")
    if "balance" not in columns:
        reasons.append("the panel has no balance column")
    if reasons:
        portfolio.note(f"ECL is empty, because {' and '.join(reasons)}.", "not_evaluated")
    elif total["loans_without_ecl"]:
        portfolio.note(
            f"{total['loans_without_ecl']:,.0f} live loans lack a balance or an LGD. Their ECL is empty, "
            "and the totals leave them out.",
            "attention",
        )
