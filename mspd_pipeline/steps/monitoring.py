"""Monitoring of frozen models: actual against expected, input stability, and the move in PD and ECL."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from mspd_pipeline.diagnostics.comparison import ratio
from mspd_pipeline.diagnostics.stability import psi
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.steps.comparison import transition_rates
from mspd_pipeline.steps.features import monthly_inputs, read_monthly, state_spell_features
from mspd_pipeline.steps.fitting import mlr_models, read_logits
from mspd_pipeline.steps.forecast_fitting import forecast_models, read_landmarks
from mspd_pipeline.steps.forecasting import loan_forecasts
from mspd_pipeline.steps.loan_frames import LoanFrames, loan_frames
from mspd_pipeline.steps.step import Check, step
from mspd_pipeline.steps.work import Work
from mspd_pipeline.store.manifest import Manifest, MonthEnd

AS_EXPECTED = Check("defaults_as_expected", "The last month's defaults are near the logit's forecast.", False)
STABLE = Check("inputs_are_stable", "Each input's PSI since the fit is below monitoring.psi.", False)
PD_MOVE = Check(
    "pd_move", "The PD has moved by less than monitoring.pd_move since the last month-end.", False
)
ECL_MOVE = Check(
    "ecl_move", "The ECL has moved by less than monitoring.ecl_move since the last month-end.", False
)
_CHECKS = (AS_EXPECTED, STABLE, PD_MOVE, ECL_MOVE)


class _Measure(NamedTuple):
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


def _last_month_end(manifest: Manifest) -> dict[str, Any]:
    earlier = [label for label in manifest.month_ends if label < month_label(manifest.last_month)]
    return {"last_month_end": manifest.month_ends[max(earlier)].model_dump() if earlier else None}


def month_end(work: Work) -> MonthEnd:
    summary = work.read(loan_forecasts, "forecast_summary").set_index("scenario").reindex([WEIGHTED]).iloc[0]
    figures = {
        name: None if pd.isna(summary[name]) else summary[name] for name in ("pd_12m", "pd_lifetime", "ecl")
    }
    return MonthEnd(model_version=work.manifest.model_version, **figures)


@step(
    "forecast",
    [state_spell_features, monthly_inputs, mlr_models, forecast_models, transition_rates, loan_forecasts],
    settings=["monitoring"],
    checks=_CHECKS,
    also=_last_month_end,
)
def monitoring(work: Work) -> None:
    """How the frozen models are holding up: one row per measure, with its threshold."""
    assert work.manifest.development is not None
    fitted_to, measures = work.manifest.development.last_month, list(_moves(work))
    if fitted_to < work.data.last_month:
        measures = [*_defaults(work), *_stability(work, fitted_to), *measures]
    table = pd.DataFrame(measures, columns=_Measure._fields)
    status = pd.array([measure.status for measure in measures], dtype=str)
    work.save("monitoring", table.drop(columns="breached").assign(status=status))
    for check in _CHECKS:
        own = [
            measure
            for measure in measures
            if measure.check == check.name and measure.status != "not_evaluated"
        ]
        breached = [measure for measure in own if measure.breached]
        detail = "; ".join(f"{measure.measure}: {measure.value:.3g}" for measure in breached or own)
        work.verdict(check, not breached, detail or "Not evaluated: there is too little to compare yet.")


def _defaults(work: Work) -> Iterator[_Measure]:
    """A ratio beyond the threshold is a breach only if Poisson noise would not explain it."""
    rates, limit = (
        work.read(transition_rates, "monitoring_rates"),
        work.settings.monitoring.actual_over_expected,
    )
    defaults = rates[(rates["from_state"] == "P") & (rates["to_state"] == "D")]
    for name, months in (("last month", defaults.tail(1)), ("all months since the fit", defaults)):
        actual, expected = months["count"].sum(), (months["mlr"] * months["at_risk"]).sum()
        value = float(ratio(actual, expected))
        surprising = min(stats.poisson.cdf(actual, expected), stats.poisson.sf(actual - 1, expected)) < 0.025
        within = 1 / limit <= value <= limit
        breached = False if within else bool(surprising) or None
        yield _Measure(
            AS_EXPECTED.name, f"P→D actual over expected, {name}", expected, actual, value, limit, breached
        )


def _stability(work: Work, fitted_to: int) -> Iterator[_Measure]:
    """The sample's live loans now, against those at the last month that the models were fitted on."""
    used = [
        *read_logits(work).columns,
        *(c for m in read_landmarks(work).values() for c in m.form.loan.columns),
    ]
    names = [name for name in dict.fromkeys(used) if not work.book.catalogue.find(name).monthly]
    limit, live = work.settings.monitoring.psi, []
    for month in (fitted_to, work.data.last_month):
        frames = loan_frames(
            work.book, work.book.monthly("state_spell_features", [month]), read_monthly(work)
        )
        live.append(pd.concat(work.workers.map(partial(_live_inputs, names), frames)))
    for name in names:
        value = psi(live[0][name], live[1][name])
        yield _Measure(STABLE.name, f"PSI of {name}", np.nan, np.nan, value, limit, value > limit)


def _live_inputs(names: list[str], frames: LoanFrames) -> pd.DataFrame:
    return frames.load(names, "state in ('P', 'D')")[names]


def _moves(work: Work) -> Iterator[_Measure]:
    earlier, now = _last_month_end(work.manifest)["last_month_end"], month_end(work).model_dump()
    limits = work.settings.monitoring
    compared = [
        (PD_MOVE, "pd_12m", "12-month PD", limits.pd_move),
        (PD_MOVE, "pd_lifetime", "lifetime PD", limits.pd_move),
        (ECL_MOVE, "ecl", "ECL", limits.ecl_move),
    ]
    for check, name, words, limit in compared if earlier else []:
        before, after = (np.nan if figures[name] is None else figures[name] for figures in (earlier, now))
        move = float(ratio(after, before) - 1)
        yield _Measure(
            check.name,
            f"Move in {words} since the last month-end",
            before,
            after,
            move,
            limit,
            abs(move) > limit,
        )
