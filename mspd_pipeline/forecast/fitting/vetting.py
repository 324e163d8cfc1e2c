"""The checks that a forecast model must pass, against the book that it was fitted on, to be published."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import pdtr, pdtrc

from mspd_pipeline.diagnostics.backtest import observed
from mspd_pipeline.forecast.cohorts import fates
from mspd_pipeline.forecast.fitting.experience import Experience, Past
from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.forecast.model.features import Array
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.forecast.paths import MacroPath, extend
from mspd_pipeline.portfolio.loan_frames import KEY, MONTH
from mspd_pipeline.settings.tables import MAX_HORIZON

ALL = "all"
CONVERGENCE, CALIBRATION, TODAY = "convergence", "actual_over_expected", "against_roll_rates"
_LARGEST_COEFFICIENT = 250.0
_OVERALL_LIMIT, ARREARS_LIMIT, _TODAY_LIMIT = 1.25, 1.5, 5.0
_BY_CHANCE = 0.005  # on either side


class Check(NamedTuple):
    check: str
    group: str  # of payments behind
    passed: bool
    value: float = np.nan
    limit: float = np.nan
    months: int = 0
    loans: int = 0
    defaults: int = 0
    actual: float = np.nan
    expected: float = np.nan

    def __str__(self) -> str:
        loans = "all loans" if self.group == ALL else f"loans {self.group} behind"
        ratio = f"{self.value:.2g} for {loans}"
        return {
            CONVERGENCE: "it did not converge to moderate coefficients",
            CALIBRATION: f"its {self.months}-month actual over expected on the book is {ratio}",
            TODAY: f"its PD today over that of recent roll rates is {ratio}",
        }[self.check]


def vet(model: Landmark, past: Past, experience: Experience) -> list[Check]:
    largest = float(np.abs(model.coefficients).max())
    checks = [
        Check(
            CONVERGENCE,
            ALL,
            model.converged and largest < _LARGEST_COEFFICIENT,
            largest,
            _LARGEST_COEFFICIENT,
        )
    ]
    if model.form.state == "P" and np.isfinite(largest):
        checks += [*_calibration(model, past, experience.cohorts), *_today(model, past, experience)]
    return checks


def cohort_pds(model: Landmark, past: Past, cohorts: pd.DataFrame, months: int) -> Array:
    """Each row's PD from its own month, under the economy that followed and then the last month's."""
    path, pds = MacroPath("", 1.0, extend(past.monthly, {}, {}, 1, MAX_HORIZON)), np.zeros(len(cohorts))
    for month, rows in cohorts.groupby(MONTH).indices.items():
        forecaster = Forecaster({"P": model}, [path], int(month), MAX_HORIZON)
        pds[rows] = forecaster.pds(cohorts.take(rows), [months])[0, 0]
    return pds


def _groups(model: Landmark, cohorts: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    behind = np.minimum(cohorts["_payments_behind"].fillna(0).to_numpy(int), model.form.default_after - 1)
    if len(cohorts):
        yield ALL, np.arange(len(cohorts))
    yield from ((str(level), np.flatnonzero(behind == level)) for level in np.unique(behind))


def _calibration(model: Landmark, past: Past, cohorts: pd.DataFrame) -> Iterator[Check]:
    """A ratio outside its limit fails only if chance would not explain it. Cohorts share their defaults."""
    pds, months = cohort_pds(model, past, cohorts, past.horizon), past.horizon
    defaulted, in_view = observed(fates(cohorts), months)
    weight, loan = cohorts["_weight"].to_numpy(), cohorts[KEY].to_numpy()
    for group, rows in _groups(model, cohorts):
        size, counted = weight[rows].sum(), (weight * in_view * defaulted)[rows]
        actual, expected = counted.sum(), weight[rows] @ pds[rows]
        by_loan = pd.Series(counted[counted > 0]).groupby(loan[rows][counted > 0]).sum().to_numpy()
        dispersion = (
            by_loan @ by_loan / actual
            if actual
            else weight[rows].max() * min(months, len(past.cohort_months))
        )
        count, mean = round(actual / dispersion), expected / dispersion
        by_chance = min(pdtr(count, mean), pdtrc(count - 1, mean) if count else 1) > _BY_CHANCE
        value, limit = actual / max(expected, 1e-12), _OVERALL_LIMIT if group == ALL else ARREARS_LIMIT
        passed = bool(1 / limit <= value <= limit or by_chance)
        yield Check(
            CALIBRATION,
            group,
            passed,
            value,
            limit,
            months,
            len(rows),
            len(by_loan),
            actual / size,
            expected / size,
        )


def _today(model: Landmark, past: Past, experience: Experience) -> Iterator[Check]:
    """A model can fit the past and still run wild on today's loans, which are older than any that it saw."""
    loans, rolling = experience.latest, Landmark.of_roll_rates(model.form, experience.recent_roll_rates)
    own, plain = (cohort_pds(each, past, loans, 12) for each in (model, rolling))
    weight = loans["_weight"].to_numpy()
    for group, rows in _groups(model, loans):
        # A few defaults are added to each side, so that a handful of loans cannot fail a model.
        expected, rolled = (weight[rows] @ pds[rows] for pds in (own, plain))
        value, size = (expected + 3) / (rolled + 3), weight[rows].sum()
        passed = bool(1 / _TODAY_LIMIT <= value <= _TODAY_LIMIT)
        yield Check(
            TODAY, group, passed, value, _TODAY_LIMIT, 12, len(rows), 0, rolled / size, expected / size
        )
