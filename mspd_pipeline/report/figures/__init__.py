"""Every figure, drawn as a PNG file from the published tables."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import pandas as pd


class Source(NamedTuple):
    # It has a function of the figure's name, and is imported late, as matplotlib is slow to load.
    module: str
    tables: tuple[str, ...]
    optional: tuple[str, ...] = ()  # further tables, given without rows where they are absent
    to_the_fit: bool = False  # leave out later months, so that a month-end need not draw it again


FIGURES = {
    "allowance": Source("first_screen", ("forecast_stages",), ("forecast_intervals",)),
    "backtest_verdict": Source("first_screen", ("backtest_verdict", "backtest")),
    "allowance_movement": Source("first_screen", ("allowance_movement",)),
    "default_rates": Source("sample", ("default_rates", "representativeness")),
    "sojourn_times": Source("sample", ("sojourn_times",)),
    "cooks_distances": Source("fits", ("beta_months",)),
    "pearson_residuals": Source("fits", ("beta_months",)),
    "roc_curves": Source("fits", ("roc_curves", "auc")),
    "calibration": Source("fits", ("calibration",)),
    "spline_effects_performing": Source("fits", ("spline_effects",)),
    "spline_effects_default": Source("fits", ("spline_effects",)),
    "transition_rates": Source("comparison", ("transition_rates",), to_the_fit=True),
    "default_transition": Source("comparison", ("transition_rates",)),
    "discrepancy": Source("comparison", ("discrepancy",)),
    "discrepancy_differences": Source("comparison", ("discrepancy_differences", "discrepancy")),
    "term_structure": Source("comparison", ("term_structure",)),
    "cohort_curve": Source("comparison", ("cohort_curve", "term_structure")),
    "scenario_paths": Source("forecast", ("scenario_paths",)),
    "forecast_curves": Source("forecast", ("forecast_curves",)),
    "segment_curves": Source("forecast", ("segment_curves",)),
    "backtest": Source("forecast", ("backtest",)),
    "monitoring_rates": Source("forecast", ("monitoring_rates",)),
    "monitoring": Source("forecast", ("monitoring",)),
}


def draw_figure(name: str, tables: Sequence[pd.DataFrame], path: Path) -> None:
    """Write the figure, if its tables hold something to draw."""
    if all(len(table) for table in tables[: len(FIGURES[name].tables)]):
        from mspd_pipeline.report.figures.sheet import house_style

        draw = getattr(import_module(f"{__name__}.{FIGURES[name].module}"), name)
        with house_style():
            if sheet := draw(*tables):
                sheet.save(path)
