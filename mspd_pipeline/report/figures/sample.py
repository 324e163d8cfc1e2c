"""Figures of the sample: whether it stands for the book, and how long loans stay in a state."""

import numpy as np
import pandas as pd

from mspd_pipeline.report import formats
from mspd_pipeline.report.figures.sheet import (
    GREEN,
    GREY,
    INK,
    MODEL_STYLES,
    RED,
    SKY,
    Sheet,
    Style,
    as_percent,
    by_transition,
    calendar,
    horizons,
    say_empty,
    swatch,
)

_SETS: dict[str, tuple[str, Style]] = {
    "book": ("Book", {"color": INK, "linewidth": 2.6}),
    "sample": ("Sample", {"color": SKY, "linewidth": 1.1}),
    "train": ("Training", {"color": GREEN, "linewidth": 1.1}),
    "validation": ("Validation", {"color": RED, "linewidth": 1.1, "linestyle": (0, (4, 1.5))}),
}
_GEOMETRIC: Style = {"color": INK, "linewidth": 0.9, "linestyle": ":"}
_MOST_BARS = 48


def default_rates(rates: pd.DataFrame, errors: pd.DataFrame) -> Sheet:
    mae = {row.set: f", MAE {formats.rate(row.mae)}" for row in errors.itertuples()}
    key = {label + mae.get(name, ""): style for name, (label, style) in _SETS.items()}
    sheet = Sheet("12-month default rate of performing loans", [""], key, row_height=2.6)
    [axes] = sheet.axes
    months = calendar(axes, rates["month"], 9)
    for name, (_, style) in _SETS.items():
        axes.plot(months, rates[name], **style, marker="o" if len(rates) == 1 else "")
    axes.set_ylim(bottom=0)
    as_percent(axes.yaxis)
    return sheet


def sojourn_times(times: pd.DataFrame) -> Sheet:
    moves = by_transition(times)
    chain = MODEL_STYLES["markov"]
    key = {
        "Actual": swatch(GREY, 0.6),
        "Markov, on the spells at risk": chain,
        "Markov, geometric": _GEOMETRIC,
    }
    sheet = Sheet("Sojourn times", list(moves), key, "Months in the state", "Share of moves, per month")
    for axes, rows in zip(sheet.axes, moves.values(), strict=True):
        if not (total := rows["count"].sum()):
            say_empty(axes, "Never seen")
            continue
        longest = int(rows.loc[rows["count"] > 0, "months"].max())
        edges = np.arange(0, longest + (width := -(-longest // _MOST_BARS)), width) + 0.5
        shares = np.histogram(rows["months"], edges, weights=rows["count"])[0] / total / width
        axes.fill_between(edges, [*shares, 0], step="post", color=GREY, alpha=0.6, linewidth=0)
        axes.plot(rows["months"], rows["expected"] / total, **chain)
        axes.plot(rows["months"], rows["geometric_share"], **_GEOMETRIC)
        axes.set_ylim(bottom=0)
        horizons(axes, longest)
        as_percent(axes.yaxis)
    return sheet
