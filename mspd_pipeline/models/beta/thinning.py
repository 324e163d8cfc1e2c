"""The largest beta regression that a transition's months can support, down to none at all."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mspd_pipeline.domain.terms import NO_INTERCEPT, parse_terms
from mspd_pipeline.models.beta.links import mean_link
from mspd_pipeline.models.beta.regression import BetaFit, fit_beta, redundant_term
from mspd_pipeline.models.beta.solver import NotConverged
from mspd_pipeline.models.terms.frames import design_for

RATE = "rate"
MONTHS_PER_COEFFICIENT = 5
EVENTS_PER_COEFFICIENT = 10
MAX_ADJUSTED_SHARE = 0.5
MAX_OVERSTATEMENT = 0.2
POOLED = "so the pooled rate stands in for the regression."


def is_boundary(months: pd.DataFrame) -> pd.Series:
    """The months whose rate is exactly 0 or 1."""
    return (months["count"] == 0) | (months["count"] == months["at_risk"])


def fit_supported(
    rates: pd.DataFrame, mean: Sequence[str], precision: Sequence[str], link: str
) -> tuple[BetaFit | None, list[str]]:
    """The fit, or None where only the pooled rate is safe, and a sentence for each thing given up."""
    mean_link(link)
    count, at_risk = int(rates["count"].sum()), int(rates["at_risk"].sum())
    if not at_risk:
        return None, ["No loan was at risk of this transition, so its rate is 0."]
    if count in (0, at_risk):
        return None, [
            f"This transition {'always' if count else 'never'} occurs, so its rate is {count // at_risk}."
        ]
    adjusted = int(is_boundary(rates).sum())
    if adjusted > MAX_ADJUSTED_SHARE * len(rates):
        return None, [f"The rate is exactly 0 or 1 in {adjusted} of {len(rates)} months, {POOLED}"]
    events = min(count, at_risk - count)
    room = min(len(rates) // MONTHS_PER_COEFFICIENT, events // EVENTS_PER_COEFFICIENT)
    evidence = f"{len(rates)} months and {events:,} events"
    if room < 2:
        return None, [f"{evidence} are too few, {POOLED}"]

    terms = _Terms(rates, mean, precision, link)
    terms.drop_redundant()
    while terms.size > room:
        terms.drop_weakest(f"{evidence} support only {room} coefficients")
    while True:
        try:
            fit = fit_beta(rates, RATE, terms.parts["mean"], terms.parts["precision"], link)
            break
        except NotConverged:
            if not any(terms.parts.values()):
                return None, [f"The regression did not converge even without terms, {POOLED}"]
            terms.drop_weakest("the regression did not converge")

    expected = float(fit.fittedvalues.to_numpy() @ rates["at_risk"].to_numpy())
    excess = (expected if events == count else at_risk - expected) / events - 1
    if adjusted and excess > MAX_OVERSTATEMENT:
        return None, [f"With rates of 0 or 1 adjusted, the fit gave {excess:.0%} too many events, {POOLED}"]
    return fit, terms.notes()


class _Terms:
    """The terms still in the model, and why the others left."""

    def __init__(self, rates: pd.DataFrame, mean: Sequence[str], precision: Sequence[str], link: str) -> None:
        self.rates = rates
        self.linear_rates = mean_link(link)(rates[RATE].to_numpy())
        self.parts = {"mean": _spelled_out(mean), "precision": _spelled_out(precision)}
        self.left_out: dict[str, list[str]] = {}
        self.intercepts_restored: list[str] = []

    @property
    def size(self) -> int:
        return sum(len(design_for(self.rates, texts).names) for texts in self.parts.values())

    def drop_redundant(self) -> None:
        for part in self.parts:
            while True:
                design = design_for(self.rates, self.parts[part])
                redundant = redundant_term(design, design.matrix(self.rates).T)
                if redundant is None:
                    break
                self._drop(part, redundant[0], f"each {redundant[1]}")

    def drop_weakest(self, reason: str) -> None:
        """Precision terms go first, from the last; then the mean term that alone explains the least."""
        precision, mean = (
            [text for text in self.parts[part] if text != NO_INTERCEPT] for part in ("precision", "mean")
        )
        if precision:
            self._drop("precision", precision[-1], reason)
        else:
            self._drop("mean", max(mean, key=self._unexplained), reason)
        self.drop_redundant()  # a restored intercept can be collinear with the terms that remain

    def notes(self) -> list[str]:
        return [
            f"Left out because {reason}: {', '.join(terms)}." for reason, terms in self.left_out.items()
        ] + [
            f"The {part} has an intercept again, because it lost a term." for part in self.intercepts_restored
        ]

    def _unexplained(self, term: str) -> float:
        basis = np.linalg.qr(design_for(self.rates, [term]).matrix(self.rates).T).Q
        return float(np.sum((self.linear_rates - basis @ (basis.T @ self.linear_rates)) ** 2))

    def _drop(self, part: str, term: str, reason: str) -> None:
        if NO_INTERCEPT in self.parts[part]:
            self.intercepts_restored.append(part)
        self.parts[part] = [text for text in self.parts[part] if text not in (term, NO_INTERCEPT)]
        self.left_out.setdefault(reason, []).append(term if part == "mean" else f"{term} (precision)")


def _spelled_out(texts: Sequence[str]) -> list[str]:
    """Terms as a design names them. A model with no terms keeps its intercept."""
    terms, intercept = parse_terms(texts)
    return [str(term) for term in terms] + [NO_INTERCEPT] * (bool(terms) and not intercept)
