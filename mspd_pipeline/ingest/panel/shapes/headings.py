"""Finding the panel's columns in a table, and its months where no column gives them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.files.paths import folder_columns
from mspd_pipeline.ingest.files.table import Heading, Layout
from mspd_pipeline.ingest.findings import listed
from mspd_pipeline.ingest.panel.aliases import likely_headers
from mspd_pipeline.ingest.panel.layout import DELINQUENCY, PanelRequest
from mspd_pipeline.ingest.panel.shapes.dated_names import month_in_name
from mspd_pipeline.ingest.panel.shapes.wide import WideHeading, dated_header
from mspd_pipeline.ingest.values.headers import is_named

FROM_THE_NAME = "the file's name"
_FEWEST_DATED = 3  # headers that make a table look wide


@dataclass(frozen=True)
class PanelLayout:
    request: PanelRequest
    columns: Layout
    monthly: bool  # or its tables are known to have one row per loan

    @property
    def has_header(self) -> bool:
        return self.columns.has_header

    def likeness(self, cells: Sequence[str]) -> tuple[int, int]:
        return self.columns.likeness(cells)

    def heading(self, cells: Sequence[str], table: str) -> Heading:
        heading = self.columns.heading(cells, table)
        if self.monthly and self.has_header and "month" not in heading.positions:
            if wide := self._wide(heading, table):
                return wide
            if not heading.positions.keys().isdisjoint(DELINQUENCY):
                heading = self._dated_by_path(cells, table)
        numbers = self.request.numbers()
        others = {
            at for name, positions in heading.positions.items() if name not in numbers for at in positions
        }
        return replace(heading, numbers=frozenset(heading.used) - others)

    def _dated_by_path(self, cells: Sequence[str], table: str) -> Heading:
        settings = self.request.settings
        folders = {
            name: value for name, value in folder_columns(table).items() if not is_named([name], cells)
        }
        heading = self.columns.heading([*cells, *folders], table).ending_in(
            list(folders.values()), len(cells)
        )
        # A column that may be the month is to be asked about: the name may give the day of the export.
        in_doubt = settings.columns.get("month") or likely_headers(
            "month", set(heading.ignored) - folders.keys()
        )
        if "month" in heading.positions or (in_doubt and not settings.input.month_in_name):
            return heading
        if (month := month_in_name(table, settings.input.month_in_name)) is None:
            return heading
        at = len(heading.names)
        named = replace(
            heading, names=[*heading.names, FROM_THE_NAME], positions={**heading.positions, "month": (at,)}
        )
        return named.ending_in([month], at)

    def _wide(self, heading: Heading, table: str) -> WideHeading | None:
        options, used = self.request.settings.input, set(heading.used)
        headers = {at: dated_header(name, options) for at, name in enumerate(heading.names) if at not in used}
        dated = {at: header for at, header in headers.items() if header}
        meant = {field: self._names_of(field, table) for field in {header.field for header in dated.values()}}
        monthly: dict[str, tuple[int, ...]] = {}
        for at, header in dated.items():
            for name in meant[header.field]:
                if twins := [
                    other for other in monthly.get(name, ()) if dated[other].months == header.months
                ]:
                    both = listed([heading.names[twins[0]], heading.names[at]])
                    raise InputError(f"{table}: {both} are both {name} in one month. Remove one.")
                monthly[name] = (*monthly.get(name, ()), at)
        if not monthly.keys().isdisjoint(DELINQUENCY):
            read = {at: dated[at] for positions in monthly.values() for at in positions}
            return WideHeading(heading.names, heading.positions | monthly, dated=read)
        if len(dated) >= _FEWEST_DATED and heading.positions.keys().isdisjoint(DELINQUENCY):
            fix = (
                'Say what they hold: input.wide_values = "days_past_due", "payments_in_arrears" or "state".'
                if "" in meant
                else f"Its fields are {listed(sorted(meant))}. Name the one that gives the delinquency "
                'under [columns], for example days_past_due = "FIELD".'
            )
            examples = listed([heading.names[at] for at in dated], 3)
            raise InputError(f"{table}: has a column for each month ({examples}). {fix}")
        return None

    def _names_of(self, field: str, table: str) -> Collection[str]:
        if not field:
            return list(filter(None, [self.request.settings.input.wide_values]))
        return [
            name
            for name in self.columns.heading([field], table).positions
            if name not in ("loan_id", "month")
        ]
