"""The scenarios as a forecast takes them up, and all that its user should be told of them."""

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.scenarios import NO_SCENARIO, Outlook, WeightedScenario
from mspd_pipeline.ingest.findings import quoted
from mspd_pipeline.ingest.macro.record import MacroReading, describe_range
from mspd_pipeline.ingest.scenarios.record import ScenarioReading
from mspd_pipeline.ingest.scenarios.weights import weigh
from mspd_pipeline.settings.tables import Settings


def outlook(
    reading: ScenarioReading | None, history: MacroReading | None, settings: Settings, last_month: int
) -> Outlook:
    """The panel, the history and the weights may all have moved on since the scenarios were read."""
    series = history.series if history else []
    if reading is None:
        months = settings.forecast.reversion_months
        note = (
            f"No scenarios were given: each macro series reverts to its long-run mean over {months} months."
        )
        unused = "[scenarios.weights] is not used, because no scenarios were given."
        return Outlook([NO_SCENARIO], [note] * bool(series), [unused] * bool(settings.scenarios.weights))

    warnings, elapsed = list(reading.doubts), last_month + 1 - reading.first_month
    for one in series:
        if one.name not in reading.scenarios[0].values:
            warnings.append(f"The scenarios say nothing of {one.name}, so it reverts to its mean in each.")
        elif (was := reading.continues.get(one.name, one.modelled_as)) != one.modelled_as:
            raise InputError(
                f"The macro series {quoted(one.name)} is now {one.modelled_as}, but was {was} when the "
                "scenarios were read. Deliver them again with --scenarios."
            )
    if elapsed:
        warnings.append(
            f"The scenarios start in {month_label(reading.first_month)}, so only their months after "
            f"{month_label(last_month)} are used. Supply new ones with `mspd forecast --scenarios`."
        )
    weights = weigh(reading, settings.scenarios.weights, warnings)
    scenarios = [
        WeightedScenario(one.name, weights[one.name], {name: v[elapsed:] for name, v in one.values.items()})
        for one in reading.scenarios
    ]
    return Outlook(scenarios, reading.warnings, warnings)


def describe(found: Outlook, history: MacroReading | None) -> str:
    """How the scenarios were understood, for people."""
    rates = {one.name for one in history.series if one.unit != "as given"} if history else set()
    given = [scenario for scenario in found.scenarios if scenario.values]
    lines = (
        ["Scenarios: " + ", ".join(f"{one.name} ({100 * one.weight:.4g}%)" for one in given)] if given else []
    )
    for one in given:
        ranges = [f"{name} {describe_range(v, name in rates)}" for name, v in one.values.items() if v]
        lines.append(f"  {one.name}: {'; '.join(ranges)}")
    lines += [*(f"Note: {note}" for note in found.notes), *(f"Warning: {text}" for text in found.warnings)]
    return "\n".join(lines)
