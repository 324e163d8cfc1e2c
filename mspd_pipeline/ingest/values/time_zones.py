"""Dates that were stored as instants. Midnight on the 1st in Berlin is still last month in UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

_INSTANT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d(?::?\d\d)?)?")
_MOST_OFFSETS = 4  # that one zone has had


def _instant(text: str) -> datetime | None:
    text = re.sub(r" ?(?:UTC|GMT)$", "Z", re.sub(r" (?=[+-]\d\d:?\d\d$)", "", text.replace("/", "-")))
    try:
        return datetime.fromisoformat(text) if _INSTANT.fullmatch(text) else None
    except ValueError:
        return None


def in_zone(text: str, zone: str) -> str:
    """The day on which an instant falls in a zone. A date, or a midnight as written, stays as it is."""
    instant = _instant(text)
    if instant is None or instant.time() == time() or not 1 < instant.year < 9999:
        return text
    return instant.replace(tzinfo=instant.tzinfo or UTC).astimezone(ZoneInfo(zone)).date().isoformat()


def shifted_midnights(texts: Iterable[str], in_utc: bool) -> tuple[list[str], bool]:
    """The values that may be a month's first or last moment in some other zone, and whether that is likely.

    A time that names no zone may as well be that of an evening's batch, unless it is very late or it moves
    with summer time.
    """
    instants = {text: instant for text in texts if (instant := _instant(text.strip()))}
    times = {instant.time().replace(microsecond=0) for instant in instants.values()}
    if len(times) > _MOST_OFFSETS or times <= {time(), time(12)}:
        return [], False
    found = {text: instant for text, instant in instants.items() if _may_cross_a_month(instant)}
    hours = {moment.hour for moment in times}
    late, seasonal = any(hour >= 21 for hour in hours), any((hour + 1) % 24 in hours for hour in hours)
    return list(found), in_utc or late or seasonal or any(instant.tzinfo for instant in found.values())


def _may_cross_a_month(instant: datetime) -> bool:
    if instant.year == 9999 or instant.utcoffset():
        return False
    if instant.hour >= 11:  # midnight on the 1st, east of Greenwich
        return instant.minute % 15 == instant.second == 0 and (instant + timedelta(1)).day == 1
    return instant.day == 1 and instant.minute % 30 == 29  # a day's end, west of it
