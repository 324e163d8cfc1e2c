"""Everything that an allowance rests on, apart from the loans. The movement changes it a field at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mspd_pipeline.domain.scenarios import NO_SCENARIO, WeightedScenario
from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.forecast.model.features import Array
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.forecast.paths import MacroPath, extend
from mspd_pipeline.provisions.exposure import Exposure
from mspd_pipeline.provisions.lgd import FEWEST_WRITE_OFFS, LATEST_DEFAULT, fresh_default_lgd
from mspd_pipeline.provisions.relapses import no_relapses
from mspd_pipeline.settings.tables import MAX_HORIZON, Settings
from mspd_pipeline.store.fingerprints import version_of


@dataclass(frozen=True)
class Approved:
    """What a model version fixes."""

    version: str
    models: dict[str, Landmark]
    long_run: Mapping[str, float]  # each macro series' mean
    fresh_defaults: pd.DataFrame  # loans of the development data, in their first month of default
    growth_in_default: float  # see Exposure
    write_offs: int  # from default, in the development data
    relapses: pd.DataFrame = field(default_factory=no_relapses)


@dataclass(frozen=True)
class Basis:
    approved: Approved
    macro: pd.DataFrame  # by month
    scenarios: Sequence[WeightedScenario]  # from the month after the last of `macro`
    month: int  # of the loans. Where it is past the last of `macro`, the scenarios have run on
    settings: Settings
    models_lgd: bool  # whether the cure and write-off models are asked for an LGD

    @cached_property
    def forecaster(self) -> Forecaster:
        months = self.month - self.macro.index[-1] + LATEST_DEFAULT + MAX_HORIZON
        paths = [self._path(self.macro, scenario, months) for scenario in self.scenarios]
        return Forecaster(self.approved.models, paths, self.month, self.settings.forecast.horizon_months)

    @property
    def workout_forecaster(self) -> Forecaster:
        """A model that has hardly seen a write-off would give an LGD of 0, so it is left out."""
        if self.approved.write_offs >= FEWEST_WRITE_OFFS:
            return self.forecaster
        return replace(self.forecaster, models={s: m for s, m in self.approved.models.items() if s != "D"})

    @property
    def history(self) -> pd.DataFrame:
        return self.forecaster.paths[0].monthly.loc[: self.month]

    @property
    def weights(self) -> Array:
        return np.array([scenario.weight for scenario in self.scenarios])

    def as_seen_from(self, month: int) -> Forecaster:
        """With no scenario, and nothing of the economy after that month."""
        path = self._path(self.history.loc[:month], NO_SCENARIO, MAX_HORIZON)
        return replace(self.forecaster, paths=[path], month=month)

    def exposure(self, frame: pd.DataFrame) -> Exposure:
        missed = self.forecaster.missed_before_write_off
        return Exposure.of(frame, self.settings, missed, self.approved.growth_in_default)

    @cached_property
    def fresh_lgd(self) -> Array:
        """Shaped (scenarios, months): the LGD of a default in each month, for a write-off loss of 1."""
        if not self.models_lgd:
            return np.full((len(self.scenarios), MAX_HORIZON), np.nan)
        defaults = self.approved.fresh_defaults
        return fresh_default_lgd(
            self.workout_forecaster, defaults, self.exposure(defaults), self.approved.relapses
        )

    @cached_property
    def risk_version(self) -> str:
        """Two bases with the same one give loans the same `Risk`: they differ in weights, LGD or staging."""
        forecaster, ecl = self.forecaster, self.settings.ecl
        drivers = [np.round(forecaster.drivers(state), 12).tolist() for state in forecaster.models]
        economy = [forecaster.scenarios, drivers]
        forecast = [self.settings.forecast.horizon_months, self.settings.forecast.reversion_months]
        return version_of([self.approved.version, self.month, economy, forecast, ecl.ccf, ecl.discount_rate])

    def _path(self, past: pd.DataFrame, scenario: WeightedScenario, months: int) -> MacroPath:
        reversion = self.settings.forecast.reversion_months
        monthly = extend(past, self.approved.long_run, scenario.values, reversion, months)
        return MacroPath(scenario.name, scenario.weight, monthly)
