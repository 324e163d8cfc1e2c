"""One macro series from one table: its frequency, its unit, and how it joins what came before."""

from itertools import pairwise
from statistics import median

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.ingest.findings import quoted
from mspd_pipeline.ingest.macro.continuity import Past, Points, break_in, unlike_a_policy_rate
from mspd_pipeline.ingest.macro.monthly import latest_run
from mspd_pipeline.ingest.macro.periods import STEPS, frequency_of, longest_step, months_to_end
from mspd_pipeline.ingest.macro.record import SeriesReading
from mspd_pipeline.ingest.macro.series_tables import (
    GROWTH_SERIES,
    STANDARD_SERIES,
    SeriesTable,
    unlike_fractions,
    unsigned_values,
)
from mspd_pipeline.ingest.reading import ColumnReading
from mspd_pipeline.ingest.values.headers import is_named
from mspd_pipeline.ingest.values.numbers import Numbers
from mspd_pipeline.ingest.values.units import as_fractions, stated_unit
from mspd_pipeline.settings.reading import MacroSettings

# Factors between two levels: more than any economy moves in a quarter, more than one delivery
# can plausibly differ from the next, and more than a routine revision.
_JUMP = 1.5
_REBASED = 1.25
_REVISED = 1.005
_HIGH_RATE = 0.1  # and also the commonest low rate in percent


def read_series(
    table: SeriesTable, numbers: Numbers, settings: MacroSettings, earlier: SeriesReading | None
) -> SeriesReading | None:
    """None if the column is blank."""
    source, name = table.source, numbers.name
    file, header = source.tables[0].name, source.header(name)
    stated = stated_unit(source, name)
    observations = _observations(table, name, as_fractions(numbers, stated))
    if not observations:
        return None
    months, values = list(observations), list(observations.values())
    frequency = frequency_of(months, table.month.moments)
    if (
        earlier
        and frequency != "annual"
        and len(months) <= 2
        and (len(months) == 1 or frequency != "monthly")
    ):
        frequency = earlier.frequency
    shift = months_to_end(frequency, months, table.month.moments)
    observations = {month + shift: value for month, value in observations.items()}

    is_level = is_named([name, header], settings.levels)
    is_percent = stated == "percent" or numbers.percent_sign is not None
    if is_level and (min(values) <= 0 or max(values) < 1 or is_percent):
        raise InputError(
            f"{file}: {quoted(name)} runs from {min(values):g} to {max(values):g}, which looks like rates. "
            "Levels are positive and not in percent. Remove it from macro.levels."
        )
    if is_level and name in GROWTH_SERIES:
        _refuse_jumps(file, name, observations)
    if (broken := break_in(observations, is_level)) and not is_named([name, header], settings.accept):
        fix = f"If it is right as it stands, set macro.accept = [{quoted(name)}]."
        raise InputError(f"{file}: {quoted(name)} {broken}. {fix}")
    if name in STANDARD_SERIES and not is_level and stated is None:
        _check_fractions(table, numbers, observations, earlier)
    if stated == "percent" and name in STANDARD_SERIES:
        _check_percent(table, name, values)

    written = ColumnReading(
        name=name, source=header, kind="number", understood_as="numbers", decimal_mark=numbers.decimal_mark
    )
    growth = "year on year" if name == "inflation" else "year on year in the yearly average"
    plain = "fraction" if name in STANDARD_SERIES or stated else "as given"
    return SeriesReading.model_validate(
        {
            "name": name,
            "source": header,
            "frequency": frequency,
            "unit": "level" if is_level else "percent" if is_percent else plain,
            "transform": growth if is_level else "none",
            "observations": observations,
            "written": [table.month.reading, written],
        }
    )


def _observations(table: SeriesTable, name: str, value: str) -> dict[int, float]:
    source, month = table.source, table.month.sql
    rows = source.fetch(
        f"select {month}, min({value}), max({value}) from {source.rows()} "
        f"where {month} is not null and {value} is not null group by 1 order by 1"
    )
    if clashes := [number for number, lowest, highest in rows if lowest != highest]:
        what = f"has two different values for one month, such as {month_label(clashes[0])}"
        source.refuse(name, f"{month} in {clashes}", what, "Keep one row for each month.")
    return {number: lowest for number, lowest, _ in rows}


def _refuse_jumps(file: str, name: str, levels: dict[int, float]) -> None:
    for before, after in pairwise(levels):
        if (
            after - before <= longest_step("quarterly")
            and not 1 / _JUMP < levels[after] / levels[before] < _JUMP
        ):
            raise InputError(
                f"{file}: {quoted(name)} jumps from {levels[before]:g} to {levels[after]:g} in "
                f"{month_label(after)}, so it is not a level on one base. Correct it, or give growth rates."
            )


