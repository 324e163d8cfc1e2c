"""A portfolio's backtests: the one that every fit brings with it, or those that were asked for."""

from dataclasses import replace
from typing import Any

import pandas as pd

from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.forecast.approval import fitted_without_checks, past_of
from mspd_pipeline.forecast.backtest.trial import PATHS, TABLES, Trial
from mspd_pipeline.forecast.backtest.verdict import Verdict, not_run, verdict_on
from mspd_pipeline.forecast.challengers import challenger_curves
from mspd_pipeline.forecast.fitting.choosing import choose_models
from mspd_pipeline.forecast.fitting.experience import Past
from mspd_pipeline.forecast.live_book import live_frames
from mspd_pipeline.forecast.paths import MacroPath, extend, long_run_means
from mspd_pipeline.models.markov import transition_matrix
from mspd_pipeline.portfolio.book import Book
from mspd_pipeline.portfolio.building import FailedCheck, build_stale
from mspd_pipeline.portfolio.fitting.study_models import read_beta, read_markov
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import BACKTESTED_ASSETS, FEWEST_TRAINING_MONTHS, HORIZONS
from mspd_pipeline.portfolio.loan_frames import loan_frames
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.tables import MAX_HORIZON, MODEL_TABLES, Comparison
from mspd_pipeline.store.manifest import MACRO_DELIVERY, PANEL_DELIVERY, Manifest, Snapshot
from mspd_pipeline.store.tables import read_parquet, write_parquet

REFITTED = ("live_loans", "markov_chain", "beta_models")
_Tables = dict[str, pd.DataFrame]


def backtest_request(manifest: Manifest) -> dict[str, Any]:
    """A backtest stands on the data that it was made with, so a month-end does not redo it."""
    data = manifest.backtested
    versions = data and [{a: data.version(a) for a in BACKTESTED_ASSETS}, data.settings.model_dump()]
    fit = [manifest.version("forecast_models"), manifest.settings.forecast.backtest]
    return {"cutoffs": manifest.cutoffs, "backtested data": versions, "the fit": fit}


def run_backtests(portfolio: Portfolio) -> Verdict:
    """Returns the verdict at the latest cut-off."""
    parts, verdicts = _asked_for(portfolio), []
    if not _asked_of_this_model(portfolio.manifest):
        if why_not := _why_no_usual_one(portfolio):
            verdicts.append(not_run(why_not))
        else:
            parts |= _usual_one(portfolio)
    for label, tables in sorted(parts.items()):
        verdicts.append(verdict_on(label, tables.get("backtest", pd.DataFrame())))
    if made := [tables for _, tables in sorted(parts.items()) if len(tables.get("backtest", ()))]:
        results, stability, loans = (
            pd.concat([part[name] for part in made], ignore_index=True) for name in TABLES
        )
        portfolio.save("backtest", results)
        portfolio.save("backtest_stability", stability)
        write_parquet(portfolio.result_file("backtest_loans.parquet"), loans)
    portfolio.save("backtest_verdict", pd.DataFrame(verdicts))
    return verdicts[-1]


def _asked_of_this_model(manifest: Manifest) -> bool:
    asked, fitted = manifest.backtested, manifest.development
    if asked is None or fitted is None:
        return asked is not None
    return asked.last_month >= fitted.last_month and all(
        getattr(asked.settings, table) == getattr(fitted.settings, table) for table in MODEL_TABLES
    )


def _why_no_usual_one(portfolio: Portfolio) -> str:
    data = portfolio.manifest.development
    assert data is not None
    if not portfolio.settings.forecast.backtest:
        return "forecast.backtest is off"
    if fitted_without_checks(portfolio):
        return "an earlier release fitted this model; `mspd refresh --refit` fits and tests a new one"
    months, needed = data.last_month - data.first_month + 1, FEWEST_TRAINING_MONTHS + 1 + HORIZONS[0]
    if months < needed:
        return f"the model was fitted on {months} months, and a backtest needs {needed}"
    return (
        ""
        if data.last_month - HORIZONS[0] in data.months()
        else "the panel lacks the month a year before its last"
    )


