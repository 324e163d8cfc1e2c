"""Figures of the three models against what happened."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mspd_pipeline.report.figures.sheet import (
    GREEN,
    GREY,
    INK,
    MODEL_STYLES,
    Sheet,
    Style,
    as_percent,
    by_transition,
    calendar,
    horizons,
    points,
    say_empty,
    swatch,
)
from mspd_pipeline.report.formats import MODEL_NAMES

_CURVES = {"in_default": "In default", "marginal_pd": "Marginal PD", "cumulative_pd": "Cumulative PD"}
_OBSERVED: Style = {"color": INK, "linewidth": 0.5, "marker": "o", "markersize": 1.6, "alpha": 0.55}
_OUT_OF_TIME: Style = {"color": GREEN, "linewidth": 1.1}


def transition_rates(rates: pd.DataFrame) -> Sheet:
    moves = by_transition(rates)
    # Down the left the moves from P, and down the right those from D.
    names = sorted(moves, key=lambda name: list(moves).index(name) % 4)
    title = "Monthly transition rates on the validation set"
    sheet = Sheet(title, names, _rates_key(rates), columns=2, row_height=1.5, left=0.65)
    for axes, name in zip(sheet.axes, names, strict=True):
        _draw_rates(axes, moves[name], 4, 1.0)
    return sheet


def default_transition(rates: pd.DataFrame) -> Sheet | None:
    rows = by_transition(rates)["P→D"]
    if not rows["at_risk"].sum():
        return None
    sheet = Sheet("Monthly P→D rate on the validation set", [""], _rates_key(rates), row_height=3, left=0.65)
    _draw_rates(sheet.axes[0], rows, 9, 1.4)
    return sheet


def _rates_key(rates: pd.DataFrame) -> dict[str, Style]:
    key = {MODEL_NAMES[model]: style for model, style in (MODEL_STYLES | {"actual": _OBSERVED}).items()}
    return key | ({"Out of time from here": _OUT_OF_TIME} if rates["out_of_time"].any() else {})


def _draw_rates(axes: Axes, rows: pd.DataFrame, ticks: int, width: float) -> None:
    if not rows["at_risk"].sum():
        return say_empty(axes, "No loan at risk")
    if not rows[list(MODEL_STYLES)].max(axis=None) > 0:
        return say_empty(axes, "Never seen")
    months = calendar(axes, rows["month"], ticks)
    for model, style in MODEL_STYLES.items():
        drawn = _OBSERVED if model == "actual" else style | {"linewidth": width}
        axes.plot(months, rows[model].to_numpy(), **drawn)
    if len(later := months[rows["out_of_time"].to_numpy(bool)]):
        axes.axvline(later[0] - 0.5, **_OUT_OF_TIME)
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, -high / 40), min(high, 1 + (1 - low) / 40))
    as_percent(axes.yaxis)


def discrepancy(table: pd.DataFrame) -> Sheet | None:
    """Each transition's ADs as shares of the Markov chain's, so that all eight fit one scale."""
    moves = _measured(table)
    if not moves:
        return None
    models = [model for model in MODEL_STYLES if model != "actual"]
    key = {MODEL_NAMES[model]: swatch(MODEL_STYLES[model]["color"]) for model in models}
    title = "Average discrepancy (AD) on the validation set"
    sheet = Sheet(
        title, [""], key | {"Noise floor": {"color": INK}}, y="Share of Markov's AD", row_height=2.3
    )
    [axes], places = sheet.axes, np.arange(len(moves))
    ad = pd.DataFrame([rows.set_index("model")["ad"] for rows in moves.values()])
    for offset, model in zip((-0.25, 0, 0.25), models, strict=True):
        axes.bar(places + offset, ad[model] / ad["markov"], 0.23, color=MODEL_STYLES[model]["color"])
    floors = np.array([rows["noise_floor"].iloc[0] for rows in moves.values()]) / ad["markov"].to_numpy()
    axes.hlines(floors, places - 0.42, places + 0.42, color=INK)
    axes.set_xticks(places, list(moves))
    as_percent(axes.yaxis)
    return sheet


def _measured(discrepancies: pd.DataFrame) -> dict[str, pd.DataFrame]:
    moves = by_transition(discrepancies).items()
    return {name: rows for name, rows in moves if rows["events"].any() and rows["improvement"].notna().any()}


def discrepancy_differences(differences: pd.DataFrame, discrepancies: pd.DataFrame) -> Sheet | None:
    scales = {
        name: rows.set_index("model")["ad"]["markov"] for name, rows in _measured(discrepancies).items()
    }
    if not scales:
        return None
    pairs = dict(list(differences.groupby(["model", "against"], sort=False)))
    panels = [f"{MODEL_NAMES[model]} less {MODEL_NAMES[against]}" for model, against in pairs]
    sheet = Sheet("Differences in AD, with 95% intervals", panels, {}, "Share of Markov's AD", left=0.6)
    for axes, ((model, _), rows) in zip(sheet.axes, pairs.items(), strict=True):
        named = rows.set_index(rows["from_state"] + "→" + rows["to_state"]).loc[list(scales)]
        shares = named[["difference", "low", "high"]].div(pd.Series(scales), axis=0)
        places, colour = np.arange(len(shares)), MODEL_STYLES[model]["color"]
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.hlines(places, shares["low"], shares["high"], color=colour)
        axes.plot(shares["difference"], places, **points(colour))
        axes.set_yticks(places, list(scales))
        axes.set_ylim(len(shares) - 0.5, -0.5)
        as_percent(axes.xaxis)
        axes.sharex(sheet.axes[0])
    sheet.axes[0].autoscale(axis="x")
    return sheet


def term_structure(curves: pd.DataFrame) -> Sheet | None:
    if not curves["cumulative_pd"].max() > 0:
        return None
    key = {MODEL_NAMES[model]: style for model, style in MODEL_STYLES.items()}
    title = f"PD term-structures from {curves['cohort'].iloc[0]}"
    key["95% intervals"] = swatch(GREY, 0.3)
    sheet = Sheet(
        title, list(_CURVES.values()), key, "Months since the cohort month", row_height=2.3, left=0.6
    )
    for axes, name in zip(sheet.axes, _CURVES, strict=True):
        for model, rows in curves.groupby("model", sort=False):
            style = MODEL_STYLES[model]
            band = rows["horizon"], rows[f"{name}_low"], rows[f"{name}_high"]
            axes.fill_between(*band, color=style["color"], alpha=0.14, linewidth=0)
            axes.plot(rows["horizon"], rows[name], **style, linewidth=0.8 if name == "marginal_pd" else 1.2)
        _curve_scales(axes, curves)
    return sheet


def cohort_curve(own: pd.DataFrame, curves: pd.DataFrame) -> Sheet | None:
    product = curves[curves["model"] == "actual"]
    if not max(product["cumulative_pd"].max(), own["cumulative_pd"].max()) > 0:
        return None
    key = {
        "Product of the actual matrices": MODEL_STYLES["actual"],
        "The cohort's own loans": {"color": GREEN},
    }
    title = f"What the loans performing in {own['cohort'].iloc[0]} went on to do"
    sheet = Sheet(title, list(_CURVES.values()), key, "Months since the cohort month", left=0.6)
    for axes, name in zip(sheet.axes, _CURVES, strict=True):
        for rows, style in zip((product, own), key.values(), strict=True):
            axes.plot(rows["horizon"], rows[name], **style, linewidth=0.8 if name == "marginal_pd" else 1.3)
        _curve_scales(axes, curves)
    return sheet


def _curve_scales(axes: Axes, curves: pd.DataFrame) -> None:
    horizons(axes, curves["horizon"].max())
    axes.set_ylim(bottom=0)
    as_percent(axes.yaxis)
