"""The three small figures that open the report: the provision, its backtest and its movement."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.report.figures.sheet import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    SKY,
    Sheet,
    Style,
    shorten,
    swatch,
)
from mspd_pipeline.report.formats import FORECAST_NAMES, brief, fixed, percent
from mspd_pipeline.report.waterfall import Waterfall

_STAGE_COLOURS = {1: SKY, 2: ORANGE, 3: RED}
_STAGE_NAMES = {1: "1: sound", 2: "2: worse", 3: "3: default"}
_RIVALS = ["mlr", "roll_rates", "scorecard", "boosted_trees"]
_MOST_SCENARIOS = 6
_WIDTH, _DPI, _PLOT_HEIGHT = 3.9, 190, 1.6


def _card(
    title: str, names: Sequence[str], figures: Sequence[str], key: dict[str, Style], height: float
) -> tuple[Sheet, Axes]:
    """One row for each name, from the top, with its figure in the right margin."""
    left = 0.2 + 0.062 * max(map(len, names))
    sheet = Sheet(title, [""], key, row_height=height, left=left, right=0.62, width=_WIDTH, dpi=_DPI)
    [axes] = sheet.axes
    axes.set_yticks(range(len(names)), names, color=INK)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.spines["left"].set_visible(False)
    axes.grid(False)
    margin = 1 + 0.57 / (_WIDTH - left - 0.62)
    for place, figure in enumerate(figures):
        axes.text(margin, place, figure, transform=axes.get_yaxis_transform(), ha="right", va="center")
    return sheet, axes


def allowance(stages: pd.DataFrame, intervals: pd.DataFrame) -> Sheet | None:
    """The ECL by scenario and stage. Without one, the 12-month PD by scenario."""
    has_ecl = stages["ecl"].max() > 0
    measure, show = ("ecl", brief) if has_ecl else ("pd_12m", percent(2))
    if not has_ecl:
        total = stages.groupby("scenario")["performing"].transform("sum")
        stages = stages.assign(pd_12m=stages["pd_12m"] * stages["performing"] / total)
    if not stages[measure].max() > 0:
        return None
    scenarios = [name for name in stages["scenario"].unique() if name != WEIGHTED]
    shown = [WEIGHTED, *(scenarios[:_MOST_SCENARIOS] if len(scenarios) > 1 else [])]
    parts = (
        stages.pivot(index="scenario", columns="stage", values=measure).loc[shown].dropna(axis=1, how="all")
    )
    parts, weights = parts.fillna(0), stages.groupby("scenario")["weight"].first()
    names = [
        "Weighted" if shown[1:] else "The book",
        *(f"{shorten(n, 14)}, {weights[n]:.0%}" for n in shown[1:]),
    ]
    ends = (
        intervals.loc[intervals["measure"] == measure, ["low", "high"]].dropna()
        if len(intervals)
        else intervals
    )
    key = {_STAGE_NAMES[stage]: swatch(_STAGE_COLOURS[stage]) for stage in parts}
    title = f"{'ECL' if has_ecl else '12-month PD'} by stage" + ", with 95% interval" * len(ends)
    sheet, axes = _card(title, names, list(map(show, parts.sum(axis=1))), key, _PLOT_HEIGHT - 0.2)
    starts, thickness = parts.cumsum(axis=1) - parts, min(0.62, 0.25 * len(shown))
    for stage in parts:
        axes.barh(range(len(shown)), parts[stage], thickness, starts[stage], color=_STAGE_COLOURS[stage])
    for interval in ends.to_numpy():
        axes.plot(interval, [0, 0], color=INK, marker="|", markersize=8)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: brief(x) if has_ecl else f"{100 * x:.3g}%"))
    return sheet


def backtest_verdict(verdicts: pd.DataFrame, results: pd.DataFrame) -> Sheet | None:
    cutoff = verdicts["cutoff"].iloc[-1]
    rows = results[results["cutoff"] == cutoff].query(
        "by == 'overall' and path == 'realised' and horizon == 12"
    )
    rows = rows.set_index("model").reindex(_RIVALS).dropna(subset="actual_over_expected")
    rows = rows[np.isfinite(rows["high"])]
    if rows.empty:
        return None
    names = [FORECAST_NAMES[model] for model in rows.index]
    title = f"Defaults in the year from {cutoff}"
    sheet, axes = _card(title, names, list(map(fixed(5), rows["brier"])), {}, _PLOT_HEIGHT - 0.15)
    box, places = axes.get_position(), np.arange(len(rows))
    for x, side, words in (
        (0.03, "left", "Actual over expected: 1 is right"),
        (0.987, "right", "Brier score: lower is better"),
    ):
        sheet.figure.text(x, box.y1, words, va="bottom", ha=side, color=GREY, size=7.5)
    colours = [BLUE if model == "mlr" else GREY for model in rows.index]
    axes.axvline(1, color=INK, linewidth=0.8)
    axes.hlines(places, rows["low"], rows["high"], color=colours, linewidth=1.6)
    axes.scatter(rows["actual_over_expected"], places, 26, colours, zorder=3)
    axes.set_xlim(min(rows["low"].min(), 0.8) - 0.05, max(rows["high"].max(), 1.2) + 0.05)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return sheet


def allowance_movement(movement: pd.DataFrame) -> Sheet | None:
    waterfall = Waterfall.of(movement)
    if waterfall is None or not waterfall.steps:
        return None
    sizes = np.array([step.ecl for step in waterfall.steps])
    levels = waterfall.opening + np.append(0, sizes.cumsum())
    names = ["Opening", *(step.name for step in waterfall.steps), "Closing"]
    figures = [
        brief(waterfall.opening),
        *("+" * (x > 0) + brief(x) for x in sizes.tolist()),
        brief(waterfall.closing),
    ]
    title, height = f"ECL since {waterfall.opening_month}", max(_PLOT_HEIGHT, 0.15 * len(names))
    sheet, axes = _card(title, names, figures, {}, height)

    # A month's steps are small beside the allowance, so the scale may start above 0, with broken bars.
    reach = np.ptp(levels)
    start, ends = max(0, levels.min() - 0.3 * reach), [0, len(names) - 1]
    axes.barh(ends, levels[[0, -1]] - start, 0.7, start, color=BLUE)
    colours = np.where(sizes > 0, RED, GREEN).tolist()
    axes.barh(np.arange(len(sizes)) + 1, sizes, 0.7, levels[:-1], color=colours)
    axes.vlines(
        levels, np.arange(len(levels)) - 0.35, np.arange(len(levels)) + 1.35, color=INK, linewidth=0.5
    )
    for place in ends if start else []:
        axes.plot(
            start + reach * np.array([0.08, 0.14]), [place + 0.5, place - 0.5], color="white", linewidth=2.5
        )
    axes.set_xlim(start, levels.max() + 0.03 * reach)
    digits = int(np.clip(np.log10(levels.max() / reach) + 3, 3, 6)) if start else 3
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: brief(x, digits)))
    return sheet
