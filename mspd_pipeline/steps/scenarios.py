"""The macro paths that a forecast follows."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.scenarios import DEFAULT_PATH
from mspd_pipeline.forecast.paths import MacroPath, extend
from mspd_pipeline.ingest.macro.scenarios import Scenario, ScenarioReading
from mspd_pipeline.settings.tables import MAX_HORIZON
from mspd_pipeline.steps.book import READING
from mspd_pipeline.steps.features import monthly_inputs, read_monthly
from mspd_pipeline.steps.step import step
from mspd_pipeline.steps.work import Work
from mspd_pipeline.store.manifest import SCENARIO_DELIVERY

_MONTHS_PAST, _MONTHS_AHEAD = 36, 120


def macro_path(work: Work, name: str, weight: float, given: Mapping[str, Sequence[float]]) -> MacroPath:
    """A series' long-run mean is its mean over the panel's months."""
    monthly = read_monthly(work)
    long_run = monthly.loc[work.data.first_month :, list(work.book.catalogue.series)].mean().to_dict()
    return MacroPath(
        name, weight, extend(monthly, long_run, given, work.settings.forecast.reversion_months, MAX_HORIZON)
    )


@step(
    "forecast",
    [monthly_inputs],
    settings=["forecast"],
    also=lambda manifest: {SCENARIO_DELIVERY: manifest.version(SCENARIO_DELIVERY)},
)
def scenarios(work: Work) -> None:
    """Each scenario's macro series by month, reverting to their long-run means after it ends."""
    last, given, elapsed = work.data.last_month, [Scenario(name=DEFAULT_PATH, weight=1.0, values={})], 0
    if SCENARIO_DELIVERY in work.data.assets:
        stored = work.draft.folder.store / work.data.assets[SCENARIO_DELIVERY] / READING
        reading = ScenarioReading.model_validate_json(stored.read_bytes())
        given, elapsed = reading.scenarios, last + 1 - reading.first_month
        work.save("scenario_file", pd.DataFrame({"file": [reading.name], "sha256": [reading.sha256]}))
        for warning in reading.warnings:
            work.note(warning)
        for name in sorted(set(work.book.catalogue.series) - set(given[0].values)):
            work.note(f"The scenarios say nothing of {name}, so it reverts to its mean in each.", "attention")
        if elapsed:
            work.note(
                f"The scenarios start in {month_label(reading.first_month)}, so only their months after "
                f"{month_label(last)} are used. Supply new ones with `mspd forecast --scenarios`.",
                "attention",
            )
    elif work.book.catalogue.series:
        months = work.settings.forecast.reversion_months
        work.note(
            f"No scenarios were given: each macro series reverts to its long-run mean over {months} months."
        )
    paths = [macro_path(work, s.name, s.weight, {k: v[elapsed:] for k, v in s.values.items()}) for s in given]
    work.keep(
        "weights", pd.DataFrame({"scenario": [p.name for p in paths], "weight": [p.weight for p in paths]})
    )
    shown = []
    for place, path in enumerate(paths):
        work.keep(f"path_{place}", path.monthly.rename_axis("month").reset_index())
        window = path.monthly.loc[
            last - _MONTHS_PAST + 1 : last + _MONTHS_AHEAD, list(work.book.catalogue.series)
        ]
        values = window.rename(index=month_label).rename_axis(index="month", columns="series").stack()
        shown.append(values.reset_index(name="value").assign(scenario=path.name, weight=path.weight))
    work.save("scenario_paths", pd.concat(shown)[["scenario", "weight", "month", "series", "value"]])


def read_paths(work: Work) -> list[MacroPath]:
    return [
        MacroPath(row.scenario, row.weight, work.read(scenarios, f"path_{row.Index}").set_index("month"))
        for row in work.read(scenarios, "weights").itertuples()
    ]
