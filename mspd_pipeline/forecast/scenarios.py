"""The macro paths that a forecast follows."""

import pandas as pd

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.scenarios import WeightedScenario
from mspd_pipeline.forecast.paths import MacroPath, extend
from mspd_pipeline.portfolio.book import Book
from mspd_pipeline.portfolio.features import read_monthly
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.tables import MAX_HORIZON
from mspd_pipeline.store.manifest import MACRO_DELIVERY, SCENARIO_DELIVERY, Manifest, Snapshot

_MONTHS_PAST, _MONTHS_AHEAD = 36, 120


def long_run_of(portfolio: Portfolio) -> dict[str, float]:
    """A series' long-run mean is its mean over the months that the model was fitted on."""
    fitted_on = _fitted_on(portfolio.manifest)
    book = Book(portfolio.draft.folder, fitted_on, portfolio.settings.compute)
    return book.macro_as_of(fitted_on.last_month).loc[fitted_on.first_month :].mean().to_dict()


def _fitted_on(manifest: Manifest) -> Snapshot:
    return manifest if manifest.refit else manifest.development or manifest


def given_scenarios(portfolio: Portfolio) -> list[WeightedScenario]:
    return portfolio.book.outlook().scenarios


def scenario_source(manifest: Manifest) -> dict[str, str]:
    fitted_on = _fitted_on(manifest)
    long_run = f"{fitted_on.version(MACRO_DELIVERY)} to {month_label(fitted_on.last_month)}"
    return {SCENARIO_DELIVERY: manifest.version(SCENARIO_DELIVERY), "long-run means": long_run}


def build_paths(portfolio: Portfolio) -> None:
    last, given = portfolio.data.last_month, portfolio.book.outlook()
    for note in given.notes:
        portfolio.note(note)
    for warning in given.warnings:
        portfolio.note(warning, "attention")
    monthly, means = read_monthly(portfolio), long_run_of(portfolio)
    reversion = portfolio.settings.forecast.reversion_months
    paths = [
        MacroPath(one.name, one.weight, extend(monthly, means, one.values, reversion, MAX_HORIZON))
        for one in given.scenarios
    ]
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
    if reading := portfolio.book.scenarios:
        files = [(file.name, file.sha256) for file in reading.files]
        portfolio.save("scenario_file", pd.DataFrame(files, columns=["file", "sha256"]))


def read_paths(portfolio: Portfolio) -> list[MacroPath]:
    return [
        MacroPath(
            row.scenario, row.weight, portfolio.read("scenarios", f"path_{row.Index}").set_index("month")
        )
        for row in portfolio.read("scenarios", "weights").itertuples()
    ]
