"""Columns of dates as month numbers. The order of day and month is decided from all the values."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.ingest.findings import quoted
from mspd_pipeline.ingest.reading import ColumnReading, DateOrder
from mspd_pipeline.ingest.values.codes import CodeBook
from mspd_pipeline.ingest.values.dates import (
    TIME_OF_DAY,
    Moment,
    Readings,
    format_order,
    likeliest_orders,
    readings,
)
from mspd_pipeline.ingest.values.source import MISSING, SPACE, Column, Source
from mspd_pipeline.ingest.values.time_zones import in_zone, shifted_midnights

_TYPED = ("date", "timestamp")
_MOST_DATES = 60_000  # every day of 150 years
# What systems write for "never": zeros, the year 1, 1753, 1899, 1900, 2999, 4712 or 9999.
_NO_DATE = (
    r"^[-0/.: ]+$|(?:^|[-/. a-zA-Z])(?:0001|1753|1899|1900|2999|4712|9999)(?:$|[-/. T]|1231|0101|12$)|^9+$"
)


@dataclass(frozen=True)
class MonthColumn(Column):
    moments: frozenset[Moment]
    may_be_shifted: bool = False  # into the wrong month, by a time zone


@dataclass(frozen=True)
class _Dates:
    """A column's distinct values. An unreadable one has no readings; a blank one is not among them."""

    name: str
    key: str
    rows: dict[str | None, int]
    readings: dict[str, Readings]
    may_be_shifted: bool

    @property
    def ordered(self) -> dict[str, Readings]:
        return {text: found for text, found in self.readings.items() if found and None not in found}

    def fitting_orders(self) -> list[DateOrder]:
        """The orders that fit the most values: all of them, in a sound column."""
        fits = Counter(order for found in self.ordered.values() for order in found if order)
        return [order for order, count in fits.items() if count == max(fits.values())]


def read_months(
    source: Source,
    names: Sequence[str],
    earlier: Mapping[str, ColumnReading],
    codes: Mapping[str, CodeBook],
    formats: Sequence[str] = (),
    calendar: ColumnReading | None = None,
) -> dict[str, MonthColumn]:
    """The first name is the table's own month, which no row may lack.

    Or that one has been read, as `calendar`, and these are dates of events that may never come.
    """
    options = source.context.options
    formats = [options.date_format] if options.date_format else formats
    columns = [d for name in names if (d := _distinct_dates(source, name, codes.get(name), formats))]
    if calendar:
        columns = list(map(_without_stand_ins, columns))
    evident = {orders[0] for dates in columns if len(orders := dates.fitting_orders()) == 1}
    if calendar and calendar.date_order:
        evident.add(calendar.date_order)
    read = {}
    for dates in columns:
        before = earlier[dates.name].date_order if dates.name in earlier else None
        stated = format_order(formats[0]) if formats else None
        is_calendar = dates.name == names[0] and not calendar
        order = _order(source, dates, evident, None if stated else before, is_calendar)
        if order:
            evident.add(order)
        read[dates.name] = _column(source, dates, order, order or before, required=is_calendar)
    return read


def _distinct_dates(
    source: Source, name: str, codes: CodeBook | None, formats: Sequence[str]
) -> _Dates | None:
    field, options = source.fields[name], source.context.options
    key, rows = source.text(name), source.distinct(name, _MOST_DATES)
    if rows is None:
        key = f"regexp_replace({key}, {literal(TIME_OF_DAY)}, '')"
        rows = source.distinct(name, _MOST_DATES, key)
    if rows is None:
        source.refuse(name, "true", "does not hold months", "Check which column the settings name for it.")
        return None
    month_zero = month_number(options.month_zero) if options.month_zero else None
    found = {}
    for value in filter(None, rows):
        text = value.strip(SPACE)
        if codes and (code := codes.get(text)) is not None:
            text = str(code)
        if options.time_zone:
            text = in_zone(text, options.time_zone)
        if text.lower() not in MISSING and text != "-":
            found[value] = readings(text, [] if field.storage in _TYPED else formats, month_zero)
    if not formats and found and all(re.fullmatch(r"[3-6]20[0-4]\d", text) for text in found):
        found = {text: {} for text in found}  # 32020 is a day of 1987 in Excel, and March 2020 elsewhere
    return _Dates(
        name, key, rows, found, not options.time_zone and _ask_for_zone(source, name, key, list(found))
    )


def _ask_for_zone(source: Source, name: str, key: str, texts: list[str]) -> bool:
    """Whether there was cause to."""
    shifted, likely = shifted_midnights(texts, any(field.in_utc for field in source.delivered_fields(name)))
    what = "has times that would be midnight in another zone, where the month is a different one"
    fix = (
        f'Set {source.context.section}.time_zone to the lender\'s zone, for example "Europe/Berlin", '
        'or to "UTC" to read the dates as they are written.'
    )
    if shifted and likely:
        source.refuse(name, source.is_among(key, shifted), what, fix)
    elif shifted:
        source.context.findings.warnings.append(
            f"{source.label(name)} {what}, as {quoted(shifted[0])}. {fix}"
        )
    return bool(shifted)


