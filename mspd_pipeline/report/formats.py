"""Numbers and names as the pages show them. A missing value is always a dash."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from mspd_pipeline.domain.states import LIVE_STATES, TRANSITIONS

Format = Callable[[Any], str]
MISSING = "–"
MODEL_NAMES = {"actual": "Actual", "markov": "Markov", "beta": "Beta", "mlr": "MLR"}
STATUS_NAMES = {"attention": "Attention", "not_evaluated": "Not evaluated", "passed": "Passed"}
MODEL_PHRASES = {"markov": "the Markov chain", "beta": "beta regression", "mlr": "the MLR"}


def _numeric(write: Callable[[float], str]) -> Format:
    def formatted(value: Any) -> str:
        if pd.isna(value) or math.isinf(value):
            return MISSING
        return re.sub(r"^-(?=[0.]*%?$)", "", write(value)).replace("-", "−")

    return formatted


def fixed(places: int) -> Format:
    return _numeric(lambda value: f"{value:,.{places}f}")


def percent(places: int) -> Format:
    return _numeric(lambda value: f"{value:.{places}%}")


def _significant(value: float, digits: int) -> str:
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.1e}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


count = fixed(0)
number = _numeric(lambda value: f"{value:,.0f}" if value == round(value) < 1e12 else _significant(value, 3))
rate = _numeric(lambda value: f"{_significant(100 * value, 3)}%")
p_value = _numeric(lambda value: "<0.001" if value < 0.001 else f"{value:.3f}")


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
