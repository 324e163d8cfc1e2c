"""The columns on a loan's contract.

Their names are common words. One that a file uses for something else is left out, with a warning.
"""

from collections.abc import Mapping
from dataclasses import replace

from mspd_pipeline.ingest.panel.layout import CONTRACT_COLUMNS, IN_PLACE_OF_TERM, PanelRequest, stored_name
from mspd_pipeline.ingest.panel.number_columns import number_column
from mspd_pipeline.ingest.panel.shards.derived import gives_term
from mspd_pipeline.ingest.reading import ColumnReading
from mspd_pipeline.ingest.values.codes import VOCABULARIES, CodeBook, read_category, read_codes
from mspd_pipeline.ingest.values.headers import is_named
from mspd_pipeline.ingest.values.month_columns import read_months
from mspd_pipeline.ingest.values.numbers import NumberReader
from mspd_pipeline.ingest.values.source import Column, Source

_MATURITY, _REMAINING = map(stored_name, IN_PLACE_OF_TERM)


def read_contract_columns(
    source: Source, request: PanelRequest, others: Mapping[str, Column]
) -> dict[str, Column]:
    """By their stored names. `others` are the panel's other columns, which settle date orders and marks."""
    findings, columns = source.context.findings, {}
    for name in CONTRACT_COLUMNS:
        if name not in source.fields or not _has_a_use(name, source, request):
            continue
        problems, changed, refused = len(findings.problems), findings.changed.copy(), source.refused[name]
        column = _read(source, name, request, others)
        if findings.problems[problems:] and _may_mean_something_else(name, source, request):
            findings.warnings.append(
                f"{source.label(name)} is not used as mspd's {name}. {findings.problems[problems]}"
            )
            findings.problems[problems:], findings.changed = [], changed
            source.refused[name] = refused
            source.refused = +source.refused
        elif column:
            reading = column.reading.model_copy(update={"name": stored_name(name)})
            columns[reading.name] = replace(column, reading=reading)
            if name in request.plain_names:
                findings.changed = changed  # the user's own input has counted them
    return columns


def _has_a_use(name: str, source: Source, request: PanelRequest) -> bool:
    if name in IN_PLACE_OF_TERM:
        return "term" not in source.fields or name in request.settings.columns
    return name != "closure_date" or "closure" in source.fields


def _read(source: Source, name: str, request: PanelRequest, others: Mapping[str, Column]) -> Column | None:
    codes, before = request.codes(), request.earlier_columns.get(stored_name(name))
    earlier = {name: before} if before else {}
    beside = {other: column.reading for other, column in others.items() if other != name}
    if name in VOCABULARIES:
        return read_codes(source, name, codes.get(name, CodeBook({})))
    if name == "currency":
        return read_category(source, name, codes.get(name, CodeBook({})), before)
    if name.endswith("_date"):
        dated = [beside[other] for other in ("month", "origination_month") if other in beside]
        calendar = max(dated, key=lambda reading: reading.date_order is not None, default=None)
        return read_months(source, [name], earlier, codes, (), calendar).get(name) if calendar else None
    numbers = NumberReader(source, [name], codes, beside | earlier).read([name])[name]
    return number_column(source, numbers, request, before, is_ours=True)


def _may_mean_something_else(name: str, source: Source, request: PanelRequest) -> bool:
    """It has served as something else, or nothing says that it is ours and most of it cannot be read."""
    if stored_name(name) in request.earlier_columns:
        return False
    if name in request.plain_names:
        return True
    if name in request.settings.columns or name in request.settings.codes:
        return False
    if request.earlier and is_named([source.header(name)], request.earlier.ignored_columns):
        return True
    filled = source.count(f"not {source.is_missing(name)}", source.parts_with(name))
    return 2 * source.refused[name] > filled or name == "currency"


def derived_readings(columns: Mapping[str, Column]) -> list[ColumnReading]:
    """The columns that no file gives, and that follow from these."""
    if "term" in columns or not gives_term(columns):
        return []
    source = columns[_MATURITY if _MATURITY in columns else _REMAINING].reading.source
    understood = "months from origination to maturity"
    return [ColumnReading(name="term", source=source, kind="number", understood_as=understood)]
