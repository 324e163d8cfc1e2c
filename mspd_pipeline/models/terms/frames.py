"""Checks on a notebook's data frame, where a guess at a missing value would be a silent error."""

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.terms import parse_terms
from mspd_pipeline.models.terms.design import Category, Design
from mspd_pipeline.models.terms.profiles import is_category, numbers, profile

# Knots need every row sorted. A straight line needs only a median to fill gaps, which no estimate uses.
MEDIAN_ROWS = 20_000


def require_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The column, which must exist once and, where it holds numbers, be finite."""
    if name not in frame.columns:
        nearest = difflib.get_close_matches(name, [str(column) for column in frame.columns], n=1)
        hint = (
            f' Did you mean "{nearest[0]}"?' if nearest else " A term is a column's name or ns(column, df)."
        )
        raise InputError(f'The frame has no column "{name}".{hint}')
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise InputError(f'The frame has more than one column "{name}". Rename or drop the others.')
    if pd.api.types.infer_dtype(column) in ("floating", "integer", "mixed-integer-float", "decimal"):
        if is_category(column):
            raise InputError(f'"{name}" holds numbers as objects. Convert it with .astype(float).')
        finite = np.isfinite(numbers(column))
        if not finite.all():
            bad = ~finite
            raise InputError(
                f'"{name}" is missing or infinite in {bad.sum():,} of the rows, first at index '
                f"{frame.index[bad.argmax()]}. Drop or fill those rows."
            )
    return column


def design_for(frame: pd.DataFrame, texts: Sequence[str]) -> Design:
    terms, intercept = parse_terms(texts)
    if frame.empty:
        raise InputError("The frame has no rows to fit.")
    if not terms and not intercept:
        raise InputError('A model needs a term or an intercept. Remove "-1", or add a term.')
    splined = {term.column for term in terms if term.df}
    spaced = slice(None, None, -(-len(frame) // MEDIAN_ROWS))
    profiles = {
        name: profile(require_column(frame, name), slice(None) if name in splined else spaced)
        for name in dict.fromkeys(term.column for term in terms)
    }
    return Design.learn(terms, profiles, intercept)


def require_inputs(frame: pd.DataFrame, design: Design) -> None:
    """Refuse rows that the fitted design could only guess at."""
    for block in design.blocks:
        column = require_column(frame, block.column)
        if not isinstance(block, Category):
            if is_category(column):
                raise InputError(f'"{block.column}" held numbers when the model was fitted, and is now text.')
        elif unseen := block.unseen(column):
            raise InputError(
                f'"{block.column}" has the level "{next(iter(unseen))}", which the model was not fitted on. '
                f"Its levels are {', '.join(block.levels)}."
            )