def _without_stand_ins(dates: _Dates) -> _Dates:
    found = {text: read for text, read in dates.readings.items() if not re.search(_NO_DATE, text.strip())}
    return replace(dates, readings=found)


def _order(
    source: Source, dates: _Dates, evident: set[DateOrder], before: DateOrder | None, is_calendar: bool
) -> DateOrder | None:
    orders = dates.fitting_orders()
    if not orders:
        return None
    fix = f'Set {source.context.section}.date_format, for example "%d/%m/%Y" or "%m/%d/%Y".'
    fitting = {text: found for text, found in dates.ordered.items() if all(o in found for o in orders)}
    if len(orders) > 1 and all(len({found[o].month for o in orders}) == 1 for found in fitting.values()):
        return before if before in orders else None
    likeliest = likeliest_orders(fitting.values(), orders)
    moments = {found[likeliest[0]] for found in fitting.values()}
    # Loans start on any day, so their dates look monthly only if they were cut to the month.
    if len(moments) > len({moment.month for moment in moments}) or (
        not is_calendar and (len(moments) < 3 or not all(moment.at_month_edge for moment in moments))
    ):
        likeliest = orders
    these = source.is_among(dates.key, list(dates.ordered))
    if before and before not in likeliest:
        what = f"is in {likeliest[0]} order, but the earlier delivery was in {before} order"
        source.refuse(dates.name, these, what, f"Check the export. If the change is meant: {fix}")
        return likeliest[0]
    if before:
        return before
    shared = [order for order in likeliest if order in evident]
    if len(likeliest) > 1 and len(shared) != 1:
        source.refuse(dates.name, these, f"could be in {' or '.join(likeliest)} order", fix)
    return (shared or likeliest)[0]


def _how_to_read(unreadable: list[str], name: str, section: str, required: bool) -> str:
    if required and all(re.fullmatch(r"[-+]?\d{1,3}(\.0)?", text) for text in unreadable):
        return (
            f'If these count months, set {section}.month_zero to the month numbered 0, as "2019-12".'
            + ' If the year has a column of its own, set year = "NAME" under [columns].'
            * (section == "input")
        )
    if all(re.fullmatch(r"[12]\d{4}(\.0*)?", text) for text in unreadable):
        month = month_label(readings(unreadable[0], ["sas"])[None].month)
        return (
            f"These look like SAS's day numbers, of which {unreadable[0]} is in {month}. "
            f'If so, set {section}.date_format = "sas".'
        )
    fix = f'Correct the values, or set {section}.date_format, for example "%d/%m/%Y" or "%m%Y".'
    return fix if required else f'{fix} A value that means "not known" can be set to "" under [codes.{name}].'


def _column(
    source: Source, dates: _Dates, order: DateOrder | None, kept_order: DateOrder | None, required: bool
) -> MonthColumn:
    name, section = dates.name, source.context.section
    usable = order or next(iter(dates.fitting_orders()), None)
    moments = {text: found.get(None) or found.get(usable) for text, found in dates.readings.items()}
    if unreadable := [text for text, moment in moments.items() if not moment and not dates.readings[text]]:
        fix = _how_to_read([text.strip() for text in unreadable], name, section, required)
        source.refuse(name, source.is_among(dates.key, unreadable), "cannot be read as a month", fix)
    if misfits := [text for text, moment in moments.items() if not moment and dates.readings[text]]:
        what = f"does not fit the {usable} order of the other rows"
        fix = f"Write all dates in one order, and set {section}.date_format if need be."
        source.refuse(name, source.is_among(dates.key, misfits), what, fix)
    if required and (blank := [value for value in dates.rows if value not in moments]):
        fix = "Fill it in, or remove those rows if they are notes or totals."
        source.refuse(name, source.is_among(dates.key, blank), "is blank", fix)

    months = {text: moment.month for text, moment in moments.items() if moment}
    field = source.fields[name]
    as_stored = field.storage == "date" or (field.storage in _TYPED and not source.context.options.time_zone)
    if as_stored and len(months) == len(dates.rows.keys() - {None}):
        sql = f"(year({field.sql}) * 12 + month({field.sql}) - 1)::integer"
    else:
        sql = source.lookup(dates.key, months, "integer")
    understood = "blank throughout" if not moments else "not readable as months"
    if months:
        understood = f"months from {month_label(min(months.values()))} to {month_label(max(months.values()))}"
        understood += f", written {order}" if order else ""
    reading = ColumnReading(
        name=name, source=source.header(name), kind="month", understood_as=understood, date_order=kept_order
    )
    return MonthColumn(sql, reading, frozenset(filter(None, moments.values())), dates.may_be_shifted)
