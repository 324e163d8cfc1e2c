"""What each column of a table means. The words are in column_meanings.toml."""

import tomllib
from contextlib import suppress
from pathlib import Path

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.inputs import RATES, Catalogue
from mspd_pipeline.domain.installed import library_versions
from mspd_pipeline.portfolio.book import EXTRA

_MEANINGS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_ENDINGS = {
    "_12m": "within 12 months",
    "_24m": "within 24 months",
    "_36m": "within 36 months",
    "_lifetime": "within the loan's life",
    "_low": "at the lower end of its interval",
    "_high": "at the upper end of its interval",
    "_mae": "as the curve's mean absolute error",
    "_1m_ago": "a month earlier",
    "_6m_ago": "six months earlier",
}


def meaning(column: str, catalogue: Catalogue, table: str = "") -> str | None:
    name = column.removeprefix(EXTRA).removeprefix("_")
    if name in _MEANINGS.get(table, {}):
        return _MEANINGS[table][name]
    if name in catalogue.extras and column.startswith(EXTRA):
        return "A column of the user's own, as delivered"
    if name in _MEANINGS["any"]:
        return _MEANINGS["any"][name]
    if table == "run" and name in library_versions():
        return "The version that computed the results"
    if name in RATES:
        return f"The sample's {'→'.join(RATES[name])} rate"
    with suppress(InputError):
        return catalogue.find(name).meaning
    for ending, words in _ENDINGS.items():
        if name.endswith(ending) and (stem := meaning(name.removesuffix(ending), catalogue)):
            return f"{stem}, {words}"
    if name.startswith("first_") and (stem := meaning(name.removeprefix("first_"), catalogue)):
        return f"{stem}, in the loan's first month"
    return None
