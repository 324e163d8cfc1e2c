"""The scenarios' weights, from the settings or from their files."""

import json
from collections.abc import Mapping, Sequence

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.findings import listed, nearest, quoted
from mspd_pipeline.ingest.scenarios.record import ScenarioReading
from mspd_pipeline.ingest.values.headers import is_named

_TOLERANCE = 2e-4  # thirds written as 0.3333 pass
_SETTING = "[scenarios.weights]"


def weigh(reading: ScenarioReading, stated: Mapping[str, float], warnings: list[str]) -> dict[str, float]:
    """Each scenario's weight, summing to exactly 1. Those `stated` in the settings win."""
    names, files = [one.name for one in reading.scenarios], ", ".join(file.name for file in reading.files)
    given = {one.name: one.weight for one in reading.scenarios if one.weight is not None}
    if stated and len(given) == len(names) and not is_named(stated, names):
        warnings.append(f"{_SETTING} names none of these scenarios, so their files' own weights are used.")
        stated = {}
    settled = {_scenario_called(name, names): weight for name, weight in stated.items()}
    if len(settled) < len(stated):
        raise InputError(f"{_SETTING} names a scenario twice: {listed(stated)}. Keep one weight for each.")
    if replaced := [name for name in given if abs(settled.get(name, given[name]) - given[name]) > _TOLERANCE]:
        warnings.append(f"{_SETTING} replaces the weights that the files give {listed(replaced)}.")
    weights = (given | settled) or ({names[0]: 1.0} if len(names) == 1 else {})
    if missing := [name for name in names if name not in weights]:
        lines = "".join(f"\n  {json.dumps(name, ensure_ascii=False)} = ..." for name in missing[:12])
        raise InputError(
            f"{files}: no weight is given for {listed(missing)}. "
            f'Add a column "weight", or add to the settings:\n  {_SETTING}{lines}'
        )
    total = sum(weights.values())
    if abs(total - 1) > _TOLERANCE:
        each = ", ".join(f"{quoted(name)} {weights[name]:g}" for name in names[:12])
        fix = "Write them as fractions, or with a % sign." if abs(total - 100) < 1 else "Correct them."
        if not settled and len(reading.files) > 1:
            fix += f" Weights under {_SETTING} replace those in the files."
        raise InputError(
            f"{_SETTING if settled else files}: the weights sum to {total:g}, not to 1 ({each}). {fix}"
        )
    return {name: weights[name] if abs(total - 1) < 1e-12 else weights[name] / total for name in names}


def _scenario_called(name: str, names: Sequence[str]) -> str:
    found = [name] if name in names else [other for other in names if is_named([other], [name])]
    if len(found) != 1:
        raise InputError(
            f"{_SETTING} names {quoted(name)}, but the scenarios are {listed(names)}."
            f"{nearest(name, names)} Deliver every scenario together, or correct the weights."
        )
    return found[0]
