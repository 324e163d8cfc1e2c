"""Which columns a panel has, and whether the delivered tables hold those that are needed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mspd_pipeline.ingest.files.table import Layout, Table
from mspd_pipeline.ingest.findings import Findings, listed, nearest, quoted
from mspd_pipeline.ingest.panel.agencies import AGENCIES, CATEGORIES, Agency, AgencyLayout
from mspd_pipeline.ingest.panel.aliases import likely_headers
from mspd_pipeline.ingest.reading import ColumnReading, PanelReading
from mspd_pipeline.ingest.values.codes import CodeBook
from mspd_pipeline.ingest.values.headers import NamedColumns, is_named, name_key
from mspd_pipeline.ingest.values.units import RATES
from mspd_pipeline.settings.reading import AGENCY_INPUTS, ReadingSettings

COUNTS = ("payments_in_arrears", "days_past_due", "term", "remaining_term")
AMOUNTS = ("arrears", "instalment", "principal", "balance", "limit")
# In the order in which they are stored.
PANEL_COLUMNS = (
    *("loan_id", "month", "payments_in_arrears", "days_past_due"),
    *("arrears", "instalment", "principal", "balance"),
    *("interest_rate", "prepaid_share", "origination_pd", "lgd", "state", "closure", "default_flag"),
    *("origination_month", "term", "payment_method", "stage"),
)
# A file may use these names for something else, and a model may take them as inputs of the user's own.
# So they are stored behind an underscore, with which no such input begins.
CONTRACT_COLUMNS = (
    *("repayment", "limit", "effective_rate", "forborne"),
    *("maturity_date", "remaining_term", "closure_date", "currency"),
)
YEARS = {"month": "year", "origination_month": "origination_year"}  # for months that lack theirs
IN_PLACE_OF_TERM = ("maturity_date", "remaining_term")
DELINQUENCY = ("payments_in_arrears", "days_past_due", "arrears", "state")
_MONTHLY_ONLY = ("month", *DELINQUENCY, "closure", "default_flag", "stage")
_OTHER_SPELLINGS = {
    "instalment": ["installment"],
    "repayment": ["repayment_type"],
    "limit": ["credit_limit"],
    "currency": [
        *("currency_code", "currency_cd", "currency_iso", "iso_currency", "ccy", "ccy_code", "curr_code"),
        *("loan_currency", "account_currency", "währung", "waehrung", "devise", "moneda", "moeda"),
    ],
    "effective_rate": ["effective_interest_rate"],
}


def stored_name(contract_column: str) -> str:
    return f"_{contract_column}"


@dataclass(frozen=True)
class PanelRequest:
    settings: ReadingSettings
    required_extras: Sequence[str]
    optional_extras: Sequence[str]
    earlier: PanelReading | None
    exchange_rates: Mapping[str, float]

    @property
    def agency(self) -> Agency | None:
        return AGENCIES.get(self.settings.input.layout)

    @property
    def plain_names(self) -> list[str]:
        """The columns that are stored under their own names."""
        extras = [*self.required_extras, *self.optional_extras, *(AGENCY_INPUTS if self.agency else ())]
        return list(dict.fromkeys([*PANEL_COLUMNS, *extras]))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.plain_names, *CONTRACT_COLUMNS, *YEARS.values()]))

    @property
    def earlier_columns(self) -> dict[str, ColumnReading]:
        return {column.name: column for column in self.earlier.columns} if self.earlier else {}

    def codes(self) -> dict[str, CodeBook]:
        ours, theirs = self.agency.codes if self.agency else {}, self.settings.codes
        return {name: CodeBook({**ours.get(name, {}), **theirs.get(name, {})}) for name in {*ours, *theirs}}

    def stated_numbers(self) -> dict[str, list[float]]:
        """For each column, the numbers that its codes stand for."""
        return {
            name: [code for code in book.codes.values() if not isinstance(code, str)]
            for name, book in self.codes().items()
        }

    def numbers(self) -> set[str]:
        """The columns that are read as numbers wherever they look so."""
        extras = set(self.plain_names) - {*PANEL_COLUMNS, *CONTRACT_COLUMNS, *CATEGORIES}
        labels = {name for name, column in self.earlier_columns.items() if column.kind == "category"}
        categories, headers = self.settings.input.categories, self.settings.columns
        labels |= {name for name in extras if is_named([name, headers.get(name, name)], categories)}
        return {*COUNTS, *AMOUNTS, *RATES, *extras} - labels - self.codes().keys() - set(YEARS.values())

    def layout(self) -> Layout:
        if self.agency:
            return AgencyLayout(self.agency, self.names)
        mapped = self.settings.columns
        taken = set(map(name_key, mapped.values()))
        spellings = {name: [name, *_OTHER_SPELLINGS.get(name, [])] for name in self.names}
        # A header that the settings give to another column, such as STATE to region, is not ours.
        taken_by_extras = set(map(name_key, self.plain_names))
        for name in CONTRACT_COLUMNS:
            spellings[name][1:] = [s for s in spellings[name][1:] if name_key(s) not in taken_by_extras]
        for name in set(self.names) - (set(self.plain_names) - set(PANEL_COLUMNS)):
            spellings[name] = [spelling for spelling in spellings[name] if name_key(spelling) not in taken]
        for name in self.names:
            if name in mapped:
                spellings[name] = [mapped[name]] if mapped[name] else []
        return NamedColumns(spellings)


def check_settings(request: PanelRequest, findings: Findings) -> None:
    settings, names = request.settings, request.names
    options, headers = settings.input, list(settings.columns.values())
    for setting, keys in {
        "columns": list(settings.columns),
        "codes": list(settings.codes),
        "input.wide_values": [options.wide_values] if options.wide_values else [],
        "input.percent": [name for name in options.percent if not is_named([name], [*names, *headers])],
        "input.fractions": [name for name in options.fractions if not is_named([name], [*names, *headers])],
        "input.categories": [name for name in options.categories if not is_named([name], [*names, *headers])],
    }.items():
        for key in keys:
            if key not in names:
                findings.problems.append(
                    f"{setting} names {quoted(key)}, which is neither a panel column nor a model input."
                    + (nearest(key, names) or " To use it, add it to models.extra_inputs.")
                )
    if both := [name for name in options.percent if is_named([name], options.fractions)]:
        findings.problems.append(f"input.percent and input.fractions both name {listed(both)}. Keep one.")
    never_rates = {*AMOUNTS, *COUNTS}.intersection(PANEL_COLUMNS)
    if amounts := [name for name in options.percent if is_named([name], never_rates)]:
        findings.problems.append(f"input.percent names {listed(amounts)}, which is not a rate. Remove it.")
    if request.agency and settings.columns:
        findings.problems.append(f"The {options.layout} layout finds columns by position. Remove [columns].")
    seen = {"bucket": "bucket"}
    for name in request.plain_names:
        if not name.strip() or "\0" in name:
            findings.problems.append(f"{quoted(name)} cannot be the name of a model input.")
        elif name.casefold() in seen:
            findings.problems.append(
                f"The input {quoted(name)} clashes with the column {quoted(seen[name.casefold()])}. "
                "Give it another name under [columns]."
            )
        seen.setdefault(name.casefold(), name)


def split_tables(tables: Sequence[Table], loan_tables: Sequence[Table]) -> tuple[list[Table], list[Table]]:
    """The monthly tables, and those with one row per loan. A table with nothing monthly in it is one."""

    def is_static(table: Table) -> bool:
        names = table.heading.positions.keys()
        undated = names - {"closure"} if "closure_date" in names else names
        return "loan_id" in names and len(names) > 1 and undated.isdisjoint(_MONTHLY_ONLY)

    if all(map(is_static, tables)):
        return list(tables), list(map(_without_monthly, loan_tables))
    static = list(map(_without_monthly, [*filter(is_static, tables), *loan_tables]))
    return [table for table in tables if not is_static(table)], static


def _without_monthly(table: Table) -> Table:
    monthly = {*_MONTHLY_ONLY, "remaining_term"}
    if "closure_date" in table.heading.positions:
        monthly.remove("closure")
    positions = {name: at for name, at in table.heading.positions.items() if name not in monthly}
    return replace(table, heading=replace(table.heading, positions=positions))


def check_columns(
    monthly: Sequence[Table], static: Sequence[Table], request: PanelRequest, findings: Findings
) -> None:
    mapped = request.settings.columns
    in_static = {name for table in static for name in table.heading.positions} - {"loan_id"}
    in_monthly = {name for table in monthly for name in table.heading.positions}
    needed = {"loan_id", "month", *request.required_extras, *(name for name in mapped if mapped[name])}

    had = {name.removeprefix("_") for name in request.earlier_columns}
    if (terms := {"term", *IN_PLACE_OF_TERM}) & (in_monthly | in_static):
        had -= terms

    def note_missing(table: Table, name: str, why: str = "") -> None:
        header = mapped.get(name) or name
        fix = "" if request.agency else f' If it has another name, set it under [columns]: {name} = "NAME".'
        likely = [] if name in mapped else likely_headers(name, table.heading.ignored)
        hint = f" Did you mean {quoted(likely[0])}?" if likely else nearest(header, table.heading.ignored)
        findings.problems.append(
            f"{table.name}: has no column {quoted(header)}{f' for {name}' if header != name else ''}{why}."
            f"{hint}{fix}"
        )

    for table in monthly:
        if not table.heading.positions and not mapped:
            findings.problems.append(
                f'{table.name}: has no column "loan_id", "month" or of delinquency. '
                f"Its columns seem to be {listed(filter(None, table.heading.names), 40)}. "
                "Name yours under [columns], which `mspd check --suggest` can draft, "
                "or use --layout for Fannie Mae's or Freddie Mac's files."
            )
            continue
        problems, has = len(findings.problems), table.heading.positions.keys() | in_static
        for name in (name for name in request.names if name not in has):
            if name in ("loan_id", "month") or (name in needed and name not in in_monthly):
                note_missing(table, name)
            elif name in in_monthly and not request.agency and name in request.plain_names:
                note_missing(table, name, ", though other files have it")
            elif name in had and name not in in_monthly:
                note_missing(table, name, ", though the earlier delivery had it")
        if has.isdisjoint(set(DELINQUENCY) - {"arrears"}) and not {"arrears", "instalment"} <= has:
            findings.problems.append(
                f"{table.name}: has no measure of delinquency. It needs payments_in_arrears, days_past_due, "
                "arrears with instalment, or state. Name yours under [columns]."
            )
        if len(findings.problems) > problems:
            findings.problems[-1] += (
                "\nGive the performance files together with the origination files."
                if request.agency
                else f"\nIts columns are {listed(filter(None, table.heading.names), 40)}."
            )
    for table in static:
        if "loan_id" not in table.heading.positions:
            note_missing(table, "loan_id")
        elif len(table.heading.positions) == 1:
            findings.warnings.append(f"{table.name} has no column that is used, besides loan_id.")
    if not (request.agency or findings.problems):
        ignored = [header for table in (*monthly, *static) for header in table.heading.ignored]
        findings.warnings += _overlooked(ignored, {*in_monthly, *in_static, *mapped})
    if {"closure", "state"}.isdisjoint(in_monthly | in_static):
        findings.warnings.append("There is no closure or state column, so no loan is settled or written off.")


def _overlooked(ignored: Sequence[str], settled: set[str]) -> list[str]:
    """Warnings on the unused headers that may be a column which the panel lacks, and which moves the ECL."""
    terms = ("term", *IN_PLACE_OF_TERM)
    names = ("balance", "origination_month", "interest_rate", "default_flag", "forborne", "limit")
    likely = {name: likely_headers(name, ignored) for name in (*names, *terms * settled.isdisjoint(terms))}
    likely["currency"] = [h for h in ignored if re.search("currency|ccy|^curr?$|^valuta$", name_key(h))]
    return [
        f"{quoted(headers[0])} is not used. If it is each loan's {name}, "
        f'set {name} = {quoted(headers[0])} under [columns]. If not, set {name} = "" there.'
        for name, headers in likely.items()
        if headers and name not in settled
    ]
