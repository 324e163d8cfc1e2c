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
from mspd_pipeline.portfolio.features import read_monthly, transition_counts
from mspd_pipeline.portfolio.fitting.development import (
    read_profiles,
    sample_frames,
)
from mspd_pipeline.portfolio.loan_frames import KEY, MONTH, NEXT_STATE, LoanFrames, leaving
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.named_inputs import extra_terms, is_banned

_LOAN_TERMS = ("payment_method", "margin", "balance_to_principal", "prepaid_share")
_PAIRS_AT_ONCE = 16_384
_FEW_DEFAULTS = 100


def fit_forecast_models(portfolio: Portfolio) -> dict[str, Landmark]:
    loan_terms, named = _loan_terms(portfolio), portfolio.settings.models.forecast_macro
    cycle = _credit_cycle(portfolio) if named is None else None
    frames, models, tables = sample_frames(portfolio), {}, []
    for start, state in enumerate(LIVE_STATES):
        counts = transition_counts(portfolio)[0, :, start].sum(axis=0)[OUTCOME_ORDER[start]]
        if not counts.sum():
            if state == "P":
                portfolio.note(
                    "No training loan was ever performing, so there is no PD to forecast.", "not_evaluated"
                )
            continue
        moves = int(counts[1:].sum())
        loan = _design(portfolio, state, loan_terms, moves)
        macro = cycle or Economy(_design(portfolio, state, named or [], moves))
        rules, longest = portfolio.settings.states, portfolio.data.last_month - portfolio.data.first_month - 1
        form = Form(state, rules.default_after, rules.probation_months, longest, loan, macro)
        columns = form.columns(frames[0].load(loan.columns, "false", FEATURES))
        rows = spool(
            portfolio.workers,
            portfolio.draft.workspace(),
            [partial(_chunks, form, counts, shard) for shard in frames],
        )
        solution = fit_rows(rows, outcomes(start), penalty=np.array(list(columns.values())))
        models[state] = Landmark(form, solution)
        estimates = pd.DataFrame(solution.coefficients[1:].T, list(columns), outcomes(start)[1:])
        estimates = (
            estimates.rename_axis(index="column", columns="to_state").unstack().reset_index(name="estimate")
        )
        tables.append(estimates.assign(from_state=state)[["from_state", *estimates.columns]])
        if state == "P" and counts[1] < _FEW_DEFAULTS:
            portfolio.note(f"The forecast rests on only {counts[1]:.0f} training defaults.", "attention")
    portfolio.save_model("forecast", {state: model.to_json() for state, model in models.items()})
    portfolio.save("forecast_coefficients", pd.concat(tables, ignore_index=True))
    if "P" in models:
        portfolio.save("macro_effects", macro_effects(models["P"]))
    return models


def _loan_terms(portfolio: Portfolio) -> list[str]:
    """The loan-level terms besides behaviour."""
    catalogue, settings = portfolio.book.catalogue, portfolio.settings
    own = [text for text in extra_terms(settings) if catalogue.find(parse_term(text).column).theme == "loan"]
    usual = [name for name in _LOAN_TERMS if not catalogue.find(name).lacks]
    return [text for text in [*own, *usual] if not is_banned(settings, "P", text)]


def _credit_cycle(portfolio: Portfolio) -> Economy | None:
    """An index of the macro series that are not banned, fitted to the training set's monthly P→D rates."""
    names = [name for name in portfolio.book.catalogue.series if not is_banned(portfolio.settings, "P", name)]
    profiles, monthly = read_profiles(portfolio, "P", names), read_monthly(portfolio)
    design = Design.learn([Term(name) for name in names if profiles[name].varies], profiles)
    counts = transition_counts(portfolio)[0, :, 0]
    seen = np.flatnonzero(counts.sum(axis=1))
    if not design.blocks or counts[:, 1].sum() < MOVES_PER_COLUMN:
        return None
    months = seen + portfolio.data.first_month - monthly.index[0]
    weights = fit_cycle(standardised(design, monthly), months, counts[seen, 1], counts[seen].sum(axis=1))
    return None if weights is None else Economy(design, weights)


def _design(portfolio: Portfolio, state: str, terms: list[str], moves: int) -> Design:
    profiles = read_profiles(portfolio, state, [parse_term(text).column for text in terms])
    design, cut = affordable_design(terms, profiles, moves)
    for term, reason in cut.items():
        portfolio.note(f"The forecast model from {state} leaves out {term}: {reason}.")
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


def read_landmarks(portfolio: Portfolio) -> dict[str, Landmark]:
    return {
        state: Landmark.from_json(model)
        for state, model in portfolio.read_model("forecast_models", "forecast").items()
    }
