"""Each column of the panel, understood and checked, as SQL over the delivered rows."""

from collections.abc import Sequence
from dataclasses import replace

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.findings import counted
from mspd_pipeline.ingest.panel import agencies
from mspd_pipeline.ingest.panel.layout import PANEL_COLUMNS, PanelRequest
from mspd_pipeline.ingest.panel.number_columns import number_column
from mspd_pipeline.ingest.values.codes import VOCABULARIES, CodeBook, read_category, read_codes
from mspd_pipeline.ingest.values.headers import is_named
from mspd_pipeline.ingest.values.month_columns import MonthColumn, read_months
from mspd_pipeline.ingest.values.numbers import NumberReader
from mspd_pipeline.ingest.values.source import Column, Source


def read_columns(source: Source, request: PanelRequest) -> dict[str, Column]:
    """Every column but the loan id, in the order in which they are stored."""
    names = [name for name in request.plain_names if name in source.fields and name != "loan_id"]
    codes, earlier, no_codes = request.codes(), request.earlier_columns, CodeBook({})
    columns: dict[str, Column] = {**_read_months(source, request)}
    coded = [name for name in names if name in VOCABULARIES and name in PANEL_COLUMNS]
    for name in coded:
        columns[name] = read_codes(source, name, codes.get(name, no_codes))

    undecided = [name for name in names if name not in (*coded, "month", "origination_month")]
    labels = [name for name in undecided if _is_known_category(source, name, request)]
    reader = NumberReader(source, [name for name in undecided if name not in labels], codes, earlier)
    numeric = []
    for name in undecided:
        was_number = name in earlier and earlier[name].kind == "number" and not earlier[name].blank
        always_number = name in PANEL_COLUMNS or request.agency or was_number
        why = "" if name in labels else None if always_number else reader.why_not_numbers(name)
        if why is None:
            numeric.append(name)
        else:
            columns[name] = read_category(source, name, codes.get(name, no_codes), earlier.get(name), why)
    for name, numbers in reader.read(numeric).items():
        columns[name] = number_column(source, numbers, request, earlier.get(name), name in PANEL_COLUMNS)
    if request.agency and request.agency.hides_early_balances and {"balance", "closure"} <= columns.keys():
        hidden = f"{columns['balance'].sql} = 0 and {columns['closure'].sql} is null"
        source.context.findings.changed["zero balance of a live loan read as missing"] += source.count(hidden)
        columns["balance"] = replace(columns["balance"], sql=f"if({hidden}, null, {columns['balance'].sql})")
    return {name: columns[name] for name in names if name in columns}


def _is_known_category(source: Source, name: str, request: PanelRequest) -> bool:
    if name in PANEL_COLUMNS:
        return name == "payment_method"
    earlier = request.earlier_columns.get(name)
    return (
        is_named([name, source.header(name)], request.settings.input.categories)
        or (request.agency is not None and name in agencies.CATEGORIES)
        or (earlier is not None and earlier.kind == "category")
    )


def _read_months(source: Source, request: PanelRequest) -> dict[str, MonthColumn]:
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
    if len(columns) == 2 and not agency and not source.refused:
        early = f"{columns['month'].sql} < {columns['origination_month'].sql}"
        if count := source.count(early):
            source.context.findings.warnings.append(
                f"{source.label('origination_month')} is after the row's month in {counted(count, 'row')}:"
                f"{source.examples(early, source.text('origination_month'))}"
            )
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


def closing_sql(sql: dict[str, str]) -> str:
    """True on a row that ends its loan. `sql` has each column's SQL."""
    closure, state = sql.get("closure", "null"), sql.get("state", "null")
    return f"({closure} is not null or coalesce({state}, '') in ('S', 'W'))"


def settle_blank_delinquency(
    source: Source, columns: dict[str, Column], monthly: Sequence[int], request: PanelRequest
) -> None:
    """Fill blanks with zero where the settings say so, and ask where that may be what they mean."""
    sql = {name: column.sql for name, column in columns.items()}
    measures = [name for name in ("payments_in_arrears", "days_past_due", "arrears") if name in sql]
    setting = request.settings.input.blank_delinquency or ("unknown" if request.agency else None)
    if not measures or setting == "unknown" or source.refused.keys() & {*measures, "closure", "state"}:
        return
    name, value = measures[0], f"coalesce({', '.join(sql[measure] for measure in measures)})"
    if not source.count(f"{sql[name]} is null", monthly):
        return
    # A value that the settings translate to "" is unknown by the user's own word.
    coded = request.codes().get(name, CodeBook({})).codes
    written = source.is_missing(name) if "" in coded.values() else "true"
    blank = f"({value} is null and {written} and not {closing_sql(sql)})"
    if setting == "zero":
        source.context.findings.changed[f"blank {name} read as 0"] += source.count(blank, monthly)
        columns[name] = replace(columns[name], sql=f"if({blank}, 0, {sql[name]})")
        return
    blank += f" and {sql.get('state', 'null')} is null"
    counts = source.fetch(
        f"select part, count(*) filter ({blank}), count(*) filter ({value} = 0) "
        f"from {source.rows(monthly)} group by part"
    )
    if doubtful := sorted(part for part, blanks, zeros in counts if blanks > zeros and "" not in coded):
        source.refuse(
            name,
            blank,
            "is blank more often than it is 0, so a blank may mean up to date",
            'Set input.blank_delinquency to "zero", or to "unknown" if it is not known.',
            doubtful,
        )


def check_closures(source: Source, columns: dict[str, Column], monthly: Sequence[int]) -> None:
    if {"state", "closure"} <= columns.keys():
        state, closure = columns["state"].sql, columns["closure"].sql
        clash = f"({state} = 'S' and {closure} = 'written_off') or ({state} = 'W' and {closure} = 'settled')"
        source.refuse("closure", clash, "contradicts the state", "Correct one of the two.", monthly)
