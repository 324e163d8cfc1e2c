"""Backtests: the same assets, run on the data up to a cut-off, and their forecasts against what followed."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mspd_pipeline.diagnostics.backtest import judge_groups, pd_bands
from mspd_pipeline.diagnostics.stability import psi
from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.forecast.challengers import challenger_curves
from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.forecast.live_book import FORECAST_FEATURES, live_frames, make_forecaster
from mspd_pipeline.forecast.scenarios import macro_path
from mspd_pipeline.ingest.macro.history import monthly_macro
from mspd_pipeline.portfolio.book import Book
from mspd_pipeline.portfolio.building import FailedCheck, build_stale
from mspd_pipeline.portfolio.fitting.study_models import read_beta, read_markov
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.history.outcomes import outcomes_after
from mspd_pipeline.portfolio.intake import BACKTESTED_ASSETS, HORIZONS
from mspd_pipeline.portfolio.loan_frames import STATE, LoanFrames, loan_frames
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.tables import Comparison
from mspd_pipeline.store.manifest import MACRO_DELIVERY, PANEL_DELIVERY, Manifest, Snapshot
from mspd_pipeline.store.tables import read_parquet, write_parquet

PATHS = ("realised", "default")
REFITTED = ("live_loans", "markov_chain", "beta_models", "forecast_models")
_TABLES = ("backtest", "backtest_stability", "backtest_loans")


def backtest_request(manifest: Manifest) -> dict[str, Any]:
    """A backtest stands on the data that it was asked for with, so a month-end does not redo it."""
    data = manifest.backtested
    versions = data and [
        {asset: data.version(asset) for asset in BACKTESTED_ASSETS},
        data.settings.model_dump(),
    ]
    return {"cutoffs": manifest.cutoffs, "backtested data": versions}


def run_backtests(portfolio: Portfolio) -> None:
    data, earlier = portfolio.manifest.backtested, portfolio.manifest.stored("backtest")
    if data is None:
        return
    reusable = earlier and not set(portfolio.graph["backtest"].changed_inputs(portfolio.manifest)) - {
        "cutoffs"
    }
    done = {name: portfolio.read("backtest", name) for name in _TABLES[:2]} if reusable else {}
    if reusable:
        done[_TABLES[2]] = read_parquet(portfolio.path("backtest") / "results" / "backtest_loans.parquet")
    parts = []
    for label in portfolio.manifest.cutoffs:
        kept = {name: table[table["cutoff"] == label] for name, table in done.items()}
        parts.append(
            kept if kept and len(kept["backtest_loans"]) else _backtest(portfolio, data, month_number(label))
        )
        if unseen := [str(h) for h in HORIZONS if month_number(label) + h > data.last_month]:
            end = month_label(data.last_month)
            portfolio.note(
                f"Backtest at {label}: data end in {end}, so {', '.join(unseen)} months are untested.",
                "not_evaluated",
            )
    results, stability, loans = (
        pd.concat([part[name] for part in parts], ignore_index=True) for name in _TABLES
    )
    portfolio.save("backtest", results)
    portfolio.save("backtest_stability", stability)
    write_parquet(portfolio.result_file("backtest_loans.parquet"), loans)


def _refit(portfolio: Portfolio, data: Snapshot, cutoff: int) -> Portfolio:
    """A draft that holds nothing from after the cut-off, with its own sample, knots and terms."""
    held = data.only({PANEL_DELIVERY, MACRO_DELIVERY})
    held.partitions[PANEL_DELIVERY] = {
        month_label(m): part for m, part in data.months().items() if m <= cutoff
    }
    changes = {"comparison": Comparison(), "compute": portfolio.manifest.settings.compute}
    held.settings = held.settings.model_copy(update=changes)
    draft = replace(portfolio.draft, manifest=Manifest(**dict(held), refit=True))
    try:
        built = build_stale(
            portfolio.graph, with_upstream(portfolio.graph, *REFITTED), draft, portfolio.run_id
        )
    except FailedCheck as error:
        raise MspdError(f"Backtest at {month_label(cutoff)}: {error}") from None
    for verdict in (verdict for asset in built.values() for verdict in asset.verdicts if not verdict.passed):
        portfolio.note(f"Backtest at {month_label(cutoff)}: {verdict.detail}", "attention")
    return replace(portfolio, draft=draft, asset=None)


def _backtest(portfolio: Portfolio, data: Snapshot, cutoff: int) -> dict[str, pd.DataFrame]:
    then, book = (
        _refit(portfolio, data, cutoff),
        Book(portfolio.draft.folder, data, portfolio.manifest.settings.compute),
    )
    macro = (
        monthly_macro(book.macro, data.first_month, data.last_month).frame if book.macro else pd.DataFrame()
    )
    paths = [
        macro_path(then, PATHS[0], 0.5, macro.loc[cutoff + 1 :].to_dict("list")),
        macro_path(then, PATHS[1], 0.5, {}),
    ]
    forecaster = make_forecaster(then, paths)
    forecaster = replace(forecaster, stand_in_horizon=max(forecaster.stand_in_horizon, max(HORIZONS)))
    live = pd.concat(portfolio.workers.map(partial(_loan_pds, forecaster), live_frames(then)))
    loans = live[live["performing"]].drop(columns="performing").sort_values("loan_id", ignore_index=True)
    fates = loans[["loan_id"]].merge(outcomes_after(book, portfolio.workers, cutoff), how="left")

    rivals = challenger_curves(read_markov(then), read_beta(then), paths, cutoff, max(HORIZONS))
    forecasts, results = [], []
    for place, path in enumerate(PATHS):
        for model in (*rivals, "mlr"):
            names = {"cutoff": month_label(cutoff), "path": path, "model": model}
            pds = {
                h: loans[f"{path}_{h}"].to_numpy()
                if model == "mlr"
                else rivals[model][place].cumsum()[np.minimum(loans["horizon"], h) - 1]
                for h in HORIZONS
            }
            forecasts.append(loans[["loan_id"]].assign(**names, **{f"pd_{h}m": pds[h] for h in HORIZONS}))
            for h in (h for h in HORIZONS if cutoff + h <= data.last_month):
                judged = judge_groups(pds[h], loans["delinquency"].to_numpy(), fates, h)
                results.append(judged.assign(**names, horizon=h)[[*names, "horizon", *judged.columns]])
    tables = (pd.concat(results), _stability(portfolio, book, forecaster, cutoff), pd.concat(forecasts))
    return dict(zip(_TABLES, tables, strict=True))


def _loan_pds(forecaster: Forecaster, frames: LoanFrames) -> pd.DataFrame:
    live = frames.load(forecaster.inputs, "state in ('P', 'D')", (*FORECAST_FEATURES, "delinquency"))
    performing = np.flatnonzero(live[STATE] == 0)
    pds = np.ones((len(PATHS), len(HORIZONS), len(live)))
    for loans, marginal in forecaster.blocks("P", live.iloc[performing], max(HORIZONS)):
        for place, h in enumerate(HORIZONS):
            pds[:, place, performing[loans]] = np.minimum(marginal[: len(PATHS), 0, :, :h].sum(axis=-1), 1.0)
    columns = {f"{path}_{h}": pds[p, k] for p, path in enumerate(PATHS) for k, h in enumerate(HORIZONS)}
    described = {
        "loan_id": live["_loan_id"],
        "performing": live[STATE] == 0,
        "delinquency": live["_delinquency"],
    }
    return pd.DataFrame(described | {"horizon": forecaster.horizons("P", live)} | columns)


def _stability(portfolio: Portfolio, book: Book, forecaster: Forecaster, cutoff: int) -> pd.DataFrame:
    """The PSI of the sample's 12-month PDs, scored as at the cut-off, from then to each horizon.

    The Markov and beta models tell loans apart by their state alone, so that is their score.
    """
    monthly = read_parquet(book.file("monthly_inputs", "monthly.parquet"))
    scores = {}
    for h in (h for h in (0, *HORIZONS) if cutoff + h in book.snapshot.months()):
        frames = loan_frames(
            book, book.monthly("state_spell_features", [cutoff + h]), monthly.set_index("month")
        )
        live = pd.concat(portfolio.workers.map(partial(_loan_pds, forecaster), frames), ignore_index=True)
        state = live["performing"].astype(str)
        band = (
            pd.Series(pd_bands(live["default_12"].to_numpy()))
            .astype(str)
            .where(live["performing"], "default")
        )
        scores[h] = {"markov": state, "beta": state, "mlr": band}
    rows = [
        (month_label(cutoff), model, h, psi(scores[0][model], later))
        for h in scores
        if h
        for model, later in scores[h].items()
    ]
    return pd.DataFrame(rows, columns=["cutoff", "model", "horizon", "psi"])
