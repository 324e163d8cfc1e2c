"""The rules that the summary judges by. A missing figure or too few events never passes one."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple

import pandas as pd

from mspd_pipeline.report.formats import count, fixed, listed, p_value, percent, rate, set_name
from mspd_pipeline.report.published import FEW_EVENTS, FILLED_IN, Published

Status = Literal["attention", "not_evaluated", "passed"]

_LEVEL = 0.05
_MAE_SHARE = 0.2
_SPELLS_TO_PASS = 200  # with fewer, the test seldom rejects even a rate that is far from constant
_AUC_DROP = 0.05
_BAND_DEVIATIONS = 3
_CALIBRATED, _BACKTEST_OVERALL, _BACKTEST_GROUP = (0.8, 1.25), (0.85, 1.15), (0.75, 1.25)


class Case(NamedTuple):
    """One thing that a rule judged, such as a transition."""

    status: Status
    words: str


class Rule(NamedTuple):
    name: str
    section: str
    threshold: str
    cases: Callable[[Published], Iterator[Case]]
    absent: str = "There is no result to judge."


def _case(subject: str, passed: bool, figure: str, *values: float, events: float = math.inf) -> Case:
    """`values` are those that the verdict rests on."""
    if not events >= FEW_EVENTS:
        return Case("not_evaluated", f"{subject} ({count(events)} event{'' if events == 1 else 's'})")
    if any(pd.isna(value) for value in values):
        return Case("not_evaluated", f"{subject} (no result)")
    return Case("passed" if passed else "attention", f"{subject} ({figure})")


def _ratio_case(subject: str, ratio: float, band: tuple[float, float], events: int, surely_out: bool) -> Case:
    """However few the events, a miss that chance cannot explain needs attention."""
    if surely_out:
        return Case("attention", f"{subject} ({fixed(2)(ratio)})")
    return _case(subject, band[0] <= ratio <= band[1], fixed(2)(ratio), ratio, events=events)


def _data_quality(published: Published) -> Iterator[Case]:
    rows = published.rows("data_quality")
    yield from (Case("attention", f"{row.what}: {count(row.count)}") for row in rows if row.count != 0)
    if rows and all(row.count == 0 for row in rows):
        yield Case("passed", "Nothing was dropped, changed or censored.")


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
        yield _case(set_name(row.set), share <= _MAE_SHARE, figure, share, events=data.ever_defaulted)


def _beats_markov(model: str, published: Published) -> Iterator[Case]:
    for row in published.rows("discrepancy_differences", model=model, against="markov"):
        own = published.row("discrepancy", model=model, transition=row.transition)
        figure = f"AD {percent(1)(abs(own.improvement))} {'lower' if row.difference < 0 else 'higher'}"
        events = published.validation_events(row.transition)
        case = _case(row.transition, row.high < 0, figure, row.low, row.high, own.improvement, events=events)
        if case.status != "not_evaluated" and row.low <= 0 <= row.high:
            case = Case("not_evaluated", f"{row.transition} ({figure}, within chance)")
        elif case.status == "passed" and model == "beta" and row.transition in FILLED_IN:
            case = Case("not_evaluated", f"{row.transition} (filled in, not modelled)")
        yield case


def _p(value: float) -> str:
    return f"p = {p_value(value)}".replace("= <", "< ")


def _memoryless(published: Published) -> Iterator[Case]:
    for row in published.rows("sojourn_tests"):
        case = _case(row.transition, row.p_value >= _LEVEL, _p(row.p_value), row.p_value, events=row.spells)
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
            yield _case(row.transition, passed, _p(row.ks_p_value), row.ks_p_value, events=row.events)


def _converged(published: Published) -> Iterator[Case]:
    for row in published.rows("mlr_fit"):
        subject = f"from {row.from_state}"
        if not row.converged:
            yield Case("attention", f"{subject} (did not converge)")
        elif not row.terms:
            yield Case("not_evaluated", f"{subject} (no term could be fitted)")
        else:
            yield _case(subject, True, f"McFadden R² {fixed(3)(row.mcfadden_r2)}", row.mcfadden_r2)


def _ranks(published: Published) -> Iterator[Case]:
    trained = {row.transition: row.auc for row in published.rows("auc", split="train")}
    for row in published.rows("auc", split="validation"):
        before = trained.get(row.transition, math.nan)
        passed, figure = row.low > 0.5 and before - row.auc <= _AUC_DROP, fixed(3)(row.auc)
        figure += "" if passed else f", lower bound {fixed(3)(row.low)}, training {fixed(3)(before)}"
        yield _case(row.transition, passed, figure, row.low, before, events=min(row.events, row.others))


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
        yield _ratio_case(name, ratio, _CALIBRATED, actual, expected >= FEW_EVENTS and ratio < _CALIBRATED[0])


def _is_miscalibrated(band: Any) -> bool:
    within = _CALIBRATED[0] * band.expected <= band.count <= _CALIBRATED[1] * band.expected
    beyond_noise = abs(band.count - band.expected) > _BAND_DEVIATIONS * math.sqrt(band.expected)
    return max(band.count, band.expected) >= FEW_EVENTS and beyond_noise and not within


def _band_miss(band: Any) -> str:
    return f"{rate(band.actual)} where {rate(band.predicted)} was predicted"


def _familiar(published: Published) -> Iterator[Case]:
    flags = published.rows("forecast_flags")
    yield from (Case("attention", f"{row.input} {row.flag}: {count(row.count)} {row.unit}") for row in flags)
    if not flags and "forecast_flags" in published.tables and published.forecast:
        yield Case("passed", f"No flag on {count(published.forecast.loans)} live loans or on any scenario.")


def _backtested(published: Published, model: str = "mlr", **equal: object) -> list[Any]:
    return published.rows("backtest", model=model, path="realised", **equal)


def _backtest_case(subject: str, row: Any, band: tuple[float, float]) -> Case:
    surely_out = row.low > band[1] or row.high < band[0]
    return _ratio_case(subject, row.actual_over_expected, band, row.defaults, surely_out)


def _backtest_overall(published: Published) -> Iterator[Case]:
    for row in _backtested(published, by="overall"):
        yield _backtest_case(f"{row.cutoff}, {row.horizon} months", row, _BACKTEST_OVERALL)


def _backtest_by_delinquency(published: Published) -> Iterator[Case]:
    for row in _backtested(published, by="delinquency", horizon=12):
        yield _backtest_case(f"{row.cutoff}, {row.group} behind", row, _BACKTEST_GROUP)


def _backtest_brier(published: Published) -> Iterator[Case]:
    chain = {row.cutoff: row.brier for row in _backtested(published, "markov", by="overall", horizon=12)}
    for row in _backtested(published, by="overall", horizon=12):
        rival = chain.get(row.cutoff, math.nan)
        figure = f"{fixed(4)(row.brier)} against {fixed(4)(rival)}"
        yield _case(row.cutoff, row.brier < rival, figure, row.brier, rival, events=row.defaults)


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


def _monitored(checks: tuple[str, ...], show: Callable[[float], str], published: Published) -> Iterator[Case]:
    for row in (row for row in published.rows("monitoring") if row.check in checks):
        yield Case(
            monitored_status(row), f"{row.measure} ({show(row.value)}; threshold {show(row.threshold)})"
        )


def _band(band: tuple[float, float]) -> str:
    return f"between {band[0]} and {band[1]}"


_BEATS = "The 95% interval of its AD less the chain's lies below zero. Attention if it lies above."
_NO_BACKTEST, _NO_MONTH_END = "No backtest has been run.", "No month-end has passed since the fit."
RULES = (
    Rule(
        "Data quality",
        "data",
        "No row is dropped or changed, and no loan has a gap or vanishes.",
        _data_quality,
    ),
    Rule("MLR against Markov", "discrepancy", _BEATS, partial(_beats_markov, "mlr")),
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
        f"on at least {_SPELLS_TO_PASS} spells. A failure counts against the Markov chain, not the MLR.",
        _memoryless,
    ),
    Rule(
        "Normality of beta residuals", "beta", f"Kolmogorov–Smirnov p of {_LEVEL} or more.", _normal_residuals
    ),
    Rule("MLR convergence", "mlr", "The solver met its tolerance, with at least one term.", _converged),
    Rule(
        "MLR discrimination",
        "mlr",
        f"The validation AUC's interval lies above 0.5, and the AUC is at most {_AUC_DROP} below training's.",
        _ranks,
    ),
    Rule(
        "MLR calibration",
        "mlr",
        f"Actual over expected moves on the validation set is {_band(_CALIBRATED)}, and no band of "
        f"predicted probability is outside that and over {_BAND_DEVIATIONS} Poisson deviations out.",
        _calibrated,
    ),
    Rule(
        "Forecast inputs",
        "forecast",
        "No input is outside its training range, of an unseen category, or stood in for.",
        _familiar,
        "There is no forecast to judge.",
    ),
    Rule(
        "Backtest: overall",
        "backtest",
        f"The MLR's actual over expected, on the realised macro path, is {_band(_BACKTEST_OVERALL)}.",
        _backtest_overall,
        _NO_BACKTEST,
    ),
    Rule(
        "Backtest: by delinquency",
        "backtest",
        f"The MLR's 12-month actual over expected is {_band(_BACKTEST_GROUP)} for each starting delinquency.",
        _backtest_by_delinquency,
        _NO_BACKTEST,
    ),
    Rule(
        "Backtest: Brier score",
        "backtest",
        "The MLR's 12-month Brier score is below the Markov chain's.",
        _backtest_brier,
        _NO_BACKTEST,
    ),
    Rule(
        "Monitoring: defaults",
        "monitoring",
        "Actual over expected is within a factor of monitoring.actual_over_expected. "
        "Attention if it is outside by more than Poisson noise explains.",
        _monitored_defaults,
        _NO_MONTH_END,
    ),
    Rule(
        "Monitoring: inputs",
        "monitoring",
        "Each input's PSI since the fit is at most monitoring.psi.",
        partial(_monitored, ("inputs_are_stable",), fixed(3)),
        _NO_MONTH_END,
    ),
    Rule(
        "Monitoring: PD and ECL",
        "monitoring",
        "Each has moved by at most monitoring.pd_move or monitoring.ecl_move.",
        partial(_monitored, ("pd_move", "ecl_move"), percent(1)),
        "There is no earlier month-end to compare with.",
    ),
)
