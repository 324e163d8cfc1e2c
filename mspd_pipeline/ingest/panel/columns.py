"""Each column of the panel, understood and checked, as SQL over the delivered rows."""

from collections.abc import Sequence
from dataclasses import replace

from mspd_pipeline.domain.months import month_number
from mspd_pipeline.ingest.findings import Findings, quoted
from mspd_pipeline.ingest.panel import agencies
from mspd_pipeline.ingest.panel.calendar import read_calendar
from mspd_pipeline.ingest.panel.layout import PANEL_COLUMNS, PanelRequest, stored_name
from mspd_pipeline.ingest.panel.number_columns import number_column
from mspd_pipeline.ingest.values.buckets import lower_bound
from mspd_pipeline.ingest.values.codes import VOCABULARIES, CodeBook, read_category, read_codes
from mspd_pipeline.ingest.values.headers import is_named
from mspd_pipeline.ingest.values.numbers import NumberReader
from mspd_pipeline.ingest.values.source import Column, Source

_MOST_BUCKETS = 20_000


def read_columns(source: Source, request: PanelRequest) -> dict[str, Column]:
    """Every column but the loan id, in the order in which they are stored."""
    names = [name for name in request.plain_names if name in source.fields and name != "loan_id"]
    codes, earlier, no_codes = request.codes(), request.earlier_columns, CodeBook({})
    columns: dict[str, Column] = {**read_calendar(source, request)}
    coded = [name for name in names if name in VOCABULARIES and name in PANEL_COLUMNS]
    for name in coded:
        columns[name] = read_codes(source, name, codes.get(name, no_codes))

    for name in filter(names.__contains__, ("payments_in_arrears", "days_past_due")):
        if (buckets := _buckets(source, name, codes.get(name, no_codes))).codes:
            codes[name] = buckets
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


def _buckets(source: Source, name: str, codes: CodeBook) -> CodeBook:
    """The user's codes, and the lower bound of every other value that is a bucket."""
    values = source.distinct(name, _MOST_BUCKETS) if source.fields[name].storage == "text" else None
    texts = [text for text in filter(None, values or ()) if codes.get(text) is None]
    bounds = {
        text: bound for text in texts if (bound := lower_bound(text, name == "days_past_due")) is not None
    }
    if bounds:
        shown = sorted(bounds, key=lambda text: bounds[text])[:12]
        source.context.findings.warnings.append(
            f"{source.label(name)} has buckets, each read as its lower bound: "
            f"{', '.join(f'{quoted(text)} as {bounds[text]}' for text in shown)}."
        )
    return CodeBook({**bounds, **codes.codes})


def rescale(columns: dict[str, Column], request: PanelRequest, findings: Findings) -> None:
    """Apply the factors that the settings give, and drop the remainders that they call nothing."""
    month = columns["month"].sql if "month" in columns else "null"
    for change in request.settings.input.rescale:
        ends = ((">=", change.first), ("<=", change.last))
        within = " and ".join(["true", *(f"{month} {test} {month_number(end)}" for test, end in ends if end)])
        for name in change.columns:
            if column := columns.get(stored := name if name in PANEL_COLUMNS else stored_name(name)):
                scaled = f"if({within}, round({column.sql} * {change.by!r}::double, 8) + 0, {column.sql})"
                understood = f"{column.reading.understood_as}, before input.rescale"
                reading = column.reading.model_copy(update={"understood_as": understood})
                columns[stored] = replace(column, sql=scaled, reading=reading)
            else:
                findings.problems.append(f"input.rescale names {name}, which the panel lacks. Remove it.")
    if (least := request.settings.input.zero_below) and (balance := columns.get("balance")):
        columns["balance"] = replace(balance, sql=f"if(abs({balance.sql}) < {least!r}, 0, {balance.sql})")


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
    found = source.partials(
        f"select part, count(*) filter ({blank}) as blanks, count(*) filter ({value} = 0) as zeros "
        "from delivered group by part",
        monthly,
    )
    counts = source.fetch(f"select part, sum(blanks), sum(zeros) from {found} group by part")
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
