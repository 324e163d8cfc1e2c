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
from mspd_pipeline.steps.book import Shard
from mspd_pipeline.steps.development import development_data, input_summary, read_profiles, sample_frames
from mspd_pipeline.steps.features import SPLITS, read_monthly, transition_counts
from mspd_pipeline.steps.fitting import beta_models, mlr_models, read_beta, read_logits
from mspd_pipeline.steps.loan_frames import NEXT_STATE, NO_TRANSITION, STATE, LoanFrames
from mspd_pipeline.steps.logit_rows import training_rows
from mspd_pipeline.steps.step import step
from mspd_pipeline.steps.work import Work

_FOLLOW_UP = 12


@step("diagnostics", [development_data], sql=["loan_states", "default_rates"], frozen=True)
def representativeness(work: Work) -> None:
    """The worst-ever 12-month default rate of the book, the sample, and the training and validation sets."""
    parts = pd.concat(
        work.workers.map(_default_counts, work.book.panel_shards(loans=work.book.whole("loan_sample")))
    )
    followed = parts[parts["month"] <= work.data.last_month - _FOLLOW_UP]
    sets = {"book": followed, "sample": followed.dropna(subset="split")}
    sets |= {split: followed[followed["split"] == split] for split in SPLITS}
    sums = {name: rows.groupby("month")[["performing", "defaulted"]].sum() for name, rows in sets.items()}
    rates = pd.DataFrame({name: total["defaulted"] / total["performing"] for name, total in sums.items()})
    work.save("default_rates", rates.rename(index=month_label).rename_axis("month").reset_index())
    errors = rates.drop(columns="book").sub(rates["book"], axis=0).abs().mean()
    work.save("representativeness", errors.rename_axis("set").reset_index(name="mae"))
    work.facts |= {f"MAE, {name}": float(mae) for name, mae in errors.items()}


def _default_counts(shard: Shard) -> pd.DataFrame:
    with shard.session() as session:
        states = (
            f"select loan_key, split, month, state from ({query('loan_states')}) join loans using (loan_id)"
        )
        session.materialise("loan_states", states)
        return session.sql(query("default_rates")).df()


@step("diagnostics", [development_data], frozen=True)
def sojourn_times(work: Work) -> None:
    """Months spent in a state before each move, against the geometric times that the chain implies."""
    longest = work.data.last_month - work.data.first_month
    times, tests = sojourn_tables(work.total(partial(_sojourn_counts, longest), sample_frames(work)))
    work.save("sojourn_times", times)
    work.save("sojourn_tests", tests)


def _sojourn_counts(longest: int, frames: LoanFrames) -> NDArray[np.float64]:
    frame = frames.load(["months_in_state"])
    moves = frame[frame[NEXT_STATE] != NO_TRANSITION]
    shape = (longest, len(LIVE_STATES), len(STATES))
    cells = np.ravel_multi_index((moves["months_in_state"] - 1, moves[STATE], moves[NEXT_STATE]), shape)
    return np.bincount(cells, minlength=int(np.prod(shape))).reshape(shape).astype(float)


@step("diagnostics", [development_data, beta_models], frozen=True)
def beta_diagnostics(work: Work) -> None:
    """Wald tests, fit before and after influential months, residuals, and links compared by AIC."""
    chain, counts, first = read_beta(work), transition_counts(work)[0], work.data.first_month
    inputs = chain.inputs(read_monthly(work), range(first, work.data.last_month))
    months = {name: training_months(counts, first, name, inputs) for name in chain.models}
    for name, table in beta_tables(chain.models, months).items():
        work.save(name, table)


@step("diagnostics", [development_data, input_summary, mlr_models], frozen=True)
def mlr_diagnostics(work: Work) -> None:
    """The logits' coefficients, fit statistics, likelihood-ratio test of each term, and spline effects."""
    fits = read_logits(work).fits
    by_state: dict[str, dict[str, pd.DataFrame]] = {
        "mlr_coefficients": {},
        "mlr_term_tests": {},
        "spline_effects": {},
    }
    for state, fit in fits.items():
        rows = training_rows(work, LIVE_STATES.index(state), fit.design)
        by_state["mlr_coefficients"][state] = fit.coefficients().rename(columns={"outcome": "to_state"})
        by_state["mlr_term_tests"][state] = likelihood_ratio_tests(rows, fit)
        by_state["spline_effects"][state] = spline_effects(
            fit, read_profiles(work, state, fit.design.columns)
        )
    work.save("mlr_fit", logit_fit_table(fits))
    for name, tables in by_state.items():
        work.save(name, pd.concat(tables, names=["from_state"]).reset_index(level=0).reset_index(drop=True))
