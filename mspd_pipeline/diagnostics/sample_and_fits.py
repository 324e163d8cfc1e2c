"""The study's diagnostics of the sample, of the Markov assumption and of each fit."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.diagnostics.fit_tables import beta_tables, logit_fit_table, spline_effects
from mspd_pipeline.diagnostics.sojourn import sojourn_tables
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.domain.states import LIVE_STATES, STATES
from mspd_pipeline.models.beta.chain import training_months
from mspd_pipeline.models.multinomial.logit import likelihood_ratio_tests
from mspd_pipeline.portfolio.book import Shard
from mspd_pipeline.portfolio.features import SPLITS, read_monthly, transition_counts
from mspd_pipeline.portfolio.fitting.development import (
    read_profiles,
    sample_frames,
)
from mspd_pipeline.portfolio.fitting.logit_rows import training_rows
from mspd_pipeline.portfolio.fitting.study_models import read_beta, read_logits
from mspd_pipeline.portfolio.history.checkpoints import state_shards
from mspd_pipeline.portfolio.loan_frames import NEXT_STATE, NO_TRANSITION, STATE, LoanFrames
from mspd_pipeline.portfolio.view import Portfolio

_FOLLOW_UP = 12


def compare_default_rates(portfolio: Portfolio) -> None:
    parts = pd.concat(portfolio.workers.map(_default_counts, state_shards(portfolio.book, "stretches")))
    followed = parts[parts["month"] <= portfolio.data.last_month - _FOLLOW_UP]
    sets = {"book": followed, "sample": followed.dropna(subset="split")}
    sets |= {split: followed[followed["split"] == split] for split in SPLITS}
    sums = {name: rows.groupby("month")[["performing", "defaulted"]].sum() for name, rows in sets.items()}
    rates = pd.DataFrame({name: total["defaulted"] / total["performing"] for name, total in sums.items()})
    portfolio.save("default_rates", rates.rename(index=month_label).rename_axis("month").reset_index())
    errors = rates.drop(columns="book").sub(rates["book"], axis=0).abs().mean()
    portfolio.save("representativeness", errors.rename_axis("set").reset_index(name="mae"))
    portfolio.facts |= {f"MAE, {name}": float(mae) for name, mae in errors.items()}


def _default_counts(shard: Shard) -> pd.DataFrame:
    with shard.session() as session:
        return session.sql(query("default_rates")).df()


def measure_sojourns(portfolio: Portfolio) -> None:
    longest = portfolio.data.last_month - portfolio.data.first_month
    times, tests = sojourn_tables(
        portfolio.total(partial(_sojourn_counts, longest), sample_frames(portfolio))
    )
    portfolio.save("sojourn_times", times)
    portfolio.save("sojourn_tests", tests)


def _sojourn_counts(longest: int, frames: LoanFrames) -> NDArray[np.float64]:
    frame = frames.load(["months_in_state"])
    moves = frame[frame[NEXT_STATE] != NO_TRANSITION]
    shape = (longest, len(LIVE_STATES), len(STATES))
    cells = np.ravel_multi_index((moves["months_in_state"] - 1, moves[STATE], moves[NEXT_STATE]), shape)
    return np.bincount(cells, minlength=int(np.prod(shape))).reshape(shape).astype(float)


def diagnose_beta_models(portfolio: Portfolio) -> None:
    chain, counts, first = read_beta(portfolio), transition_counts(portfolio)[0], portfolio.data.first_month
    inputs = chain.inputs(read_monthly(portfolio), range(first, portfolio.data.last_month))
    months = {name: training_months(counts, first, name, inputs) for name in chain.models}
    for name, table in beta_tables(chain.models, months).items():
        portfolio.save(name, table)


def diagnose_logits(portfolio: Portfolio) -> None:
    fits = read_logits(portfolio).fits
    by_state: dict[str, dict[str, pd.DataFrame]] = {
        "mlr_coefficients": {},
        "mlr_term_tests": {},
        "spline_effects": {},
    }
    for state, fit in fits.items():
        rows = training_rows(portfolio, LIVE_STATES.index(state), fit.design)
        by_state["mlr_coefficients"][state] = fit.coefficients().rename(columns={"outcome": "to_state"})
        by_state["mlr_term_tests"][state] = likelihood_ratio_tests(rows, fit)
        by_state["spline_effects"][state] = spline_effects(
            fit, read_profiles(portfolio, state, fit.design.columns)
        )
    portfolio.save("mlr_fit", logit_fit_table(fits))
    for name, tables in by_state.items():
        portfolio.save(
            name, pd.concat(tables, names=["from_state"]).reset_index(level=0).reset_index(drop=True)
        )
