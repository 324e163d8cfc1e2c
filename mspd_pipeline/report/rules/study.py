"""Rules on the study's three models, none of which makes the provision."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from mspd_pipeline.report.formats import count, fixed, listed, p_value, percent, rate, set_name
from mspd_pipeline.report.published import FEW_EVENTS, FILLED_IN, Published
from mspd_pipeline.report.rules.cases import (
    CALIBRATED,
    CALIBRATED_IN_WORDS,
    NO_MONTH_END,
    Case,
    Rule,
    Status,
    judged,
    judged_ratio,
)

_LEVEL = 0.05
_MAE_SHARE = 0.2
_SPELLS_TO_PASS = 200  # with fewer, the test seldom rejects even a rate that is far from constant
_AUC_DROP = 0.05
_BAND_DEVIATIONS = 3


def _representative(published: Published) -> Iterator[Case]:
    rates, data = published.table("default_rates"), published.row("data_summary")
    if rates.empty or not data:
        return
    book = rates["book"].mean()
    for row in published.rows("representativeness"):
        if row.set == "sample" and data.share >= 1:
            continue  # it is the book
        share = row.mae / book if book > 0 else math.nan
        figure = f"MAE {rate(row.mae)}, {percent(0)(share)} of the book's rate"
        yield judged(set_name(row.set), share <= _MAE_SHARE, figure, share, events=data.ever_defaulted)


def _beats_markov(model: str, published: Published) -> Iterator[Case]:
    for row in published.rows("discrepancy_differences", model=model, against="markov"):
        own = published.row("discrepancy", model=model, transition=row.transition)
        figure = f"AD {percent(1)(abs(own.improvement))} {'lower' if row.difference < 0 else 'higher'}"
        events = published.validation_events(row.transition)
        case = judged(row.transition, row.high < 0, figure, row.low, row.high, own.improvement, events=events)
        if case.status != "not_evaluated" and row.low <= 0 <= row.high:
            case = Case("not_evaluated", f"{row.transition} ({figure}, within chance)")
        elif case.status == "passed" and model == "beta" and row.transition in FILLED_IN:
            case = Case("not_evaluated", f"{row.transition} (filled in, not modelled)")
        yield case


def _p(value: float) -> str:
    return f"p = {p_value(value)}".replace("= <", "< ")


def _memoryless(published: Published) -> Iterator[Case]:
    for row in published.rows("sojourn_tests"):
        case = judged(row.transition, row.p_value >= _LEVEL, _p(row.p_value), row.p_value, events=row.spells)
        if case.status == "passed" and row.spells < _SPELLS_TO_PASS:
            case = Case("not_evaluated", f"{row.transition} ({_p(row.p_value)}, on {row.spells} spells)")
        yield case


def _normal_residuals(published: Published) -> Iterator[Case]:
    for row in published.rows("beta_fit"):
        if pd.isna(row.months):
            yield Case("not_evaluated", f"{row.transition} (not fitted)")
        elif row.months < FEW_EVENTS:
            yield Case("not_evaluated", f"{row.transition} ({count(row.months)} months)")
        else:
            passed = row.ks_p_value >= _LEVEL
            yield judged(row.transition, passed, _p(row.ks_p_value), row.ks_p_value, events=row.events)


def _converged(published: Published) -> Iterator[Case]:
    for row in published.rows("mlr_fit"):
        subject = f"from {row.from_state}"
        if not row.converged:
            yield Case("attention", f"{subject} (did not converge)")
        elif not row.terms:
            yield Case("not_evaluated", f"{subject} (no term could be fitted)")
        else:
            yield judged(subject, True, f"McFadden R² {fixed(3)(row.mcfadden_r2)}", row.mcfadden_r2)


def _ranks(published: Published) -> Iterator[Case]:
    trained = {row.transition: row.auc for row in published.rows("auc", split="train")}
    for row in published.rows("auc", split="validation"):
        before = trained.get(row.transition, math.nan)
        passed, figure = row.low > 0.5 and before - row.auc <= _AUC_DROP, fixed(3)(row.auc)
        figure += "" if passed else f", lower bound {fixed(3)(row.low)}, training {fixed(3)(before)}"
        yield judged(row.transition, passed, figure, row.low, before, events=min(row.events, row.others))


def _calibrated(published: Published) -> Iterator[Case]:
    bands = published.table("calibration", split="validation")
    if bands.empty:
        return
    moves = bands[bands["from_state"] != bands["to_state"]].groupby("transition", sort=False)
    for name, own in moves:
        actual, expected = own["count"].sum(), own["expected"].sum()
        ratio = actual / expected if expected > 0 else math.nan
        if misses := [_band_miss(band) for band in own.itertuples() if _is_miscalibrated(band)]:
            yield Case("attention", f"{name} ({fixed(2)(ratio)} in all, but {listed(misses)})")
            continue
        yield judged_ratio(name, ratio, actual, expected >= FEW_EVENTS and ratio < CALIBRATED[0])


def _is_miscalibrated(band: Any) -> bool:
    within = CALIBRATED[0] * band.expected <= band.count <= CALIBRATED[1] * band.expected
    beyond_noise = abs(band.count - band.expected) > _BAND_DEVIATIONS * math.sqrt(band.expected)
    return max(band.count, band.expected) >= FEW_EVENTS and beyond_noise and not within


def _band_miss(band: Any) -> str:
    return f"{rate(band.actual)} where {rate(band.predicted)} was predicted"


def monitored_status(row: Any) -> Status:
    """Monitoring does not warn of a miss that chance could explain, but that does not make it a pass."""
    if pd.isna(row.value):
        return "not_evaluated"
    if row.check == "defaults_as_expected" and row.status == "passed":
        within = 1 / row.threshold <= row.value <= row.threshold
        return "passed" if within and row.now >= FEW_EVENTS else "not_evaluated"
    return row.status


def _monitored_defaults(published: Published) -> Iterator[Case]:
    for row in published.rows("monitoring", check="defaults_as_expected"):
        figure = f"{count(row.now)} against {fixed(1)(row.before)} expected; threshold {row.threshold:g}"
        yield Case(monitored_status(row), f"{row.measure} ({figure})")


_BEATS = "The 95% interval of its AD less the chain's lies below zero. Attention if it lies above."
RULES = (
    Rule("One-month logit against Markov", "discrepancy", _BEATS, partial(_beats_markov, "mlr")),
    Rule("Beta against Markov", "discrepancy", _BEATS, partial(_beats_markov, "beta")),
    Rule(
        "Representativeness",
        "sample",
        f"The MAE of each set's 12-month default rate is at most {_MAE_SHARE:.0%} of the book's mean rate.",
        _representative,
        "No month has 12 months of follow-up.",
    ),
    Rule(
        "Markov assumption",
        "markov",
        f"The rate of a move does not depend on the time in the state: chi-square p of {_LEVEL} or more, "
        f"on at least {_SPELLS_TO_PASS} spells. A failure counts against the Markov chain, not the logit.",
        _memoryless,
    ),
    Rule(
        "Normality of beta residuals", "beta", f"Kolmogorov–Smirnov p of {_LEVEL} or more.", _normal_residuals
    ),
    Rule(
        "One-month logit: convergence",
        "mlr",
        "The solver met its tolerance, with at least one term.",
        _converged,
    ),
    Rule(
        "One-month logit: discrimination",
        "mlr",
        f"The validation AUC's interval lies above 0.5, and the AUC is at most {_AUC_DROP} below training's.",
        _ranks,
    ),
    Rule(
        "One-month logit: calibration",
        "mlr",
        f"Actual over expected moves on the validation set is {CALIBRATED_IN_WORDS}, and no band of "
        f"predicted probability is outside that and over {_BAND_DEVIATIONS} Poisson deviations out.",
        _calibrated,
    ),
    Rule(
        "One-month logit: since the fit",
        "rates",
        "Actual over expected is within a factor of monitoring.actual_over_expected. "
        "Attention if it is outside by more than Poisson noise explains.",
        _monitored_defaults,
        NO_MONTH_END,
    ),
)
