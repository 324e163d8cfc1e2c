"""Finding the header of a macro or scenario file, whether its periods run down the rows or across."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

from mspd_pipeline.ingest.files.table import Heading
from mspd_pipeline.ingest.values.dates import Readings, readings
from mspd_pipeline.ingest.values.headers import NamedColumns, is_named, name_key
from mspd_pipeline.settings.reading import MacroSettings

# Headers of the columns that say what a row is about, best first.
SERIES_HEADERS = (
    *("series name", "indicator name", "series", "indicator", "variable"),
    *("series code", "indicator code", "series id"),
)
COUNTRY_HEADERS = ("country name", "country", "country code", "region")
SCENARIO_HEADERS = ("scenario", "scenario name")
WEIGHT_HEADERS = ("weight", "probability")
_SERIES_KEYS = frozenset(map(name_key, SERIES_HEADERS))
_MONTH_HEADERS = ("month", "date", "quarter", "period", "observation_date", "sasdate", "time period")
_YEAR_HEADERS = ("time", "year")  # these give way to any of the others


def month_headers(named: str | None) -> list[str]:
    return [*filter(None, [named]), *_MONTH_HEADERS, *_YEAR_HEADERS]


def is_month_header(header: str) -> bool:
    return is_named([header], _MONTH_HEADERS)


def position_of(headers: Iterable[str], names: Sequence[str]) -> int | None:
    """Of the first of `headers` that is among `names`."""
    keys = [name_key(name) for name in names]
    return next((keys.index(key) for key in map(name_key, headers) if key in keys), None)


def split_code(text: str) -> tuple[str, ...]:
    """The World Bank's "GDP growth [NY.GDP]" and "2019 [YR2019]" as a name and a code."""
    parts = re.fullmatch(r"(.+?) \[([^][]+)\]", text)
    return parts.groups() if parts else (text,)


class SeriesLayout(NamedColumns):
    """Keeps every column, because which of them are series is known only once the table has its shape."""

    def __init__(self, options: MacroSettings, month: str | None, known: Collection[str]) -> None:
        self.options, self.months = options, month_headers(month)
        self.known = {name_key(name) for name in known}
        super().__init__({"any": [*self.months, *known]})

    def likeness(self, cells: Sequence[str]) -> tuple[int, int]:
        periods = self.periods_across(cells)
        return (2, len(cells) + len(periods)) if periods else super().likeness(cells)

    def heading(self, cells: Sequence[str], table: str) -> Heading:
        names = [" ".join(cell.split()) for cell in cells]
        return Heading(names, {str(at): (at,) for at, name in enumerate(names) if name or at == 0})

    def read_period(self, text: str) -> Readings:
        return readings(split_code(text.strip())[0], [*filter(None, [self.options.date_format])])

    def periods_across(self, cells: Sequence[str]) -> list[int]:
        """The positions of the periods, if these cells head a table with a row for each series."""
        labelled = not _SERIES_KEYS.isdisjoint(name_key(cell) for cell in cells if cell.strip()[:1].isalpha())
        if not labelled and (len(cells) < 4 or self.read_period(cells[0])):
            return []
        periods = {at: found for at, cell in enumerate(cells) if (found := self.read_period(cell))}
        return list(periods) if labelled or _are_evenly_spaced(list(periods.values())) else []


def _are_evenly_spaced(periods: Sequence[Readings]) -> bool:
    """This tells a header from a row of data whose numbers could be years."""
    if len(periods) < 3:
        return False
    for order in set.intersection(*map(set, periods)):
        steps = {after[order].month - before[order].month for before, after in pairwise(periods)}
        if len(steps) == 1 and abs(steps.pop()) in (1, 3, 12):
            return True
    return False
