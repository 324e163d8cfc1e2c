"""What month a piece of text names, in every way that it can be read."""

import calendar
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal

from mspd_pipeline.ingest.reading import DateOrder
from mspd_pipeline.ingest.values.month_names import month_named

FIRST_YEAR, LAST_YEAR = 1901, 2199  # systems write 1900 and 9999 for "not known"
TIME_OF_DAY = r"[T :_]\s*\d{1,2}:\d\d.*$"
_DAY_ZERO = {"excel": date(1899, 12, 30), "sas": date(1960, 1, 1)}
# 1970 to 2069 in Excel. SAS's day numbers stay below this range until 2030.
_EXCEL_DAYS = range(25569, 62094)


@dataclass(frozen=True)
class Moment:
    month: int  # of a quarter or a year, the last
    day: int | None = None
    span: Literal["month", "quarter", "year"] = "month"

    @property
    def at_month_edge(self) -> bool:
        year, month = divmod(self.month, 12)
        return self.day in (1, calendar.monthrange(year, month + 1)[1])


Readings = dict[DateOrder | None, Moment]  # under None where the order plays no part


def readings(text: str, formats: Sequence[str] = (), month_zero: int | None = None) -> Readings:
    """Every valid reading of a date. Empty if it has none."""
    text = re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)
    if month_zero is not None and re.fullmatch(r"[-+]?\d{1,4}", text):
        year, month = divmod(month_zero + int(text), 12)
        return _only(_moment(year, month + 1))
    day = re.sub(TIME_OF_DAY, "", text).strip()
    for form in formats:
        if moment := _by_format(text, form) or _by_format(day, form):
            return {None: moment}
    if formats and re.fullmatch(r"\d{5}", day):
        return {}
    if parts := re.fullmatch(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)", day):
        first, second, third = int(parts[1]), int(parts[3]), int(parts[4])
        found: dict[DateOrder | None, Moment | None] = {
            "day/month/year": _moment(_year(parts[4]), second, first),
            "month/day/year": _moment(_year(parts[4]), first, second),
        }
        if len(parts[1]) == len(parts[4]) == 2:
            found["year/month/day"] = _moment(_year(parts[1]), second, third)
        allowed = {format_order(form) for form in formats} - {None}
        return {o: moment for o, moment in found.items() if moment and (not allowed or o in allowed)}
    return _only(_unambiguous(day.lower()))


def format_order(form: str) -> DateOrder | None:
    orders: dict[str, DateOrder] = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
    return orders.get("".join(re.findall(r"%([dmyY])", form)).lower())


def likeliest_orders(dates: Collection[Readings], orders: Collection[DateOrder]) -> list[DateOrder]:
    """The orders under which a column looks monthly: one date in each month, and months that follow."""

    def monthliness(order: DateOrder) -> int:
        moments = {reading[order] for reading in dates}
        months = {moment.month for moment in moments}
        return sum(month + 1 in months for month in months) - (len(moments) - len(months))

    scores = {order: monthliness(order) for order in orders}
    best = [order for order in orders if scores[order] == max(scores.values())]
    if "year/month/day" in best:
        at_edges = [order for order in best if all(reading[order].at_month_edge for reading in dates)]
        if "year/month/day" not in at_edges and at_edges:
            best.remove("year/month/day")
        elif at_edges == ["year/month/day"]:
            return at_edges
    return best


def _only(moment: Moment | None) -> Readings:
    return {None: moment} if moment else {}


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else int(digits) + (2000 if int(digits) < 69 else 1900)


def _moment(year: int, month: int, day: int | None = None) -> Moment | None:
    if not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= month <= 12):
        return None
    if day is not None and not 1 <= day <= calendar.monthrange(year, month)[1]:
        return None
    return Moment(year * 12 + month - 1, day)


def _by_format(text: str, form: str) -> Moment | None:
    try:
        if form in _DAY_ZERO:
            when = _DAY_ZERO[form] + timedelta(float(text.replace(",", ".")))
        else:
            when = datetime.strptime(text, form).date()
    except (ValueError, OverflowError, re.error):
        return None
    return _moment(when.year, when.month, when.day if "%d" in form or form in _DAY_ZERO else None)


def _unambiguous(text: str) -> Moment | None:
    if parts := re.fullmatch(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)", text):
        return _moment(int(parts[1]), int(parts[2]), int(parts[3]))
    if parts := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return _moment(int(parts[1]), int(parts[2]), int(parts[3]))
    # "2020.1" is left out: it may be October with its zero lost.
    parts = re.fullmatch(r"(\d{4})(?:[-/_ ]|[- ]?m)(\d\d?)", text) or re.fullmatch(r"(\d{4})\.?(\d\d)", text)
    if parts and (moment := _moment(int(parts[1]), int(parts[2]))):
        return moment
    if parts := re.fullmatch(r"(\d\d?)[-/. ](\d{4})", text) or re.fullmatch(r"(\d\d)(\d{4})", text):
        return _moment(int(parts[2]), int(parts[1]))
    if parts := re.fullmatch(r"(\d{5})([.,]\d+)?", text):
        return _by_format(parts[1], "excel") if int(parts[1]) in _EXCEL_DAYS else None
    for form in (r"(?P<y>\d{4})[-/:. ]?q(?P<q>[1-4])", r"q(?P<q>[1-4])[-/. ]?(?P<y>\d{4})"):
        if (parts := re.fullmatch(form, text)) and (moment := _moment(int(parts["y"]), 3 * int(parts["q"]))):
            return Moment(moment.month, span="quarter")
    if re.fullmatch(r"\d{4}", text) and (moment := _moment(int(text), 12)):
        return Moment(moment.month, span="year")
    return _with_month_name(text)


def _with_month_name(text: str) -> Moment | None:
    day, name, gap = r"(?P<d>\d\d?)(?:st|nd|rd|th|er|º)?", r"(?P<m>[^\W\d_]{3,13})", "[-/.,' ]"
    year = r"(?P<y>\d{4}|\d\d)"
    # Without the day of the week, the "de" of Spanish and Portuguese, and the "r." of Polish.
    text = re.sub(r"^[a-z]+day,? |\b(?:del?|of) |\bd['’]| r\.?$|\.$", "", unicodedata.normalize("NFC", text))
    for form in (
        f"{day}{gap}*{name}{gap}*{year}",
        f"{name}{gap}*{year}",
        f"{name}{gap}*{day}{gap}+{year}",
        rf"(?P<y>\d{{4}}){gap}*{name}(?:{gap}*{day})?",
    ):
        if parts := re.fullmatch(form, text):
            number = parts.groupdict().get("d")
            return _moment(_year(parts["y"]), month_named(parts["m"]), int(number) if number else None)
    return None
