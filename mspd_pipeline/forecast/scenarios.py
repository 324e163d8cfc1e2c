"""The macro paths that a forecast follows."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.scenarios import DEFAULT_PATH
from mspd_pipeline.forecast.paths import MacroPath, extend
from mspd_pipeline.ingest.macro.scenarios import Scenario, ScenarioReading
from mspd_pipeline.portfolio.book import READING
from mspd_pipeline.portfolio.features import read_monthly
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.tables import MAX_HORIZON
from mspd_pipeline.store.manifest import SCENARIO_DELIVERY, Manifest

_MONTHS_PAST, _MONTHS_AHEAD = 36, 120
NO_SCENARIO = Scenario(name=DEFAULT_PATH, weight=1.0, values={})


def macro_path(
    portfolio: Portfolio, name: str, weight: float, given: Mapping[str, Sequence[float]]
) -> MacroPath:
    reversion = portfolio.settings.forecast.reversion_months
    monthly = extend(read_monthly(portfolio), long_run_of(portfolio), given, reversion, MAX_HORIZON)
    return MacroPath(name, weight, monthly)


def long_run_of(portfolio: Portfolio) -> dict[str, float]:
    """A series' long-run mean is its mean over the panel's months."""
    series = list(portfolio.book.catalogue.series)
    return read_monthly(portfolio).loc[portfolio.data.first_month :, series].mean().to_dict()


def given_scenarios(portfolio: Portfolio) -> list[Scenario]:
    """With their weights, and their values from the month after the portfolio's last."""
    if (reading := _reading(portfolio)) is None:
        return [NO_SCENARIO]
    elapsed = portfolio.data.last_month + 1 - reading.first_month
    return [
        scenario.model_copy(
            update={"values": {name: ahead[elapsed:] for name, ahead in scenario.values.items()}}
        )
        for scenario in reading.scenarios
    ]


def _reading(portfolio: Portfolio) -> ScenarioReading | None:
    if SCENARIO_DELIVERY not in portfolio.data.assets:
        return None
    stored = portfolio.book.file(SCENARIO_DELIVERY, READING)
    return ScenarioReading.model_validate_json(stored.read_bytes())


def scenario_source(manifest: Manifest) -> dict[str, str]:
    return {SCENARIO_DELIVERY: manifest.version(SCENARIO_DELIVERY)}


def build_paths(portfolio: Portfolio) -> None:
    last, given = portfolio.data.last_month, given_scenarios(portfolio)
    if reading := _reading(portfolio):
        portfolio.save("scenario_file", pd.DataFrame({"file": [reading.name], "sha256": [reading.sha256]}))
        for warning in reading.warnings:
            portfolio.note(warning)
        for name in sorted(set(portfolio.book.catalogue.series) - set(given[0].values)):
            portfolio.note(
                f"The scenarios say nothing of {name}, so it reverts to its mean in each.", "attention"
            )
        if reading.first_month <= last:
            portfolio.note(
                f"The scenarios start in {month_label(reading.first_month)}, so only their months after "
                f"{month_label(last)} are used. Supply new ones with `mspd forecast --scenarios`.",
                "attention",
            )
    elif portfolio.book.catalogue.series:
        months = portfolio.settings.forecast.reversion_months
        portfolio.note(
            f"No scenarios were given: each macro series reverts to its long-run mean over {months} months."
        )
    paths = [macro_path(portfolio, s.name, s.weight, s.values) for s in given]
    portfolio.keep(
        "weights", pd.DataFrame({"scenario": [p.name for p in paths], "weight": [p.weight for p in paths]})
    )
    shown = []
    for place, path in enumerate(paths):
        portfolio.keep(f"path_{place}", path.monthly.rename_axis("month").reset_index())
        window = path.monthly.loc[
            last - _MONTHS_PAST + 1 : last + _MONTHS_AHEAD, list(portfolio.book.catalogue.series)
        ]
        values = window.rename(index=month_label).rename_axis(index="month", columns="series").stack()
        shown.append(values.reset_index(name="value").assign(scenario=path.name, weight=path.weight))
    portfolio.save("scenario_paths", pd.concat(shown)[["scenario", "weight", "month", "series", "value"]])


def read_paths(portfolio: Portfolio) -> list[MacroPath]:
    return [
        MacroPath(
            row.scenario, row.weight, portfolio.read("scenarios", f"path_{row.Index}").set_index("month")
        )
        for row in portfolio.read("scenarios", "weights").itertuples()
    ]
