"""One series of one scenario in the terms of its history: the same unit, and growth where that is growth."""

from dataclasses import dataclass

import pandas as pd

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.findings import quoted
from mspd_pipeline.ingest.macro.continuity import Past, Points, break_in, rescaled
from mspd_pipeline.ingest.macro.monthly import as_modelled, latest_run
from mspd_pipeline.ingest.macro.record import SeriesReading, describe_range, describe_value
from mspd_pipeline.ingest.macro.series_tables import GROWTH_SERIES, unlike_fractions
from mspd_pipeline.ingest.reading import Unit
from mspd_pipeline.ingest.values.headers import is_named
from mspd_pipeline.settings.reading import MacroSettings


@dataclass(frozen=True)
class Path:
    """A series from the forecast's first month on. Percent that is stated or signed is divided by 100."""

    file: str
    scenario: str
    header: str
    unit: Unit | None  # where the settings or a percent sign give it
    points: Points


class Continuation:
    """Holds paths against the history of one series, as far as the panel's last month."""

    def __init__(
        self, history: SeriesReading, last_month: int, options: MacroSettings, warnings: list[str]
    ) -> None:
        self._history, self._options, self._warnings = history, options, warnings
        self._name, self._observed = history.name, latest_run(history, last_month)
        self._modelled = as_modelled(history, self._observed)
        if self._modelled.empty:
            raise InputError(
                f"The macro series {quoted(self._name)} has too little history up to "
                f"{month_label(last_month)} for a scenario to continue it. Add the missing months."
            )
        self._past = Past.of(self._modelled, is_rate=history.unit != "as given")

    def modelled(self, path: Path) -> Points:
        if self._history.unit == "level" and path.unit is None and self._holds_levels(path):
            return self._growth(path)
        points = path.points
        if not self._is_meant(path):
            points = self._as_fractions(path) if path.unit is None else points
            self._require_same_scale(path, points)
            # The join has been judged, and the history too.
            if broken := break_in({**self._past.values, **points}, is_level=False, since=min(points) + 1):
                raise self._question(path, broken, self._if_meant())
        self._note_jump(path, points, self._past)
        return points

    def _is_meant(self, path: Path) -> bool:
        return is_named([self._name, path.header], self._options.scenario_as_given)

    def _holds_levels(self, path: Path) -> bool:
        values, last = list(path.points.values()), self._observed.iloc[-1]
        meant = self._is_meant(path) and unlike_fractions(self._name, values)
        if min(values) > 0 and (values[0] > last / 3 or meant):
            return True
        if is_named([path.header], [self._history.source]) and not is_named([path.header], [self._name]):
            raise self._question(
                path,
                f"cannot be levels that continue {last:g}, the history's last under that header",
                f"Give levels on the same base. If these are growth rates: {self._unit_settings()}",
            )
        return False

    def _growth(self, path: Path) -> Points:
        levels = Past.of(self._observed, is_rate=False)
        rebased = levels.is_rebased_in(path.points, is_level=True) or levels.is_dwarfed_by(path.points)
        if rebased and not self._is_meant(path):
            raise self._rebased(path, levels)
        self._note_jump(path, path.points, levels)
        joined = pd.concat([self._observed, pd.Series(path.points)])
        return as_modelled(self._history, joined).to_dict()

    def _as_fractions(self, path: Path) -> Points:
        past, points, name = self._past, path.points, self._name
        in_percent, hundredths = self._history.unit == "percent", rescaled(points, 0.01)
        unlike = (
            past.is_rate and past.is_nearer_in_percent(points) and unlike_fractions(name, [*points.values()])
        )
        if unlike and in_percent and past.gap(hundredths) <= past.gap(points):
            return hundredths
        if unlike:
            fix = f"Say what it is: {self._unit_settings()}"
            if self._history.unit == "level":
                fix += f" Levels must continue the history's, whose last is {self._observed.iloc[-1]:g}."
            elif name in GROWTH_SERIES:
                fix += " Levels need levels in the history too."
            raise InputError(f"{path.file}: in scenario {quoted(path.scenario)}, {unlike}. {fix}")
        far = past.suggests_percent(points, steady=in_percent or name == "policy_rate")
        joins = in_percent and past.joins_only_times(0.01, points)
        if far and joins:
            return hundredths
        if far or joins:
            what = f"is unlike its history ({past.range}), though a hundredth of it is not"
            raise self._question(path, what, f"Say what it is: {self._unit_settings()}")
        if in_percent:
            self._warnings.append(
                f"{path.file}: {name} is read as fractions, though its history is in percent. "
                "macro.scenario_percent or macro.scenario_fractions settles it."
            )
        return points

    def _require_same_scale(self, path: Path, points: Points) -> None:
        past, name = self._past, quoted(self._name)
        history = f"its history ({past.range})"
        if (path.unit == "percent" or not past.is_rate) and past.joins_only_times(100, points):
            fix = f"If the history is in percent, set macro.percent = [{name}]."
            if past.is_rate:
                fix = "If the scenario is in fractions, take it out of macro.scenario_percent."
            raise self._question(path, f"comes to a hundredth of {history}", f"{fix} {self._if_meant()}")
        if not past.is_rate and past.dwarfs(points):
            fix = (
                f"If the scenario gives growth, set macro.levels = [{name}], so that the history becomes "
                f"growth too. If it gives fractions of a history in percent, set macro.percent = [{name}]."
            )
            raise self._question(path, f"is far below {history}", f"{fix} {self._if_meant()}")
        if past.is_dwarfed_by(points):
            fix = f"Give it as the history gives it: levels continue only levels. {self._if_meant()}"
            raise self._question(path, f"is far beyond {history}", fix)
        if past.is_rebased_in(points, is_level=False):
            raise self._rebased(path, past)

    def _note_jump(self, path: Path, points: Points, past: Past) -> None:
        if past.jumps_to(points):
            before, after = (describe_value(v, past.is_rate) for v in (past.last, points[min(points)]))
            self._warnings.append(
                f"{path.file}: in scenario {quoted(path.scenario)}, {self._name} jumps from {before} in "
                f"{month_label(past.values.index[-1])} to {after} in {month_label(min(points))}, over twice "
                "its largest recent move. Check that it is the same series, in the same unit."
            )

    def _rebased(self, path: Path, past: Past) -> InputError:
        what = f"does not continue from the history's {past.last:g}, and seems to be on another base"
        return self._question(path, what, f"Put both on one base. {self._if_meant()}")

    def _question(self, path: Path, what: str, fix: str) -> InputError:
        values = describe_range(path.points.values(), is_rate=path.unit == "percent")
        return InputError(
            f"{path.file}: in scenario {quoted(path.scenario)}, {quoted(self._name)} ({values}) {what}. {fix}"
        )

    def _unit_settings(self) -> str:
        name = quoted(self._name)
        return f"macro.scenario_percent = [{name}] or macro.scenario_fractions = [{name}]."

    def _if_meant(self) -> str:
        return f"If it is meant as it stands, set macro.scenario_as_given = [{quoted(self._name)}]."
