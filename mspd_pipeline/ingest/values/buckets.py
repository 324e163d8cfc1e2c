"""Arrears given as buckets, such as "Current", "30-59" and "90+". Each is read as its lower bound."""

import re
import unicodedata

_UP_TO_DATE = re.compile(
    r"current|curr?|up[ -]?to[ -]?date|utd|not (?:past |over)?due|not (?:delinquent|late|in arrears)|no "
    r"arrears|on time|à jour|al d[ií]a|al corriente|em dia|kein (?:verzug|rückstand)"
)
_WORDS = re.compile(r"\b(?:past|over(?=\s*due)|due|overdue|late|delinquent|delinquency|in|arrears|bucket)\b")
_DAYS = re.compile(r"\b(?:days?|dpd|d|tagen?|jours?|d[ií]as?|giorni|dagen)\b")
_PAYMENTS = re.compile(r"\b(?:months?|mths?|payments?|instal+ments?|mia|cycles?)\b")
# A letter or digit that only keeps the buckets in order, as in "b. 30-59" and "2: 30-59".
_RANK = re.compile(r"^(?:[a-z]|\d\d?)\s*[.):]\s+")
_FORMS = (  # each with what to add to its number
    (r"\[?(\d+) ?(?:-|to|bis|à|a|\.\.|\+? ?<=?| ) ?<?\d+[)\]]?", 0),
    (r"\[(\d+) ?[,;] ?(?:\d+|inf)[)\]]", 0),
    (r"\((\d+) ?[,;] ?(?:\d+|inf)[)\]]", 1),
    (r"(\d+) ?(?:\+|plus|(?:and|or|&) (?:over|more|above|up|greater))", 0),
    (r"(?:>=|≥|ge|at least) ?(\d+)", 0),
    (r"(?:>|over|above|gt|more than|greater than) ?(\d+)(?: ?(?:-|to|<=?) ?\d+)?", 1),
)


def lower_bound(text: str, in_days: bool) -> int | None:
    """None for anything that is not a bucket in the column's unit. A plain number is not one."""
    label = _RANK.sub("", unicodedata.normalize("NFKC", text).casefold().strip())
    label = re.sub(r"(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)|_", " ", re.sub("[–−—]", "-", label))
    if _UP_TO_DATE.fullmatch(label):
        return 0
    if _PAYMENTS.search(label) if in_days else _DAYS.search(label):
        return None
    bare = " ".join(_PAYMENTS.sub("", _DAYS.sub("", _WORDS.sub("", label))).split())
    bare = re.sub(r"^\(\s*([^,;]*?)\s*\)$", r"\1", bare)
    if re.fullmatch(r"\d+", bare):
        return int(bare) if re.search(r"[^\d\s]", text) and not re.fullmatch(r"\(\d+\)", label) else None
    if re.fullmatch(r"\d+ \d{3}", text.strip()):  # a thousand and more
        return None
    if below := re.fullmatch(r"(?:<=?|≤|under|below|less than|lt|up to) ?(\d+)", bare):
        return 0 if int(below[1]) <= (31 if in_days else 1) else None
    return next((int(found[1]) + more for form, more in _FORMS if (found := re.fullmatch(form, bare))), None)
