"""Small tables of series by month, as macro and scenario files are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mspd_pipeline.ingest.files.opening import DeliveredFile, open_files, refusing_damage
from mspd_pipeline.ingest.files.paths import find_files
from mspd_pipeline.ingest.files.table import ReadingContext, Table
from mspd_pipeline.ingest.findings import nearest, quoted
from mspd_pipeline.ingest.macro.layout import SeriesLayout
from mspd_pipeline.ingest.macro.shapes import Shaped, reshape
from mspd_pipeline.ingest.reading import ColumnReading
from mspd_pipeline.ingest.values.headers import is_named
from mspd_pipeline.ingest.values.month_columns import MonthColumn, read_months
from mspd_pipeline.ingest.values.numbers import Numbers
from mspd_pipeline.ingest.values.source import Source

GROWTH_SERIES = ("inflation", "gdp_growth", "income_growth", "employment_growth")
STANDARD_SERIES = ("policy_rate", *GROWTH_SERIES, "debt_to_income")
_LARGEST = 1e30


@dataclass(frozen=True)
class SeriesTable:
    source: Source
    month: MonthColumn


def open_shaped(
    paths: Sequence[str], layout: SeriesLayout, context: ReadingContext
) -> tuple[list[DeliveredFile], list[Shaped]]:
    """The files, and their tables with a row for each period. Those that cannot be opened become problems."""
    files, shaped = open_files(find_files(paths, context.findings), layout, context), []
    with refusing_damage(files, context):
        for table in (table for file in files for table in file.tables):
            with context.findings.collecting():
                shaped += reshape(table, layout, context)
    return files, shaped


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
    source = Source([table], context)
    source.drop_filler("month")
    if not source.count("true"):
        problems.append(f"{table.name}: the file is empty, with no rows below its header. Export it again.")
        return None
    month = read_months(source, ["month"], earlier, {}).get("month")
    spans = {moment.span for moment in month.moments} if month else set()
    # Under "month", 2001 is as likely to be January 2020.
    if "year" in spans and (len(spans) > 1 or is_named([source.header("month")], ["month", "quarter"])):
        problems.append(
            f'{table.name}: the data is annual. Give months or quarters, or only years, under "year".'
        )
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