def _check_fractions(
    table: SeriesTable, numbers: Numbers, observations: Points, earlier: SeriesReading | None
) -> None:
    """For a rate whose unit the settings do not state."""
    source, name = table.source, numbers.name
    file, unsigned = source.tables[0].name, unsigned_values(source, numbers)
    if not unsigned:
        return
    low, high, steady = min(unsigned), max(unsigned), name == "policy_rate"
    read_as = f"{quoted(name)} runs from {low:g} to {high:g}, which as fractions is {low:.1%} to {high:.1%}"
    before = latest_run(earlier, min(observations) - 1) if earlier and earlier.unit == "fraction" else None
    why = unlike_fractions(name, unsigned)
    if not why and before is not None and not before.empty:
        past = Past.of(before, is_rate=True)
        if past.suggests_percent(observations, steady):
            why = f"{read_as}, after a history of {past.range}, so it may be in percent"
    elif not why and steady and unlike_a_policy_rate(observations):
        why = f"{read_as}. No policy rate moves so, and it may be in percent"
    choices = ["percent", *(["levels"] if why and name in GROWTH_SERIES else []), "fractions"]
    settings_text = " or ".join(f"macro.{choice} = [{quoted(name)}]" for choice in choices)
    if why:
        raise InputError(f"{file}: {why}. Say what it is: {settings_text}.")
    if name != "debt_to_income" and median(map(abs, unsigned)) >= _HIGH_RATE:
        source.context.findings.warnings.append(f"{file}: {read_as}. To settle its unit: {settings_text}.")


def _check_percent(table: SeriesTable, name: str, fractions: list[float]) -> None:
    file, findings = table.source.tables[0].name, table.source.context.findings
    largest = max(map(abs, fractions))
    if name in GROWTH_SERIES and min(fractions) > 0.5:
        findings.warnings.append(f"{file}: {name} is always above 50%. If it is an index, use macro.levels.")
    elif unlike_fractions(name, [100 * value for value in fractions]) is None:
        findings.warnings.append(f"{file}: {name} is read as percent, yet never exceeds {100 * largest:g}.")


def join_files(one: SeriesReading, other: SeriesReading, file: str, warnings: list[str]) -> SeriesReading:
    """One series from two files of a delivery, which must agree where they overlap at one frequency."""
    both = one.observations.keys() & other.observations.keys()
    clashes = [month for month in both if one.observations[month] != other.observations[month]]
    finer, coarser = sorted([one, other], key=lambda series: STEPS[series.frequency])
    if finer.frequency != coarser.frequency and (
        coarser.frequency == "annual" or (clashes and len(finer.observations) > 1)
    ):
        warnings.append(
            f"{quoted(one.name)} is delivered both {finer.frequency} and {coarser.frequency}. "
            f"The {finer.frequency} values are used."
        )
        return finer
    if clashes:
        raise InputError(
            f"{file}: {quoted(one.name)} differs from another file's in {describe_months(clashes)}. "
            "Give each month of a series once."
        )
    observations = dict(sorted((one.observations | other.observations).items()))
    frequency = frequency_of(observations, []) if finer.frequency == "monthly" else finer.frequency
    return one.model_copy(update={"observations": observations, "frequency": frequency})


def restate(earlier: SeriesReading, later: SeriesReading, warnings: list[str]) -> SeriesReading:
    """The later delivery laid over the earlier. One that covers the whole history replaces it."""
    old, new, name = earlier.observations, later.observations, quoted(later.name)
    if min(new) <= min(old) and max(new) >= max(old) and later.frequency != earlier.frequency:
        return later
    kept = old.keys() - new.keys()
    again = f"Deliver its whole history, from {month_label(min(old))}."
    if kept and (later.frequency, later.unit) != (earlier.frequency, earlier.unit):
        raise InputError(
            f"The macro series {name} is now {later.frequency} ({later.unit}), "
            f"but was {earlier.frequency} ({earlier.unit}). Check the settings. {again}"
        )
    if kept and later.unit == "level":
        nearest = min(old, key=lambda month: abs(month - min(new)))
        ratio = max(new[min(new)] / old[nearest], old[nearest] / new[min(new)])
        if ratio > _REBASED and abs(nearest - min(new)) <= 12:
            raise InputError(
                f"The macro series {name} is {new[min(new)]:g} in {month_label(min(new))}, but was "
                f"{old[nearest]:g} in {month_label(nearest)}, so it seems to be on a new base. {again}"
            )
        if ratio > _REVISED and nearest == min(new) and len(new) > 1:
            warnings.append(f"{name} is restated by {ratio - 1:.1%}. If it has a new base: {again}")
    if changed := [month for month in old.keys() & new.keys() if old[month] != new[month]]:
        warnings.append(f"{name} is restated for {describe_months(changed)}.")
    return later.model_copy(update={"observations": dict(sorted((old | new).items()))})