def _usual_one(portfolio: Portfolio) -> dict[str, _Tables]:
    """A year before the development data end, on the sample's stored features, which only look back."""
    assert portfolio.manifest.development is not None
    fitted = replace(portfolio, asset=portfolio.graph["forecast_checks"])
    whole, book = past_of(fitted), fitted.book
    cutoff = whole.last_month - HORIZONS[0]
    monthly = book.macro_as_of(cutoff) if book.macro else whole.monthly.loc[:cutoff, []]
    known, at_cutoff = (
        loan_frames(book, book.monthly("state_spell_features", months), monthly)
        for months in (range(cutoff + 1), [cutoff])
    )
    past = replace(whole, frames=known, monthly=monthly, counts=whole.counts[: -HORIZONS[0]])
    paths, markov = _paths(past, book), transition_matrix(past.counts.sum(axis=0))[:2]
    trial = Trial(
        choose_models(past, portfolio.workers, "P"),
        paths,
        at_cutoff,
        challenger_curves(markov, None, paths, cutoff, max(HORIZONS)),
    )
    return {month_label(cutoff): _run(portfolio, trial, book)}


def _asked_for(portfolio: Portfolio) -> dict[str, _Tables]:
    """Those that stand from the last time are not run again."""
    data, done = portfolio.manifest.backtested, {}
    if data is None:
        return {}
    changed = portfolio.graph["backtest"].changed_inputs(portfolio.manifest)
    if not set(changed) - {"cutoffs", "the fit"} and (
        loans := portfolio.file("backtest", "results/backtest_loans.parquet")
    ):
        done = {name: portfolio.read("backtest", name) for name in TABLES[:2]} | {
            TABLES[2]: read_parquet(loans)
        }
    parts = {}
    for label in portfolio.manifest.cutoffs:
        kept = {name: table[table["cutoff"] == label] for name, table in done.items()}
        parts[label] = (
            kept if kept and len(kept[TABLES[2]]) else _from_the_files(portfolio, data, month_number(label))
        )
        if unseen := [str(h) for h in HORIZONS if month_number(label) + h > data.last_month]:
            end, untested = month_label(data.last_month), ", ".join(unseen)
            portfolio.note(
                f"Backtest at {label}: data end in {end}, so {untested} months are untested.", "not_evaluated"
            )
    return parts


def _from_the_files(portfolio: Portfolio, data: Snapshot, cutoff: int) -> _Tables:
    """The whole book, by a draft that holds nothing from after the cut-off and draws its own sample."""
    held = data.only({PANEL_DELIVERY, MACRO_DELIVERY})
    held.partitions[PANEL_DELIVERY] = {
        month_label(m): part for m, part in data.months().items() if m <= cutoff
    }
    compute = portfolio.manifest.settings.compute
    held.settings = held.settings.model_copy(update={"comparison": Comparison(), "compute": compute})
    draft = replace(portfolio.draft, manifest=Manifest(**dict(held), refit=True))
    try:
        built = build_stale(
            portfolio.graph, with_upstream(portfolio.graph, *REFITTED), draft, portfolio.run_id
        )
    except FailedCheck as error:
        raise MspdError(f"Backtest at {month_label(cutoff)}: {error}") from None
    for verdict in (verdict for asset in built.values() for verdict in asset.verdicts if not verdict.passed):
        portfolio.note(f"Backtest at {month_label(cutoff)}: {verdict.detail}", "attention")
    then, book = replace(portfolio, draft=draft, asset=None), Book(draft.folder, data, compute)
    past = past_of(then)
    paths = _paths(past, book)
    curves = challenger_curves(read_markov(then), read_beta(then), paths, cutoff, max(HORIZONS))
    return _run(
        portfolio, Trial(choose_models(past, portfolio.workers, "P"), paths, live_frames(then), curves), book
    )


def _run(portfolio: Portfolio, trial: Trial, book: Book) -> _Tables:
    return trial.run(book, portfolio.workers) if trial.chosen.models else {}


def _paths(past: Past, book: Book) -> list[MacroPath]:
    realised = book.macro_as_of(book.snapshot.last_month).loc[past.last_month + 1 :].to_dict("list")
    means = long_run_means(past.monthly.loc[past.first_month :], past.catalogue.series)
    reversion = past.settings.forecast.reversion_months
    return [
        MacroPath(
            name,
            0.5,
            extend(past.monthly, means, realised if name == "realised" else {}, reversion, MAX_HORIZON),
        )
        for name in PATHS
    ]
