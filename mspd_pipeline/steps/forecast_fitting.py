"""Fitting the landmark logits that forecasts are made with."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.compute.spool import spool
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.domain.terms import Term, parse_term
from mspd_pipeline.forecast.cycle import fit_cycle
from mspd_pipeline.forecast.economy import Economy, standardised
from mspd_pipeline.forecast.flags import macro_effects
from mspd_pipeline.forecast.landmark import FEATURES, Form, Landmark
from mspd_pipeline.forecast.pairs import draw_pairs
from mspd_pipeline.models.multinomial.logit import fit_rows
from mspd_pipeline.models.multinomial.pair import OUTCOME_ORDER, outcomes
from mspd_pipeline.models.rows import Chunk
from mspd_pipeline.models.terms.design import Design
from mspd_pipeline.models.terms.study import MOVES_PER_COLUMN, affordable_design
from mspd_pipeline.settings.named_inputs import extra_terms, is_banned
from mspd_pipeline.steps.development import development_data, input_summary, read_profiles, sample_frames
from mspd_pipeline.steps.features import read_monthly, transition_counts
from mspd_pipeline.steps.fitting import CONVERGED, check_convergence
from mspd_pipeline.steps.loan_frames import KEY, MONTH, NEXT_STATE, LoanFrames, leaving
from mspd_pipeline.steps.step import step
from mspd_pipeline.steps.work import Work

_LOAN_TERMS = ("payment_method", "margin", "balance_to_principal", "prepaid_share")
_PAIRS_AT_ONCE = 16_384
_FEW_DEFAULTS = 100


@step("models", [development_data, input_summary], sql=["model_inputs"], checks=[CONVERGED], frozen=True)
def forecast_models(work: Work) -> None:
    """Two landmark logits, from P and from D, that look any number of months ahead of a loan's inputs."""
    loan_terms, named = _loan_terms(work), work.settings.models.forecast_macro
    cycle = _credit_cycle(work) if named is None else None
    frames, models, tables = sample_frames(work), {}, []
    for start, state in enumerate(LIVE_STATES):
        counts = transition_counts(work)[0, :, start].sum(axis=0)[OUTCOME_ORDER[start]]
        if not counts.sum():
            if state == "P":
                work.note(
                    "No training loan was ever performing, so there is no PD to forecast.", "not_evaluated"
                )
            continue
        moves = int(counts[1:].sum())
        loan = _design(work, state, loan_terms, moves)
        macro = cycle or Economy(_design(work, state, named or [], moves))
        rules, longest = work.settings.states, work.data.last_month - work.data.first_month - 1
        form = Form(state, rules.default_after, rules.probation_months, longest, loan, macro)
        columns = form.columns(frames[0].load(loan.columns, "false", FEATURES))
        rows = spool(
            work.workers, work.draft.workspace(), [partial(_chunks, form, counts, shard) for shard in frames]
        )
        solution = fit_rows(rows, outcomes(start), penalty=np.array(list(columns.values())))
        models[state] = Landmark(form, solution)
        estimates = pd.DataFrame(solution.coefficients[1:].T, list(columns), outcomes(start)[1:])
        estimates = (
            estimates.rename_axis(index="column", columns="to_state").unstack().reset_index(name="estimate")
        )
        tables.append(estimates.assign(from_state=state)[["from_state", *estimates.columns]])
        if state == "P" and counts[1] < _FEW_DEFAULTS:
            work.note(f"The forecast rests on only {counts[1]:.0f} training defaults.", "attention")
    work.save_model("forecast", {state: model.to_json() for state, model in models.items()})
    work.save("forecast_coefficients", pd.concat(tables, ignore_index=True))
    if "P" in models:
        work.save("macro_effects", macro_effects(models["P"]))
    check_convergence(
        work, {f"forecast model from {s}": model.solution.converged for s, model in models.items()}
    )


def _loan_terms(work: Work) -> list[str]:
    """The loan-level terms besides behaviour."""
    catalogue, settings = work.book.catalogue, work.settings
    own = [text for text in extra_terms(settings) if catalogue.find(parse_term(text).column).theme == "loan"]
    usual = [name for name in _LOAN_TERMS if not catalogue.find(name).lacks]
    return [text for text in [*own, *usual] if not is_banned(settings, "P", text)]


def _credit_cycle(work: Work) -> Economy | None:
    """An index of the macro series that are not banned, fitted to the training set's monthly P→D rates."""
    names = [name for name in work.book.catalogue.series if not is_banned(work.settings, "P", name)]
    profiles, monthly = read_profiles(work, "P", names), read_monthly(work)
    design = Design.learn([Term(name) for name in names if profiles[name].varies], profiles)
    counts = transition_counts(work)[0, :, 0]
    seen = np.flatnonzero(counts.sum(axis=1))
    if not design.blocks or counts[:, 1].sum() < MOVES_PER_COLUMN:
        return None
    months = seen + work.data.first_month - monthly.index[0]
    weights = fit_cycle(standardised(design, monthly), months, counts[seen, 1], counts[seen].sum(axis=1))
    return None if weights is None else Economy(design, weights)


def _design(work: Work, state: str, terms: list[str], moves: int) -> Design:
    profiles = read_profiles(work, state, [parse_term(text).column for text in terms])
    design, cut = affordable_design(terms, profiles, moves)
    for term, reason in cut.items():
        work.note(f"The forecast model from {state} leaves out {term}: {reason}.")
    return design


def _chunks(form: Form, counts: NDArray[np.float64], frames: LoanFrames) -> Iterator[Chunk]:
    start = LIVE_STATES.index(form.state)
    frame = frames.load(
        form.loan.columns, f"split = 'train' and '{form.state}' in (state, previous_state)", FEATURES
    )
    rows = leaving(frame, start)
    outcome, month = OUTCOME_ORDER[start][rows[NEXT_STATE].to_numpy()], rows[MONTH].to_numpy()
    # Loans near their exit are few and tell most, so more of their pairs are drawn.
    interest = 1 + 2.0 * (rows["_rolls_24"].to_numpy() > 0) * (form.state == "P") + 16 * form.nearness(rows)
    pairs = draw_pairs(outcome, rows[KEY].to_numpy(), month, interest, counts, form.longest + 1)
    for first in range(0, len(pairs.h), _PAIRS_AT_ONCE):
        block = slice(first, first + _PAIRS_AT_ONCE)
        landmark, h, weight = pairs.landmark[block], pairs.h[block], pairs.weight[block]
        macro = form.macro.matrix(frames.monthly, month[landmark], h)
        yield Chunk(form.matrix(rows.take(landmark), h, macro), outcome[landmark + h], weight)


def read_landmarks(work: Work) -> dict[str, Landmark]:
    return {
        state: Landmark.from_json(model)
        for state, model in work.read_model(forecast_models, "forecast").items()
    }
