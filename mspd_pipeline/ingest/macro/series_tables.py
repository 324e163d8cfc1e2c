"""Small tables of series by month, as macro and scenario files are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mspd_pipeline.ingest.files.table import ReadingContext, Table
from mspd_pipeline.ingest.findings import counted, nearest, quoted
from mspd_pipeline.ingest.reading import ColumnReading
from mspd_pipeline.ingest.values.dates import Moment
from mspd_pipeline.ingest.values.month_columns import MonthColumn, read_months
from mspd_pipeline.ingest.values.numbers import Numbers
from mspd_pipeline.ingest.values.source import Source
from mspd_pipeline.settings.reading import MacroSettings

GROWTH_SERIES = ("inflation", "gdp_growth", "income_growth", "employment_growth")
STANDARD_SERIES = ("policy_rate", *GROWTH_SERIES, "debt_to_income")
LONGEST_STEP = 3  # months between two observations that interpolation may bridge
_LARGEST = 1e30


@dataclass(frozen=True)
class SeriesTable:
    source: Source
    month: MonthColumn


def month_headers(settings: MacroSettings) -> list[str]:
    named = [settings.columns["month"]] if "month" in settings.columns else []
    return [*named, "month", "date", "quarter", "period", "observation_date"]


def open_series_table(
    table: Table, context: ReadingContext, earlier: Mapping[str, ColumnReading]
) -> SeriesTable | None:
    problems = context.findings.problems
    if "month" not in table.heading.positions:
        problems.append(
            f'{table.name}: has no column "month".{nearest("month", table.heading.names)} '
            'If it has another name, set it under [macro.columns]: month = "NAME".'
        )
        return None
    if table.rows > context.limits.series_rows:
        problems.append(
            f"{table.name}: has {counted(table.rows, 'row')}, more than the limit of "
            f"{context.limits.series_rows:,}. Check that it is the right file, or raise limits.series_rows."
        )
        return None
    source = Source([table], context)
    source.drop_filler("month")
    if not source.count("true"):
        problems.append(f"{table.name}: the file is empty, with no rows below its header. Export it again.")
        return None
    month = read_months(source, ["month"], earlier, {}).get("month")
    if month and any(moment.span == "year" for moment in month.moments):
        problems.append(f"{table.name}: the data is annual. Give months or quarters.")
        return None
    return SeriesTable(source, month) if month else None


def refuse_infinite(source: Source, numbers: Numbers) -> None:
    source.refuse(numbers.name, f"abs({numbers.sql}) > {_LARGEST}", "is too large", "Correct the values.")


def unsigned_values(source: Source, numbers: Numbers) -> list[float]:
    """The values that carry no percent sign, and so do not show their unit."""
    rows = source.fetch(
        f"select {numbers.sql} from {source.rows()} where not {numbers.percent_sign or 'false'}"
    )
    return [value for (value,) in rows if value is not None]


def is_quarterly(months: Sequence[int], moments: frozenset[Moment]) -> bool:
    if all(moment.span == "quarter" for moment in moments):
        return True
    return len(set(months)) > 1 and len({month % 3 for month in months}) == 1


def quarter_end_shift(months: Sequence[int], moments: frozenset[Moment]) -> int:
    """2 where quarters are dated by their first day or month, so that none is used before it has ended."""
    starts = all(month % 3 == 0 for month in months) and all(moment.day in (None, 1) for moment in moments)
    return 2 if starts else 0


def unlike_fractions(name: str, values: Sequence[float]) -> str | None:
    """Why the values of a rate, a growth rate or debt to income cannot be trusted to be fractions."""
    sizes = sorted(map(abs, values))
    highest, highest_typical = (5, 5) if name == "debt_to_income" else (0.35, 0.2)
    if not sizes or (sizes[-1] <= highest and sizes[len(sizes) // 2] <= highest_typical):
        return None
    like = "percent or levels" if name in GROWTH_SERIES else "percent"
    return (
        f"{quoted(name)} runs from {min(values):g} to {max(values):g}, which looks like {like}, not fractions"
    )
