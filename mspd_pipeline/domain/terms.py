"""Model terms: a column's name, or `ns(column, df)`. Terms are parsed, never evaluated."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mspd_pipeline.domain.errors import InputError

NO_INTERCEPT = "-1"
MAX_SPLINE_DF = 20
_SPLINE = re.compile(r"ns\(\s*(?P<column>.+?)\s*,\s*(?:df\s*=\s*)?(?P<df>\d{1,9})\s*\)", re.DOTALL)


@dataclass(frozen=True)
class Term:
    column: str
    df: int | None = None

    def __str__(self) -> str:
        return self.column if self.df is None else f"ns({self.column}, {self.df})"


def parse_term(text: str) -> Term:
    text = text.strip()
    match = _SPLINE.fullmatch(text)
    if match is None:
        if not text or text.startswith("ns("):
            raise InputError(f'The term "{text}" cannot be read. Write a column\'s name, or ns(column, 3).')
        return Term(text)
    df = int(match["df"])
    if not 1 <= df <= MAX_SPLINE_DF:
        raise InputError(f'The term "{text}" needs between 1 and {MAX_SPLINE_DF} degrees of freedom.')
    return Term(match["column"], df)


def parse_terms(texts: Sequence[str]) -> tuple[list[Term], bool]:
    """The distinct terms in their order, and whether the model has an intercept."""
    if isinstance(texts, str):
        raise InputError(f'Terms are a list. Write ["{texts}"].')
    terms = [parse_term(text) for text in texts if text.strip() != NO_INTERCEPT]
    return list(dict.fromkeys(terms)), len(terms) == len(texts)
