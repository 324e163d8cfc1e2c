"""The names of the months, in English and the main European languages."""

import unicodedata
from functools import cache

_ENGLISH = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
# Croatian is left out: its "listopad" is October, and that of Polish and Czech is November.
_LANGUAGES = "de de_AT fr es ca it pt nl sv da nb fi pl cs sk hu ro el tr ru uk bg"
_AS_SPREADSHEETS_WRITE = {"mrz": 3, "maerz": 3, "mrt": 3, "setiembre": 9}


def month_named(name: str) -> int:
    """From 1 to 12, or 0 for a word that is no month's name, or begins the names of two."""
    word = _bare(name)
    if len(word) < 3:
        return 0
    if english := [number for number, full in enumerate(_ENGLISH, 1) if full.startswith(word)]:
        return english[0]
    names = _european_names()
    months = names.get(word) or {month for full in names if full.startswith(word) for month in names[full]}
    return min(months) if len(months) == 1 else 0


def _bare(name: str) -> str:
    """Without case, accents and dots."""
    return "".join(filter(str.isalpha, unicodedata.normalize("NFD", name.casefold().replace("ı", "i"))))  # noqa: RUF001


@cache
def _european_names() -> dict[str, set[int]]:
    from babel import Locale  # slow to load, and seldom needed

    names = {name: {month} for name, month in _AS_SPREADSHEETS_WRITE.items()}
    for language in _LANGUAGES.split():
        for widths in Locale.parse(language).months.values():
            for month, name in (*widths["wide"].items(), *widths["abbreviated"].items()):
                names.setdefault(_bare(name.split()[-1]), set()).add(month)
    return names
