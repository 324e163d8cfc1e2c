"""What a command ends with: the provision, whether to trust it and why it moved, and then its own tables."""

import sys
from collections.abc import Callable, Iterator

from mspd_pipeline.commands.terminal import paragraph, table
from mspd_pipeline.report.documents import PAGE, WORKBOOK
from mspd_pipeline.report.formats import FORECAST_NAMES, MODEL_NAMES, STATUS_NAMES
from mspd_pipeline.report.headline import Headline, headline
from mspd_pipeline.report.published import Published
from mspd_pipeline.results import Results, open_results
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.results_copy import out_of_date_warning, shown_results

_MOST_NOTES = 8
_STUDY_MODELS = {model: name for model, name in MODEL_NAMES.items() if model != "actual"}


def show(folder: Folder, *sections: Callable[[Results], str]) -> None:
    results, shown = open_results(folder.root), shown_results(folder)
    opening = headline(Published.read(results.path))
    blocks = [*_answers(opening), *(section(results) for section in sections), _notes(results, opening)]
    blocks.append(f"Workbook: {shown / WORKBOOK}\nReport: {shown / PAGE}")
    print("", "\n\n".join(filter(None, blocks)), sep="\n")
    if shown != folder.results:
        print(f"Warning: {out_of_date_warning(folder)}", file=sys.stderr)


def _answers(opening: Headline) -> Iterator[str]:
    yield from (paragraph(f"ATTENTION: {alert}") for alert in opening.alerts)
    for answer in opening.answers:
        lines = [f"[{STATUS_NAMES[status]}] {text}" if status else text for text, status in answer.lines]
        yield "\n".join(
            [paragraph(f"{answer.question} {answer.answer}"), *(paragraph(x, "  ") for x in lines)]
        )


def _notes(results: Results, opening: Headline) -> str:
    """Those on the provision first, without any that has been said."""
    said = {*opening.alerts, *(line.text for answer in opening.answers for line in answer.lines)}
    notes = results.table("notes").query("level != 'info'").sort_values("level", kind="stable")["note"]
    new = [note for note in dict.fromkeys([*opening.caveats, *notes]) if note not in said]
    more = [f"There are {len(new) - _MOST_NOTES} more in the report."] * (len(new) > _MOST_NOTES)
    return "\n".join(f"Note: {note}" for note in new[:_MOST_NOTES] + more)


def comparison(results: Results) -> str:
    cells = results.table("discrepancy").replace({"model": _STUDY_MODELS})
    cells["transition"] = cells["from_state"] + "->" + cells["to_state"]
    ad = cells.pivot(index="transition", columns="model", values="ad").loc[cells["transition"].unique()]
    first = cells.drop_duplicates("transition").set_index("transition")
    best = ad.fillna(0).idxmin(axis=1).where(first["events"] > 0)
    rows = ad.assign(**{"noise floor": first["noise_floor"], "best": best}).reset_index()
    rates = dict.fromkeys([*_STUDY_MODELS.values(), "noise floor"], "{:.4%}")
    title = (
        "The study's one-month models, none of which makes the provision\n"
        "Average discrepancy of monthly rates on the validation set (lower is better)"
    )
    return table(title, rows, {"transition": "{}", **rates, "best": "{}"})


def forecast(results: Results) -> str:
    month = results.table("data_summary")["last_month"].item()
    formats = {"scenario": "{}", "weight": "{:.0%}", "loans": "{:,}"}
    formats |= {"pd_12m": "{:.2%}", "pd_lifetime": "{:.2%}", "ecl": "{:,.0f}"}
    title = f"Forecast at {month} (PDs are means over performing loans)"
    return table(title, results.table("forecast_summary"), formats)


def monitoring(results: Results) -> str:
    rows = results.table("monitoring")
    shown = rows[(rows["check"] != "inputs_are_stable") | (rows["status"] != "passed")]
    formats = {"measure": "{}", "value": "{:.3f}", "threshold": "{:g}", "status": "{}"}
    return table("Monitoring (P->D tests the study's one-month logit)", shown, formats) if len(shown) else ""


def backtest(results: Results) -> str:
    if "backtest" not in results.tables:
        return ""
    rows = results.table("backtest").replace({"model": FORECAST_NAMES})
    shown = rows[(rows["by"] == "overall") & (rows["horizon"] == 12)]
    formats = {
        **dict.fromkeys(["cutoff", "path", "model"], "{}"),
        **dict.fromkeys(["A/E", "low", "high", "auc"], "{:.2f}"),
        "brier": "{:.5f}",
    }
    title = "12-month defaults, actual over expected"
    return table(title, shown.rename(columns={"actual_over_expected": "A/E"}), formats)
