"""Macro scenarios as a forecast takes them, and the names that mspd gives its own."""

from dataclasses import dataclass

DEFAULT_PATH = "base"  # stands in where the user gives none
WEIGHTED = "weighted"  # the probability-weighted mean of the others


@dataclass(frozen=True)
class WeightedScenario:
    name: str
    weight: float
    values: dict[str, list[float]]  # each series, month by month from the one after the panel's last


NO_SCENARIO = WeightedScenario(DEFAULT_PATH, 1.0, {})


@dataclass(frozen=True)
class Outlook:
    scenarios: list[WeightedScenario]
    notes: list[str]
    warnings: list[str]
