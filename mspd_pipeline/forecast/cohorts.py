"""Cohorts: the loans that were performing at a month-end, beside what became of them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.domain.states import STATES
from mspd_pipeline.portfolio.book import Book
from mspd_pipeline.portfolio.history.outcomes import outcomes_after
from mspd_pipeline.portfolio.loan_frames import KEY, MONTH, STATE

PERFORMING, DEFAULTED, SETTLED, WRITTEN_OFF = map(STATES.index, "PDSW")


def follow(frame: pd.DataFrame, months: Sequence[int]) -> pd.DataFrame:
    """The performing rows of `months`, with their fates.

    `frame` is in order of loan and month. A write-off is a default, whatever came before it.
    """
    key, month, state = (frame[name].to_numpy() for name in (KEY, MONTH, STATE))
    rows = np.flatnonzero((state == PERFORMING) & np.isin(month, months))
    ends = np.flatnonzero(np.append(key[1:] != key[:-1], True))
    last = ends[np.searchsorted(ends, rows)]

    def months_to(*states: int) -> np.ndarray:
        events = np.append(np.flatnonzero(np.isin(state, states)), len(state))
        first = events[np.searchsorted(events, rows)]
        return np.where(first <= last, month[np.minimum(first, last)] - month[rows], np.nan)

    default, closure = months_to(DEFAULTED, WRITTEN_OFF), months_to(SETTLED, WRITTEN_OFF)
    return frame.take(rows).assign(
        _months_to_default=np.where(closure < default, np.nan, default),
        _months_to_closure=closure,
        _months_followed=month[last] - month[rows],
    )


def fates(cohorts: pd.DataFrame) -> pd.DataFrame:
    names = ("months_to_default", "months_to_closure", "months_followed")
    return pd.DataFrame({name: cohorts[f"_{name}"].to_numpy() for name in names})


def fates_of(loan_ids: pd.Index, book: Book, workers: Workers, month: int) -> pd.DataFrame:
    """As `fates`, for any of the book's loans after `month`."""
    found = outcomes_after(book, workers, month).set_index("loan_id").reindex(loan_ids).astype(float)
    default = np.fmin(found["months_to_default"], found.pop("months_to_write_off"))
    return found.assign(months_to_default=default).reset_index(drop=True)
