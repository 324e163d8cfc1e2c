"""The look that all figures share: a title, a key, and a grid of panels within fixed margins."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator
from numpy.typing import NDArray
from PIL import Image

from mspd_pipeline.domain.months import month_label, month_number

Style = dict[str, Any]  # the keywords of a matplotlib line

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
INK, GREY, ORANGE, GREEN, BLUE = "#222222", "#8a8f98", "#e69f00", "#009e73", "#0072b2"
RED, PINK, SKY = "#d55e00", "#cc79a7", "#56b4e9"
MODEL_STYLES: dict[str, Style] = {
    "actual": {"color": INK},
    "markov": {"color": ORANGE, "linestyle": (0, (4, 1.5))},
    "beta": {"color": PINK},
    "mlr": {"color": BLUE},
}
GUIDE: Style = {"color": GREY, "linewidth": 0.9, "linestyle": (0, (3, 2))}

_OTHER_COLOURS, _OTHER_DASHES = (GREY, GREEN, RED, SKY), ("-", "--", ":", "-.")
_KEY_ROW, _KEY_SIGN, _KEY_LETTER = 0.2, 0.5, 0.068
_SETTINGS = {
    "text.parse_math": False,
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed place spares matplotlib from measuring every tick label
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.xmargin": 0.02,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ee",
    "xtick.color": "#566170",
    "ytick.color": "#566170",
    "ytick.left": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
}


@contextmanager
def house_style() -> Iterator[None]:
    """The user's own matplotlib settings play no part."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class Sheet:
    """Lengths are in inches. `key` maps each label to the style of its line."""

    def __init__(
        self,
        title: str,
        panels: Sequence[str],
        key: dict[str, Style],
        x: str = "",
        y: str = "",
        columns: int = 3,
        row_height: float = 1.9,
        left: float = 0.8,
        right: float = 0.25,
        width: float = 9.0,
        dpi: int = 135,
    ) -> None:
        columns = min(columns, len(panels))
        rows, gap = math.ceil(len(panels) / columns), 0.55
        # A leading space keeps a label that starts with an underscore from being hidden.
        labels = [f" {shorten(label, 44)}" for label in key]
        abreast = _key_columns(labels, width)
        top = 0.42 + _KEY_ROW * math.ceil(len(key) / abreast) + (0.3 if any(panels) else 0.1)
        bottom = 0.55 if x else 0.33
        height = top + rows * row_height + (rows - 1) * gap + bottom
        each = (width - left - right - (columns - 1) * gap) / columns
        self.figure = Figure((width, height), dpi)
        self.axes: list[Axes] = []
        for place, name in enumerate(panels):
            row, column = divmod(place, columns)
            start, foot = left + column * (each + gap), height - top - row * gap - (row + 1) * row_height
            box = (start / width, foot / height, each / width, row_height / height)
            self.axes.append(_panel(self.figure.add_axes(box), shorten(name, int(each * 16))))

        self.figure.text(0.012, 1 - 0.12 / height, title, size=11, weight="bold", va="top")
        self.figure.text((width + left - right) / 2 / width, 0.1 / height, x, ha="center")
        self.figure.text(0.012, (height - top + bottom) / 2 / height, y, rotation=90, va="center")
        if key:
            self.figure.legend(
                [Line2D([], [], **style) for style in key.values()],
                labels,
                loc="upper left",
                bbox_to_anchor=(0.004, 1 - 0.28 / height),
                ncols=abreast,
                frameon=False,
                handletextpad=0.3,
                columnspacing=1.4,
            )

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        drawn = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # A palette makes it a third of the size, and each month-end's report holds every figure.
        with path.open("wb") as file:
            drawn.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(file, "png")


def _key_columns(labels: list[str], width: float) -> int:
    widths = [_KEY_SIGN + _KEY_LETTER * len(label) for label in labels]
    return max(1, len(labels) if sum(widths) < width else int(width / max(widths)))


def _panel(axes: Axes, title: str) -> Axes:
    axes.set_title(title, pad=5)
    for axis, most in ((axes.xaxis, 5), (axes.yaxis, 6)):
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
        axis.set_label_coords(0, 0)
    return axes


def shorten(text: str, most: int) -> str:
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    return plain if len(plain) <= most else f"{plain[: most - 1]}…"


def other_styles(names: Sequence[str]) -> dict[str, Style]:
    """For lines that are not models, in colours that no model has."""
    places = (divmod(place, len(_OTHER_COLOURS)) for place in range(len(names)))
    return {
        name: {"color": _OTHER_COLOURS[colour], "linestyle": _OTHER_DASHES[dash % len(_OTHER_DASHES)]}
        for name, (dash, colour) in zip(names, places, strict=True)
    }


def points(colour: str, marker: str = "o", filled: bool = True) -> Style:
    return {
        "color": colour,
        "marker": marker,
        "linestyle": "",
        "markerfacecolor": colour if filled else "white",
    }


def swatch(colour: str, alpha: float = 1.0) -> Style:
    """The key's sign for a bar or a band."""
    return {"color": colour, "alpha": alpha, "linewidth": 7, "solid_capstyle": "butt"}


def as_percent(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.6g}%".replace("-", "−")))


def calendar(axes: Axes, labels: pd.Series, ticks: int = 4) -> NDArray[np.int64]:
    """The months as numbers, on an x axis marked in years where they are many."""
    months = np.array([month_number(label) for label in labels])
    span = months.max() - months.min()
    step = next((step for step in (1, 2, 3, 6, 12, 24, 48, 60, 120) if span / step <= ticks), 240)
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda m, _: month_label(m)[: 4 if step >= 12 else 7]))
    axes.set_xlim(months.min() - 0.5 - span / 100, months.max() + 0.5 + span / 100)
    return months


def horizons(axes: Axes, longest: int, ticks: int = 5) -> None:
    step = next((step for step in (1, 3, 6, 12, 24, 48, 60) if longest / step <= ticks), 120)
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.set_xlim(0, longest + 0.5)


def say_empty(axes: Axes, why: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, why, transform=axes.transAxes, ha="center", va="center", color=GREY)


def by_transition(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each "P→D", in the table's order."""
    return {"→".join(pair): rows for pair, rows in table.groupby(["from_state", "to_state"], sort=False)}
