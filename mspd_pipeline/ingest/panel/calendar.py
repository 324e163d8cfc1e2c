"""The panel's own months, and the month in which each loan began."""

import re
from dataclasses import replace

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.files.table import Field
from mspd_pipeline.ingest.findings import counted
from mspd_pipeline.ingest.panel.layout import YEARS, PanelRequest
from mspd_pipeline.ingest.panel.shapes.headings import FROM_THE_NAME
from mspd_pipeline.ingest.values.month_columns import MonthColumn, read_months
from mspd_pipeline.ingest.values.source import MISSING, Source, trimmed

_WITHOUT_YEAR = r"\s*(?:[mM]?\d\d?(?:\.0)?|[^\d\s]{3,})\s*"
_MOST_SPELLINGS = 10_000


def join_years(source: Source, request: PanelRequest) -> list[str]:
    """Give a month that is only 1 to 12, or a name, the year from its own column. Returns those used."""
    used = []
    for name, year in YEARS.items():
        if not {name, year} <= source.fields.keys() or request.settings.input.month_zero:
            continue
        values = filter(None, source.distinct(name, _MOST_SPELLINGS) or ())
        if bare := [
            value for value in values if re.fullmatch(_WITHOUT_YEAR, value) and not _is_marker(value)
        ]:
            years, months = (
                rf"regexp_replace({trimmed(source.text(one))}, '\.0$', '')" for one in (year, name)
            )
            dated = f"coalesce({years}, '') || '-' || {months}"
            written = source.text(name)
            source.fields[name] = Field(f"if({source.is_among(written, bare)}, {dated}, {written})", "text")
            used.append(year)
    return used


def _is_marker(value: str) -> bool:
    return value.strip().lower() in MISSING


def read_calendar(source: Source, request: PanelRequest) -> dict[str, MonthColumn]:
    agency, problems = request.agency, source.context.findings.problems
    names = [name for name in ("month", "origination_month") if name in source.fields]
    formats = agency.date_formats if agency else ()
    columns = read_months(source, names, request.earlier_columns, request.codes(), formats)
    for name, column in columns.items():
        spans = {moment.span for moment in column.moments} - {"month"}
        if spans and name == "month":
            what = f"shows that the data is {'quarterly' if 'quarter' in spans else 'annual'}"
            source.refuse(name, "true", what, "The models need one row for each loan and month.")
        elif spans:
            problems.append(f"{source.label(name)} holds {min(spans)}s. Give months, or leave it out.")
    if "month" in columns:
        _check_span(source, columns["month"], request)
        _mention_named_months(source, columns["month"], request)
    if agency and agency.gives_first_payment_month and (first := columns.get("origination_month")):
        understood = f"the month before the first payment ({first.reading.understood_as})"
        reading = first.reading.model_copy(update={"understood_as": understood})
        columns["origination_month"] = replace(first, sql=f"({first.sql} - 1)", reading=reading)
    return columns


def _check_span(source: Source, column: MonthColumn, request: PanelRequest) -> None:
    months = sorted(
        {moment.month for moment in column.moments}
        | set(request.earlier.month_rows if request.earlier else ())
    )
    most = source.context.limits.span_months
    if months and months[-1] - months[0] >= most:
        source.refuse(
            "month",
            f"abs({column.sql} - {months[len(months) // 2]}) >= {most // 2}",
            f"runs from {month_label(months[0])} to {month_label(months[-1])}, "
            f"more than {counted(most, 'month')}, and is far from the middle",
            "Correct the stray months, or raise limits.span_months.",
        )


def _mention_named_months(source: Source, column: MonthColumn, request: PanelRequest) -> None:
    if FROM_THE_NAME not in source.headers("month") or request.settings.input.month_in_name:
        return
    before = request.earlier_columns.get("month")
    if not (before and before.source == FROM_THE_NAME) or any(1 < (m.day or 1) < 25 for m in column.moments):
        source.context.findings.warnings.append(
            f"There is no column for the month, so the files' names give it: {column.reading.understood_as}. "
            "Check that a name gives the month reported on, and not the day of the export."
        )
