"""Figures of the fitted beta regressions and logits."""

import numpy as np
import pandas as pd
from matplotlib.ticker import FixedLocator, FuncFormatter

from mspd_pipeline.report import formats
from mspd_pipeline.report.figures.sheet import (
    BLUE,
    GREEN,
    GREY,
    GUIDE,
    INK,
    PINK,
    RED,
    SKY,
    Sheet,
    Style,
    by_transition,
    calendar,
    points,
    say_empty,
    swatch,
)

_OUTCOME_COLOURS = {"P": GREEN, "D": RED, "S": SKY, "W": INK}
_WIDEST_BAND = 8.0  # in log-odds
_LEAST_IN_BAND = 20


def _by_model(months: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {formats.arrow(name): rows for name, rows in months.groupby("transition", sort=False)}


def cooks_distances(months: pd.DataFrame) -> Sheet:
    models, ring = _by_model(months), points(INK, filled=False)
    key = {"A month": {"color": PINK}, "Left out of the final fit": ring}
    sheet = Sheet("Beta regression: Cook's distances", list(models), key, row_height=1.5)
    for axes, rows in zip(sheet.axes, models.values(), strict=True):
        when, dropped = calendar(axes, rows["month"], 3), rows["dropped"].to_numpy(bool)
        axes.vlines(when, 0, rows["cooks_distance"], color=PINK, linewidth=1)
        axes.plot(when[dropped], rows["cooks_distance"][dropped], **ring)
        axes.set_ylim(bottom=0)
    return sheet


def pearson_residuals(months: pd.DataFrame) -> Sheet:
    models = _by_model(months)
    key = {"Residuals": swatch(PINK, 0.7), "Standard normal": {"color": INK}}
    sheet = Sheet("Beta regression: Pearson residuals", list(models), key, y="Density", row_height=1.5)
    for axes, rows in zip(sheet.axes, models.values(), strict=True):
        residuals = rows["pearson_residual"].dropna().to_numpy()
        reach = np.ceil(np.abs(residuals).max(initial=4))
        density, edges = np.histogram(residuals, 24, (-reach, reach), density=True)
        axes.fill_between(edges, [*density, 0], step="post", color=PINK, alpha=0.7, linewidth=0)
        grid = np.linspace(-reach, reach, 121)
        axes.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=INK, linewidth=1.1)
        axes.set_ylim(bottom=0)
    return sheet


def roc_curves(curves: pd.DataFrame, areas: pd.DataFrame) -> Sheet | None:
    if areas["auc"].isna().all():
        return None
    styles: dict[str, Style] = {"train": {"color": GREY, "linewidth": 2.2}, "validation": {"color": BLUE}}
    key = {"Training": styles["train"], "Validation": styles["validation"], "Chance": GUIDE}
    scored, drawn = by_transition(areas), by_transition(curves)
    sheet = Sheet("MLR: ROC curves", list(scored), key, "False positive rate", "True positive rate", 4, 1.55)
    for axes, (name, own) in zip(sheet.axes, scored.items(), strict=True):
        if own["auc"].isna().all() or name not in drawn:
            say_empty(axes, "No events")
            continue
        axes.plot([0, 1], [0, 1], **GUIDE)
        for split, rows in drawn[name].groupby("split"):
            axes.plot(rows["false_positive_rate"], rows["true_positive_rate"], **styles[split])
        area = own.loc[own["split"] == "validation", "auc"].max()
        axes.text(1, 0.02, f"Validation\nAUC {formats.fixed(3)(area)}", ha="right", color=BLUE, size=8)
        axes.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    return sheet


def calibration(bands: pd.DataFrame) -> Sheet | None:
    """On square-root scales, which spread out the small probabilities and still show a rate of 0."""
    shown = bands[(bands["from_state"] != bands["to_state"]) & (bands["at_risk"] >= _LEAST_IN_BAND)]
    shown = shown.dropna(subset=["predicted", "actual"])
    moves = {name: rows for name, rows in by_transition(shown).items() if rows["count"].sum()}
    if not moves:
        return None
    styles = {"train": points(GREY, "s", filled=False), "validation": points(BLUE)}
    key = {"Training": styles["train"], "Validation, with 95% interval": styles["validation"], "Equal": GUIDE}
    sheet = Sheet("MLR: calibration", list(moves), key, "Predicted probability", "Actual rate")
    for axes, rows in zip(sheet.axes, moves.values(), strict=True):
        tested = rows[rows["split"] == "validation"]
        low, high = _wilson_interval(tested["count"], tested["at_risk"])
        axes.vlines(np.sqrt(tested["predicted"]), np.sqrt(low), np.sqrt(high), color=BLUE, linewidth=0.9)
        for split, own in rows.groupby("split"):
            axes.plot(np.sqrt(own["predicted"]), np.sqrt(own["actual"]), **styles[split])
        top = 1.25 * np.sqrt(rows[["predicted", "actual"]].max(axis=None))
        axes.plot([0, top], [0, top], **GUIDE, zorder=1)
        ticks = np.sqrt([float(f"{min(share * top**2, 1):.1g}") for share in (0, 0.08, 0.3, 0.7)])
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(FixedLocator(list(ticks)))
            axis.set_major_formatter(FuncFormatter(lambda root, _: f"{100 * root**2:.3g}%"))
        axes.set(xlim=(-top / 30, top), ylim=(-top / 30, top))
    return sheet


def _wilson_interval(count: pd.Series, trials: pd.Series) -> tuple[pd.Series, pd.Series]:
    z = 1.96
    centre, margin = count + z**2 / 2, z * np.sqrt(count * (trials - count) / trials + z**2 / 4)
    return (centre - margin).clip(lower=0) / (trials + z**2), (centre + margin) / (trials + z**2)


def spline_effects_performing(effects: pd.DataFrame) -> Sheet | None:
    return _spline_effects(effects, "P")


def spline_effects_default(effects: pd.DataFrame) -> Sheet | None:
    return _spline_effects(effects, "D")


def _spline_effects(effects: pd.DataFrame, state: str) -> Sheet | None:
    """A separated or otherwise unknown effect has no band, and may not stretch the scale."""
    own = effects[effects["from_state"] == state]
    widths = (own["high"] - own["low"]).groupby([own["term"], own["to_state"]]).transform("max")
    own = own.assign(unknown=own["separated"] | ~(widths < _WIDEST_BAND))
    terms = dict(list(own.groupby("term", sort=False)))
    if not terms:
        return None
    outcomes = own["to_state"].unique()
    key: dict[str, Style] = {f"{state}→{to}": {"color": _OUTCOME_COLOURS[to]} for to in outcomes}
    if own["unknown"].any():
        key["Separated or unknown"] = {"color": GREY, "linestyle": ":"}
    title = f"MLR from {state}: spline effects"
    sheet = Sheet(title, list(terms), key, "The input's value", "Log-odds", row_height=1.6)
    for axes, rows in zip(sheet.axes, terms.values(), strict=True):
        for to, curve in rows.groupby("to_state", sort=False):
            colour, unknown = _OUTCOME_COLOURS[to], curve["unknown"].any()
            axes.plot(curve["value"], curve["effect"], color=colour, linestyle=":" if unknown else "-")
            if not unknown:
                axes.fill_between(curve["value"], curve["low"], curve["high"], color=colour, alpha=0.12, lw=0)
        sound = rows.loc[~rows["unknown"], "effect"]
        low, high = min(0, sound.min()), max(0, sound.max())
        margin = 0.3 * (high - low) + 0.3 if len(sound) else _WIDEST_BAND / 2
        axes.set_ylim(low - margin, high + margin)
    return sheet
