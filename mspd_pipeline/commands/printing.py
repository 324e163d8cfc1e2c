"""The tables that a command ends with."""

import sys
from collections.abc import Callable

import pandas as pd

from mspd_pipeline.results import Results, open_results
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.results_copy import out_of_date_warning, shown_results

_MODEL_NAMES = {"markov": "Markov", "beta": "Beta", "mlr": "MLR"}


def show(folder: Folder, *sections: Callable[[Results], str]) -> None:
    results = open_results(folder.root)
    for section in sections:
        print(f"\n{section(results)}")
    notes = results.table("notes")
    for note in notes.loc[notes["level"] != "info", "note"].head(8):
        print(f"\nNote: {note}", end="")
    shown = shown_results(folder)
    print(f"\n\nReport: {shown / 'report.html'}")
    if shown != folder.results:
        print(f"Warning: {out_of_date_warning(folder)}", file=sys.stderr)


def _table(title: str, rows: pd.DataFrame, formats: dict[str, str]) -> str:
    if rows.empty:
        return f"{title}\n  nothing to show"
    cells = {
        name: ["-" if pd.isna(value) else form.format(value) for value in rows[name]]
        for name, form in formats.items()
    }
    return f"{title}\n{pd.DataFrame(cells).to_string(index=False, col_space=10)}"


def comparison(results: Results) -> str:
    table = results.table("discrepancy").replace({"model": _MODEL_NAMES})
    table["transition"] = table["from_state"] + "->" + table["to_state"]
    ad = table.pivot(index="transition", columns="model", values="ad").loc[table["transition"].unique()]
    first = table.drop_duplicates("transition").set_index("transition")
    best = ad.fillna(0).idxmin(axis=1).where(first["events"] > 0)
    rows = ad.assign(**{"noise floor": first["noise_floor"], "best": best}).reset_index()
    formats = {
        "transition": "{}",
        **dict.fromkeys([*_MODEL_NAMES.values(), "noise floor"], "{:.4%}"),
        "best": "{}",
    }
    return _table(
        "Average discrepancy of monthly rates on the validation set (lower is better)", rows, formats
    )


def forecast(results: Results) -> str:
    month = results.table("data_summary")["last_month"].item()
    formats = {
        "scenario": "{}",
        "weight": "{:.0%}",
        "loans": "{:,}",
        "pd_12m": "{:.2%}",
        "pd_lifetime": "{:.2%}",
    }
    title = f"Forecast at {month} (PDs are means over performing loans)"
    return _table(title, results.table("forecast_summary"), formats | {"ecl": "{:,.0f}"})


def monitoring(results: Results) -> str:
    table = results.table("monitoring")
    shown = table[(table["check"] != "inputs_are_stable") | (table["status"] != "passed")]
    return _table(
        "Monitoring", shown, {"measure": "{}", "value": "{:.3f}", "threshold": "{:g}", "status": "{}"}
    )


def backtest(results: Results) -> str:
    table = results.table("backtest").replace({"model": _MODEL_NAMES})
    shown = table[(table["by"] == "overall") & (table["horizon"] == 12)].rename(
        columns={"actual_over_expected": "A/E"}
    )
    formats = {
        **dict.fromkeys(["cutoff", "path", "model"], "{}"),
        **dict.fromkeys(["A/E", "low", "high", "auc"], "{:.2f}"),
    }
    return _table("12-month defaults, actual over expected", shown, formats | {"brier": "{:.5f}"})
