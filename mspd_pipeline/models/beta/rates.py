"""One transition's monthly rate: a beta regression where the months allow it, else the pooled rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import describe_months
from mspd_pipeline.domain.terms import NO_INTERCEPT
from mspd_pipeline.models.beta.links import LINKS
from mspd_pipeline.models.beta.regression import BetaFit, fit_beta
from mspd_pipeline.models.beta.solver import NotConverged
from mspd_pipeline.models.beta.thinning import RATE, fit_supported, is_boundary
from mspd_pipeline.models.terms.design import Design

# The usual 4/n alone flags several months of any long series, and crisis months are worth keeping.
INFLUENTIAL_DISTANCE = 0.2


@dataclass(frozen=True)
class RateModel:
    """`after` predicts, or the pooled rate where it is None. `before` was fitted on every month."""

    before: BetaFit | None
    after: BetaFit | None
    dropped_months: list[int]
    adjusted_months: int
    count: int
    at_risk: int
    notes: list[str]

    @property
    def pooled_rate(self) -> float:
        """Over all months but those that the user listed."""
        return self.count / self.at_risk if self.at_risk else 0.0

    def predict(self, frame: pd.DataFrame) -> NDArray[np.float64]:
        if self.after is None:
            return np.full(len(frame), self.pooled_rate)
        return self.after.predict(frame).to_numpy(copy=True)

    def draw(self, frame: pd.DataFrame, rng: np.random.Generator, draws: int) -> NDArray[np.float64]:
        """Rates shaped (draws, rows), varying with the uncertainty of the coefficients or the pooled rate."""
        if self.after is not None:
            return self.after.draw_means(frame, rng, draws)
        if self.count in (0, self.at_risk):
            return np.full((draws, len(frame)), self.pooled_rate)
        return np.repeat(rng.beta(self.count, self.at_risk - self.count, (draws, 1)), len(frame), axis=1)

    def to_json(self) -> dict[str, Any]:
        fits = {"before": self.before, "after": self.after}
        return vars(self) | {name: fit and fit.to_json() for name, fit in fits.items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "RateModel":
        fits = {name: stored[name] and BetaFit.from_json(stored[name]) for name in ("before", "after")}
        return cls(**{**stored, **fits})


def rates_frame(months: pd.DataFrame) -> pd.DataFrame:
    """The months with loans at risk, and their `rate`: (count + 0.5) / (at_risk + 1) in place of 0 or 1."""
    usable = months[months["at_risk"] > 0].sort_index()
    count, at_risk = usable["count"].astype(float), usable["at_risk"].astype(float)
    return usable.assign(**{RATE: (count / at_risk).mask(is_boundary(usable), (count + 0.5) / (at_risk + 1))})


def fit_rate_model(
    months: pd.DataFrame,
    mean: Sequence[str],
    precision: Sequence[str],
    link: str,
    drop_months: Sequence[int] | None,
    max_dropped: int = 3,
) -> RateModel:
    """Fit training months, indexed by month number, with `count`, `at_risk` and the inputs.

    The months in `drop_months` are left out. With None, up to `max_dropped` influential ones are.
    """
    rates = rates_frame(months)
    before, notes = fit_supported(rates, mean, precision, link)
    after, pooled = before, rates
    dropped: list[int] = []
    if drop_months is not None:
        dropped = sorted({int(month) for month in drop_months if month in rates.index})
        if dropped:
            pooled = rates.drop(dropped)
            if pooled.empty:
                raise InputError("The months listed to be left out are all the months there are. List fewer.")
            after, notes = fit_supported(pooled, mean, precision, link)
            notes.append(f"Left out as listed in the settings: {describe_months(dropped)}.")
        if absent := set(drop_months) - set(dropped):
            notes.append(
                f"Listed to be left out, but not among the months fitted: {describe_months(absent)}."
            )
    elif before is not None and (influential := _influential(before, max_dropped)):
        named = f"{describe_months(influential)} (Cook's distance above {_threshold(before):.2g})"
        refit, given_up = fit_supported(rates.drop(influential), *_terms(before), link)
        if refit is None or given_up:
            notes.append(f"Influential, but kept because the other months cannot support the model: {named}.")
        else:
            after, dropped = refit, influential
            notes.append(f"Left out as influential: {named}.")

    adjusted = int(is_boundary(rates.drop(dropped)).sum()) if after is not None else 0
    if adjusted:
        notes.append(
            f"A rate of exactly 0 or 1 became (count + 0.5) / (at risk + 1) in {adjusted} of the months."
        )
    count, at_risk = int(pooled["count"].sum()), int(pooled["at_risk"].sum())
    return RateModel(before, after, dropped, adjusted, count, at_risk, notes)


def compare_forms(months: pd.DataFrame, model: RateModel) -> pd.DataFrame:
    """AIC by link and dispersion, on the model's final terms and months. NaN where a form does not converge.

    A model without precision terms has no variable forms, and a pooled rate has no forms at all.
    """
    rows = []
    if (fit := model.after) is not None:
        rates = rates_frame(months).loc[fit.observed.index]
        mean, precision = _terms(fit)
        forms = {"fixed": [], "variable": precision} if precision else {"fixed": []}
        for link in LINKS:
            for dispersion, terms in forms.items():
                try:
                    aic = fit_beta(rates, RATE, mean, terms, link).aic
                except NotConverged:
                    aic = np.nan
                rows.append((link, dispersion, aic, link == fit.link and terms == precision))
    table = pd.DataFrame(rows, columns=["link", "dispersion", "aic", "chosen"])
    return table.astype({"link": str, "dispersion": str, "aic": float, "chosen": bool})


def _threshold(fit: BetaFit) -> float:
    return max(INFLUENTIAL_DISTANCE, 4 / fit.nobs)


def _influential(fit: BetaFit, at_most: int) -> list[int]:
    largest = fit.cooks_distance.nlargest(at_most)
    return sorted(int(month) for month in largest.index[largest > _threshold(fit)])


def _terms(fit: BetaFit) -> tuple[list[str], list[str]]:
    def texts(design: Design) -> list[str]:
        return design.terms + [NO_INTERCEPT] * (not design.intercept)

    return texts(fit.mean_design), texts(fit.precision_design)
