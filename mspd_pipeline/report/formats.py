"""Numbers and names as the pages show them. A missing value is always a dash."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mspd_pipeline.domain.states import LIVE_STATES, TRANSITIONS

Format = Callable[[Any], str]
MISSING = "–"
MODEL_NAMES = {"actual": "Actual", "markov": "Markov", "beta": "Beta", "mlr": "MLR"}
STATUS_NAMES = {"attention": "Attention", "not_evaluated": "Not evaluated", "passed": "Passed"}
MODEL_PHRASES = {"markov": "the Markov chain", "beta": "beta regression", "mlr": "the one-month logit"}
# In the tables of forecasts and backtests, "mlr" is the forecast model and not the study's one-month logit.
FORECAST_NAMES = {
    "mlr": "Forecast model",
    "roll_rates": "Roll rates",
    "scorecard": "Scorecard",
    "boosted_trees": "Boosted trees",
    "markov": "Markov",
    "beta": "Beta",
}
_NEGATIVE_ZERO = re.compile(r"^-(?=[0.]*%?$)")
_MULTIPLES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))


@dataclass(frozen=True)
class Numeric:
    """How a number is written, and the format that a spreadsheet gives it."""

    write: Callable[[float], str]
    in_excel: str = "General"

    def __call__(self, value: Any) -> str:
        if pd.isna(value) or math.isinf(value):
            return MISSING
        return _NEGATIVE_ZERO.sub("", self.write(value)).replace("-", "−")


def fixed(places: int) -> Numeric:
    return Numeric(lambda value: f"{value:,.{places}f}", f"#,##{0:.{places}f}")


def percent(places: int) -> Numeric:
    return Numeric(lambda value: f"{value:.{places}%}", f"{0:.{places}%}")


def _significant(value: float, digits: int) -> str:
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.1e}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


count = fixed(0)
number = Numeric(lambda value: f"{value:,.0f}" if value == round(value) < 1e12 else _significant(value, 3))
rate = Numeric(lambda value: f"{_significant(100 * value, 3)}%")
p_value = Numeric(lambda value: "<0.001" if value < 0.001 else f"{value:.3f}")
amount = Numeric(lambda value: f"{value:,.{2 if 0.005 <= abs(value) < 100 else 0}f}", "#,##0.00")
change = Numeric(lambda value: f"{value:+.1%}" if abs(value) >= 0.001 else f"{100 * value:+.1g}%")


def signed(value: float) -> str:
    return "+" * bool(value > 0) + amount(value)


def brief(value: float, digits: int = 3) -> str:
    """An amount for a figure's margin, such as 19.5m."""
    size, suffix = next((pair for pair in _MULTIPLES if abs(value) >= pair[0]), (1, ""))
    return f"{float(f'{value / size:.{digits}g}'):g}{suffix}".replace("-", "−")


def share(value: float) -> str:
    """For a sentence, where 0% would hide a small share."""
    return "none" if value == 0 else "under 1%" if value < 0.01 else f"{value:.0%}"


def counted(number: float, thing: str) -> str:
    return f"{count(number)} {thing}{'s' * bool(number != 1)}"


def in_words(names: Mapping[str, str]) -> Format:
    """A code that has no name stands for itself."""
    return lambda code: names.get(code) or text(code).replace("_", " ").capitalize()


def text(value: Any) -> str:
    return MISSING if pd.isna(value) else str(value)


def yes_no(value: Any) -> str:
    return MISSING if pd.isna(value) else "yes" if value else "no"


def model_name(model: str) -> str:
    return MODEL_NAMES.get(model, model)


def model_of(key: str) -> str:
    """A logit goes by its starting state, and a beta regression by its transition."""
    return f"MLR from {key}" if key in LIVE_STATES else f"Beta {arrow(key)}" if key in TRANSITIONS else key


def set_name(split: str) -> str:
    return "training" if split == "train" else split


def arrow(transition: str) -> str:
    return "→".join(transition)


def file_name(path: str) -> str:
    """Without the folders, which say nothing to a reader on another machine."""
    return re.split(r"[/\\]", path)[-1]


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
