"""A file for each month, dated only by its name, its folder's or its sheet's."""

import re
from pathlib import PurePath

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.findings import listed
from mspd_pipeline.ingest.values.dates import readings
from mspd_pipeline.ingest.values.month_names import month_named

_YEAR, _MONTH, _DAY = r"(?:19[7-9]|20\d)\d", "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_WORD = r"(?<![^\W\d])[^\W\d]{3,}"
# The longest first. Each comes with how to write it so that it is read as a date.
_FORMS = (
    (rf"({_YEAR})( ?)({_MONTH})\2({_DAY})(?:[t ]?\d{{6}})?", r"\1-\3-\4"),
    (rf"({_DAY})( ?)({_DAY})\2({_YEAR})", r"\1/\3/\4"),
    (rf"({_YEAR}) ?m?({_MONTH})", r"\1-\2"),
    (rf"({_MONTH}) ?({_YEAR})", r"\2-\1"),
    (rf"({_WORD}) ?(?:{_DAY} )?({_YEAR})", r"\1 \2"),
    (rf"({_YEAR}) ?({_WORD})", r"\2 \1"),
    (rf"({_YEAR}) m?([1-9])", r"\1-\2"),
    (rf"({_WORD}) ?(\d\d)", r"\1 \2"),
)


def month_in_name(table: str, choice: str | None) -> str | None:
    """The date in the nearest name that has one. `choice` picks the first or the last of several."""
    path, _, sheet = table.partition(', sheet "')
    *folders, file = PurePath(path).parts
    stem = re.sub(r"(?:\.[a-zA-Z][a-zA-Z\d]*)+$", "", file)
    names = [sheet.rstrip('"'), "" if re.match(r"part[-.]\d", stem) else stem, *folders[-1:]]
    # 2020/01/loans.csv and 2020/jan.csv are dated by several names together.
    names += [
        " ".join(parts) for parts in ([*folders[-1:], stem], folders[-2:], folders[-3:]) if _ends_short(parts)
    ]
    for name in names:
        if dates := _dates_in(name):
            months = {frozenset(moment.month for moment in readings(date).values()) for date in dates}
            if len(months) > 1 and choice is None:
                raise InputError(
                    f"{table}: has no column for the month, and its name has several: {listed(dates)}. "
                    'Set input.month_in_name to "first" or "last".'
                )
            return dates[-1 if choice == "last" else 0]
    return None


def _ends_short(names: list[str]) -> bool:
    return len(names) > 1 and all(re.fullmatch(r"\d\d?", name) or month_named(name) for name in names[1:])


def _dates_in(name: str) -> list[str]:
    text, found = re.sub(r"[\W_]+", " ", name.casefold()), {}
    for form, written in _FORMS:
        for match in re.finditer(rf"(?<!\d)(?:{form})(?!\d)", text):
            if readings(date := match.expand(written)):
                found[match.start()] = date
                text = text[: match.start()] + "#" * len(match[0]) + text[match.end() :]
    return [found[start] for start in sorted(found)]
