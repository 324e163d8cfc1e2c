"""How a number is written. "R 1 234,50" has the shape "R 9 999,99", and a column has few shapes."""

import re
from dataclasses import dataclass

from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.ingest.values.currency_signs import CURRENCY
from mspd_pipeline.ingest.values.source import MISSING, SPACE
from mspd_pipeline.settings.reading import DecimalMark

_GAPS = " \xa0\u2009\u202f'’"
_MINUS = "-−–"
_DIGITS = rf"[.,]?[0-9](?:[0-9.,{_GAPS}]*[0-9])?[.,]?(?:[eE][-+]?[0-9]+)?"
# Credit or debit, after an amount on a ledger. A credit is owed to the borrower, and so negative.
_SIDE = r"(?i)(?:^|[\s\d#.,])([CD]R|DB)\.?\s*$"
# What may surround the digits (#), once the currency (c) is marked and spaces are gone.
_SURROUNDINGS = re.compile(r"[-+]?c?#|c[-+]#|-?#c|c?#-|#-c|[-+]?#%|\(c?#\)|c\(#\)|\(#[c%]\)|\(#\)[c%]")
# Written so that no convention reads it differently, given that the point is a decimal mark at all.
_PLAIN = r"-?(?:0|[1-9]\d*)(?:\.(?:\d\d?|\d{4,}))?|-?(?:0|[1-9]\d{3,})\.\d+"


@dataclass(frozen=True)
class Shape:
    missing: bool = False
    marks: frozenset[DecimalMark] = frozenset()  # the decimal marks under which it is a number
    depends_on_mark: bool = False
    percent: bool = False
    currency: str | None = None  # its sign or code, as written
    bare: bool = False  # DuckDB's cast reads it as it stands
    code_like: bool = False  # 00123 or R1: a number, but more likely a label


def shape_sql(text: str) -> str:
    """Digits become 9, but for a leading 0. The commonest forms skip the costly replacement."""
    nines = f"regexp_replace({text}, '[0-9]', '9', 'g')"
    return (
        f"case when regexp_full_match({text}, {literal(_PLAIN)}) "
        f"then if(contains({text}, '.'), '9.9', '9') "
        f"when regexp_matches({text}, '^[^0-9]*0') then regexp_replace({nines}, '9', '0') else {nines} end"
    )


def understand(shape: str | None) -> Shape:
    text = (shape or "").strip(SPACE)
    if text.lower() in MISSING:
        return Shape(missing=True, bare=shape is None)
    digits = re.search(_DIGITS, text)
    if digits is None or len(text) > 400:
        return Shape()
    around = f"{text[: digits.start()]}#{text[digits.end() :]}"
    if side := re.search(_SIDE, around):
        around = around[: side.start(1)]
    currency = re.search(CURRENCY, around)
    around = re.sub(CURRENCY, "c", around.replace("c", "?"))
    around = re.sub(f"[{_MINUS}]", "-", re.sub(r"\s", "", around))
    if not _SURROUNDINGS.fullmatch(around) or (side and around.strip("c") != "#"):
        return Shape()
    both: tuple[DecimalMark, ...] = (".", ",")
    return Shape(
        marks=frozenset(mark for mark in both if _fits(digits[0], mark)),
        depends_on_mark=bool(re.search("[.,]", digits[0])),
        percent="%" in around,
        currency=currency[0] if currency else None,
        bare=bool(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?", shape or "")),
        code_like=bool(re.fullmatch(r"0[0-9]+|[A-Z]+[0-9]+|[0-9]+[A-Z]+|[0-9]+E[0-9]+|[0-9]-", text)),
    )


def _fits(digits: str, mark: DecimalMark) -> bool:
    group = f"[{',' if mark == '.' else '.'}{_GAPS}]"
    thousands = rf"9\d{{0,2}}({group})\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"9\d?(?:,\d\d)+,\d{3}" if mark == "." else r"\d+"
    return bool(re.fullmatch(rf"(?:\d*|{thousands}|{lakhs})(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?", digits))


def value_sql(text: str, mark: DecimalMark) -> str:
    """The value, before any percent sign is applied, of text whose shape fits the mark."""
    digits = f"regexp_extract({text}, {literal(_DIGITS)})"
    digits = f"replace(regexp_replace({digits}, '[^-+0-9eE{mark}]', '', 'g'), ',', '.')"
    negative = f"regexp_matches({text}, '^[^0-9]*[{_MINUS}(]|[{_MINUS}][^0-9]*$|[0-9., ](?i:cr)[. ]*$')"
    return f"(try_cast({digits} as double) * if({negative}, -1, 1) + 0)"


def currency_sql(text: str) -> str:
    """The currency's sign or code in a number's text, or ""."""
    return f"regexp_extract(regexp_replace({text}, {literal(_SIDE)}, ''), {literal(CURRENCY)})"
