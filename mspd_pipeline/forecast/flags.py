"""Reasons to doubt a forecast: inputs that the model never saw, and macro effects of the wrong sign."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.model.economy import usual_sign
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.forecast.paths import MacroPath
from mspd_pipeline.models.terms.design import Category, Design, Number
from mspd_pipeline.models.terms.profiles import numbers

_DOWNSIDE = re.compile("down|advers|sever|stress|pessim|worst|recess|bad", re.IGNORECASE)
_MONTHS_COMPARED = 36
_NOTICEABLE_LOG_ODDS = 0.005


def unfamiliar(design: Design, frame: pd.DataFrame) -> Iterator[tuple[str, str, int]]:
    """The input, what is unfamiliar about it, and in how many rows."""
    for block in design.blocks:
        if isinstance(block, Category):
            for level, count in block.unseen(frame[block.column]).items():
                yield block.column, f'has the level "{level}", which training never saw', count
        else:
            values = numbers(frame[block.column])
            if outside := int(((values < block.minimum) | (values > block.maximum)).sum()):
                yield (
                    block.column,
                    f"is outside the training range, {block.minimum:.4g} to {block.maximum:.4g}",
                    outside,
                )


def macro_effects(model: Landmark) -> pd.DataFrame:
    """What a lasting rise in each macro term does to the log-odds of default, and whether that is usual."""
    economy, rows = model.form.macro, []
    effects = economy.slopes(model.macro_coefficients()[0])
    if economy.lag_weights is not None:
        effects = effects * economy.lag_weights.sum(axis=1)
    for block, span in zip(economy.design.blocks, economy.design.spans.values(), strict=True):
        if isinstance(block, Number) and not block.knots:
            per_deviation = effects[span.start - 1]
            usual = usual_sign(block.column) * np.sign(per_deviation)
            sign = {1: "as expected", -1: "unexpected", 0: "no expectation"}[int(usual)]
            rows.append((block.term, per_deviation / block.scale, per_deviation, sign))
    return pd.DataFrame(rows, columns=["term", "log_odds_per_unit", "log_odds_per_deviation", "sign"])


def wrong_signs(
    model: Landmark, paths: Sequence[MacroPath], month: int, pd_12m: dict[str, float]
) -> Iterator[str]:
    """A sentence for each way in which a downside looks better than the base."""
    base = max(paths, key=lambda path: (path.name.lower().startswith("base"), path.weight))
    economy = model.form.macro

    def log_odds(path: MacroPath) -> np.ndarray:
        ahead = economy.parts(path.monthly)[:, month - path.monthly.index[0] :][:, :_MONTHS_COMPARED]
        return economy.slopes(model.macro_coefficients()[0]) * ahead.mean(axis=1)

    effects = macro_effects(model)
    for term in effects.loc[effects["sign"] == "unexpected", "term"]:
        yield f"The effect of {term} has an unexpected sign: through it, a worse economy lowers the PD."
    for path in (path for path in paths if path is not base and _DOWNSIDE.search(path.name)):
        if pd_12m[path.name] < pd_12m[base.name]:
            yield f'The scenario "{path.name}" has a lower 12-month PD than "{base.name}".'
        shift = log_odds(path) - log_odds(base)
        for term, span in economy.design.spans.items():
            if shift[span.start - 1 : span.stop - 1].sum() < -_NOTICEABLE_LOG_ODDS:
                yield f'Through {term}, the scenario "{path.name}" looks better than "{base.name}".'
