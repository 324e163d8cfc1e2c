"""Figures of the forecast, its backtests and its monitoring."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy.special import pdtrik

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.report.figures.sheet import (
    BLUE,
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
    other_styles,
    points,
    say_empty,
    shorten,
    swatch,
)
from mspd_pipeline.report.formats import FORECAST_NAMES, counted

_MOST_SERIES, _MOST_SEGMENTS, _MOST_GROUPINGS = 12, 8, 6
_BACKTESTED = {
    "mlr": (BLUE, "o"),
    "roll_rates": (GREEN, "^"),
    "scorecard": (SKY, "v"),
    "boosted_trees": (RED, "h"),
    "markov": (MODEL_STYLES["markov"]["color"], "s"),
    "beta": (MODEL_STYLES["beta"]["color"], "D"),
}


def scenario_paths(paths: pd.DataFrame) -> Sheet:
    series, styles = list(paths["series"].unique()), other_styles(list(paths["scenario"].unique()))
    title = "Macro scenarios" + f": the first {_MOST_SERIES} series" * (len(series) > _MOST_SERIES)
    shared = "All scenarios"
    key = styles | {shared: {"color": INK}} if len(styles) > 1 else styles
    sheet = Sheet(title, series[:_MOST_SERIES], key, row_height=1.35, left=0.65)
    values = paths.pivot(index="month", columns=["series", "scenario"], values="value")
    for axes, name in zip(sheet.axes, series, strict=False):
        months, own = calendar(axes, values.index.to_series(), 4), values[name]
        for scenario in own:
            axes.plot(months, own[scenario].to_numpy(), **styles[scenario])
        if len(styles) > 1:
            agreed = own.max(axis=1).where(own.max(axis=1) == own.min(axis=1))
            axes.plot(months, agreed.to_numpy(), color=INK, linewidth=1.6)
        if own.abs().max(axis=None) < 1:
            as_percent(axes.yaxis)
    return sheet


def forecast_curves(curves: pd.DataFrame) -> Sheet | None:
    if not curves["cumulative_pd"].max() > 0:
        return None
    names = [name for name in curves["scenario"].unique() if name != WEIGHTED]
    scenarios = other_styles(names if len(names) > 1 else [])
    lines: dict[str, tuple[str, str, Style]] = {
        f"Forecast model, {name}": ("mlr", name, style | {"linewidth": 1})
        for name, style in scenarios.items()
    }
    for model in ("markov", "beta", "mlr"):
        lines[FORECAST_NAMES[model] + ", weighted" * bool(scenarios)] = (model, WEIGHTED, MODEL_STYLES[model])
    key = {label: style for label, (_, _, style) in lines.items()}
    panels = {"marginal_pd": "Marginal PD", "cumulative_pd": "Cumulative PD"}
    title = "Forecast of first defaults among today's performing loans"
    sheet = Sheet(title, list(panels.values()), key, "Months ahead", row_height=2.4, left=0.65)
    groups = dict(list(curves.groupby(["model", "scenario"])))
    for axes, column in zip(sheet.axes, panels, strict=True):
        for model, scenario, style in lines.values():
            axes.plot(groups[model, scenario]["horizon"], groups[model, scenario][column], **style)
        horizons(axes, curves["horizon"].max())
        axes.set_ylim(bottom=0)
        as_percent(axes.yaxis)
    return sheet


def segment_curves(curves: pd.DataFrame) -> Sheet | None:
    weighted = curves[curves["scenario"] == WEIGHTED].dropna(subset="cumulative_pd")
    groupings = dict(list(weighted.groupby("by", sort=False))[:_MOST_GROUPINGS])
    if not groupings:
        return None
    panels = [f"By {name}" for name in groupings]
    sheet = Sheet("Cumulative PD by segment", panels, {}, "Months ahead", columns=1, left=0.65)
    for axes, rows in zip(sheet.axes, groupings.values(), strict=True):
        sizes = rows.groupby("segment")["loans"].first()
        styles = other_styles(sorted(sizes.nlargest(_MOST_SEGMENTS).index))
        for segment, style in styles.items():
            own, label = (
                rows[rows["segment"] == segment],
                f" {shorten(segment, 20)} ({counted(sizes[segment], 'loan')})",
            )
            axes.plot(own["horizon"], own["cumulative_pd"], **style, label=label)
        box = axes.get_position()
        axes.set_position((box.x0, box.y0, box.width * 0.68, box.height))
        heading = f"The largest {len(styles)} of {len(sizes)}" if len(sizes) > len(styles) else None
        axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False, title=heading)
        horizons(axes, rows["horizon"].max(), 10)
        axes.set_ylim(bottom=0)
        as_percent(axes.yaxis)
    return sheet


def backtest(results: pd.DataFrame) -> Sheet | None:
    overall = results.query("by == 'overall'").dropna(subset="actual_over_expected")
    overall = overall[np.isfinite(overall["high"])]
    if overall.empty:
        return None
    cutoffs, spans = sorted(overall["cutoff"].unique()), sorted(overall["horizon"].unique())
    models = [model for model in _BACKTESTED if model in set(overall["model"])]
    key = {FORECAST_NAMES[model]: points(*_BACKTESTED[model]) for model in models}
    key |= {"Realised macro path": points(GREY), "Default macro path": points(GREY, filled=False)}
    title, panels = "Backtest: actual over expected defaults", [f"{span} months" for span in spans]
    sheet = Sheet(
        title, panels, key, "Actual over expected", row_height=0.3 + 0.22 * len(models) * len(cutoffs)
    )
    for axes, span in zip(sheet.axes, spans, strict=True):
        axes.axvline(1, color=INK, linewidth=0.8)
        for (model, path), rows in overall[overall["horizon"] == span].groupby(["model", "path"]):
            offset = (models.index(model) + (0.3 if path == "realised" else 0.7)) / len(models) - 0.5
            places, (colour, marker) = rows["cutoff"].map(cutoffs.index) + 0.9 * offset, _BACKTESTED[model]
            axes.hlines(places, rows["low"], rows["high"], color=colour, linewidth=1)
            style = points(colour, marker, path == "realised")
            axes.plot(rows["actual_over_expected"], places, **style)
        axes.set_yticks(range(len(cutoffs)), cutoffs if axes is sheet.axes[0] else [""] * len(cutoffs))
        axes.set_ylim(len(cutoffs) - 0.5, -0.5)
        axes.set_xlim(min(overall["low"].min(), 1) - 0.05, max(overall["high"].max(), 1) + 0.05)
        axes.grid(False)
        axes.hlines(np.arange(1, len(cutoffs)) - 0.5, *axes.get_xlim(), color=GREY, linewidth=0.4)
    return sheet


def monitoring_rates(rates: pd.DataFrame) -> Sheet:
    rows = by_transition(rates)["P→D"]
    key = {"Actual": points(INK), "One-month logit": {"color": BLUE}, "95% Poisson range": swatch(BLUE, 0.18)}
    title = "Defaults in the sample since the fit"
    sheet = Sheet(title, [""], key, "Month in which the transition starts", "Defaults", row_height=1.6)
    [axes] = sheet.axes
    if not rows["at_risk"].sum():
        say_empty(axes, "No loan at risk")
        return sheet
    months, expected = calendar(axes, rows["month"], 8), (rows["mlr"] * rows["at_risk"]).to_numpy()
    low, high = (np.ceil(pdtrik(tail, expected)) for tail in (0.025, 0.975))
    axes.bar(months, high - low, 0.5, low, color=BLUE, alpha=0.18)
    axes.hlines(expected, months - 0.25, months + 0.25, color=BLUE)
    axes.plot(months, rows["count"], **points(INK), clip_on=False)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    axes.set_ylim(bottom=0)
    return sheet


def monitoring(measures: pd.DataFrame) -> Sheet | None:
    """The input PSIs and the moves in PD and ECL. Actual against expected has its own figure."""
    rows = measures[measures["check"].isin(["inputs_are_stable", "pd_move", "ecl_move"])].dropna(
        subset="value"
    )
    if rows.empty:
        return None
    key = {"Within the threshold": swatch(GREY), "Beyond it": swatch(RED)}
    title, height = "Monitoring measures against their thresholds", 0.3 + 0.19 * len(rows)
    sheet = Sheet(title, [""], key, "Size, as a share of the threshold", row_height=height, left=3.1)
    [axes], shares = sheet.axes, (rows["value"].abs() / rows["threshold"]).to_numpy()
    axes.hlines(range(len(rows)), 0, shares, color=np.where(shares > 1, RED, GREY).tolist(), linewidth=7)
    axes.axvline(1, color=INK, linewidth=0.9, linestyle="--")
    axes.set_yticks(range(len(rows)), [shorten(measure, 48) for measure in rows["measure"]])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, 1.1 * max(1, shares[np.isfinite(shares)].max(initial=0))))
    as_percent(axes.xaxis)
    return sheet
