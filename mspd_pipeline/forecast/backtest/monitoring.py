"""Monitoring of frozen models: actual against expected, input stability, and the move in PD and ECL."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammainc, pdtr

from mspd_pipeline.diagnostics.stability import psi
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.forecast.approval import read_landmarks
from mspd_pipeline.forecast.backtest.published import judge_earlier_forecasts
from mspd_pipeline.forecast.fitting.vetting import ALL
from mspd_pipeline.models.observed_rates import ratio
from mspd_pipeline.portfolio.features import read_monthly
from mspd_pipeline.portfolio.fitting.study_models import read_logits
from mspd_pipeline.portfolio.loan_frames import LoanFrames, loan_frames
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.manifest import Manifest, MonthEnd

# The checks that the measures belong to.
AS_EXPECTED, STABLE, PD_MOVE, ECL_MOVE = "defaults_as_expected", "inputs_are_stable", "pd_move", "ecl_move"
CAME_TRUE = "forecasts_came_true"


class Measure(NamedTuple):
    check: str
    measure: str
    before: float
    now: float
    value: float
    threshold: float
    breached: bool | None  # None where there are too few events to tell

    @property
    def status(self) -> str:
        if self.breached is None or np.isnan(self.value):
            return "not_evaluated"
        return "attention" if self.breached else "passed"


def last_month_end(manifest: Manifest) -> dict[str, Any]:
    earlier = [label for label in manifest.month_ends if label < month_label(manifest.last_month)]
    return {"last_month_end": manifest.month_ends[max(earlier)].model_dump() if earlier else None}


def month_end(portfolio: Portfolio) -> MonthEnd:
    summary = (
        portfolio.read("loan_forecasts", "forecast_summary").set_index("scenario").reindex([WEIGHTED]).iloc[0]
    )
    figures = {
        name: None if pd.isna(summary[name]) else summary[name] for name in ("pd_12m", "pd_lifetime", "ecl")
    }
    return MonthEnd(model_version=portfolio.manifest.model_version, **figures)


def monitor(portfolio: Portfolio) -> list[Measure]:
    assert portfolio.manifest.development is not None
    fitted_to, measures = portfolio.manifest.development.last_month, list(_moves(portfolio))
    if fitted_to < portfolio.data.last_month:
        measures = [*_defaults(portfolio), *_stability(portfolio, fitted_to), *measures]
    measures += _earlier_forecasts(portfolio)
    table = pd.DataFrame(measures, columns=Measure._fields)
    status = pd.array([measure.status for measure in measures], dtype=str)
    portfolio.save("monitoring", table.drop(columns="breached").assign(status=status))
    return measures


def outcome_of(check: str, measures: list[Measure]) -> tuple[bool, str]:
    """Whether a check's measures are within their thresholds, and their values in words."""
    own = [measure for measure in measures if measure.check == check and measure.status != "not_evaluated"]
    breached = [measure for measure in own if measure.breached]
    detail = "; ".join(f"{measure.measure}: {measure.value:.3g}" for measure in breached or own)
    return not breached, detail or "Not evaluated: there is too little to compare yet."


def _earlier_forecasts(portfolio: Portfolio) -> Iterator[Measure]:
    """For the whole book, and for any delinquency that needs attention."""
    for row in judge_earlier_forecasts(portfolio).itertuples():
        if row.group == ALL or row.status == "attention":
            loans = "" if row.group == ALL else f", {row.group} behind"
            name = f"Actual over the {row.months}-month PD published for {row.forecast_month}{loans}"
            breached = None if row.status == "not_evaluated" else row.status == "attention"
            yield Measure(
                CAME_TRUE, name, row.expected, row.actual, row.actual_over_expected, row.limit, breached
            )


def _defaults(portfolio: Portfolio) -> Iterator[Measure]:
    """A ratio beyond the threshold is a breach only if Poisson noise would not explain it."""
    rates, limit = (
        portfolio.read("transition_rates", "monitoring_rates"),
        portfolio.settings.monitoring.actual_over_expected,
    )
    defaults = rates[(rates["from_state"] == "P") & (rates["to_state"] == "D")]
    for name, months in (("last month", defaults.tail(1)), ("all months since the fit", defaults)):
        actual, expected = months["count"].sum(), (months["mlr"] * months["at_risk"]).sum()
        value = float(ratio(actual, expected))
        surprising = min(pdtr(actual, expected), gammainc(actual, expected)) < 0.025  # Poisson's two tails
        within = 1 / limit <= value <= limit
        breached = False if within else bool(surprising) or None
        yield Measure(
            AS_EXPECTED, f"P→D actual over expected, {name}", expected, actual, value, limit, breached
        )


def _stability(portfolio: Portfolio, fitted_to: int) -> Iterator[Measure]:
    """The sample's live loans now, against those at the last month that the models were fitted on."""
    used = [
        *read_logits(portfolio).columns,
        *(c for m in read_landmarks(portfolio).values() for c in m.form.loan.columns),
    ]
    names = [name for name in dict.fromkeys(used) if not portfolio.book.catalogue.find(name).monthly]
    limit, live = portfolio.settings.monitoring.psi, []
    for month in (fitted_to, portfolio.data.last_month):
        frames = loan_frames(
            portfolio.book, portfolio.book.monthly("state_spell_features", [month]), read_monthly(portfolio)
        )
        live.append(pd.concat(portfolio.workers.map(partial(_live_inputs, names), frames)))
    for name in names:
        value = psi(live[0][name], live[1][name])
        yield Measure(STABLE, f"PSI of {name}", np.nan, np.nan, value, limit, value > limit)


def _live_inputs(names: list[str], frames: LoanFrames) -> pd.DataFrame:
    return frames.load(names, "state in ('P', 'D')")[names]


def _moves(portfolio: Portfolio) -> Iterator[Measure]:
    earlier, now = last_month_end(portfolio.manifest)["last_month_end"], month_end(portfolio).model_dump()
    limits = portfolio.settings.monitoring
    compared = [
        (PD_MOVE, "pd_12m", "12-month PD", limits.pd_move),
        (PD_MOVE, "pd_lifetime", "lifetime PD", limits.pd_move),
        (ECL_MOVE, "ecl", "ECL", limits.ecl_move),
    ]
    for check, name, words, limit in compared if earlier else []:
        before, after = (np.nan if figures[name] is None else figures[name] for figures in (earlier, now))
        move = float(ratio(after, before) - 1)
        yield Measure(
            check,
            f"Move in {words} since the last month-end",
            before,
            after,
            move,
            limit,
            abs(move) > limit,
        )
