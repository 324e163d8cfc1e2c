"""The training rows of a multinomial logit, spooled to scratch files."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import pandas as pd

from mspd_pipeline.compute.spool import spool
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.models import draws
from mspd_pipeline.models.multinomial.held_rows import few_rows
from mspd_pipeline.models.multinomial.pair import OUTCOME_ORDER
from mspd_pipeline.models.rows import Chunk, Rows
from mspd_pipeline.models.terms.design import Design
from mspd_pipeline.models.terms.profiles import is_category
from mspd_pipeline.portfolio.fitting.development import sample_frames
from mspd_pipeline.portfolio.loan_frames import KEY, MONTH, NEXT_STATE, LoanFrames, leaving
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.fingerprints import version_of

_ROWS_AT_ONCE = 65_536
_ALIKE = "_alike"  # how many rows one stands for


def training_rows(portfolio: Portfolio, start: int, design: Design, share_of_loans: float = 1.0) -> Rows:
    """Rows that a later asset of the same run asks for again are not rebuilt."""
    name = version_of([portfolio.path("development_data").name, start, design.to_json(), share_of_loans])
    makers = [partial(_chunks, frames, start, design, share_of_loans) for frames in sample_frames(portfolio)]
    return spool(portfolio.workers, portfolio.draft.folder.scratch / f"rows-{name}", makers)


def candidate_rows(portfolio: Portfolio, start: int, share_of_loans: float) -> Callable[[Design], Rows]:
    """Rows for each of a search's designs. Those of monthly inputs alone need only one count of the moves."""
    shards = sample_frames(portfolio)

    @cache
    def moves() -> pd.DataFrame:
        parts = portfolio.workers.map(partial(_moves_by_month, start, share_of_loans), shards)
        return pd.concat(parts).groupby([MONTH, NEXT_STATE], as_index=False).sum()

    def rows_of(design: Design) -> Rows:
        if all(shards[0].catalogue.find(name).monthly for name in design.columns):
            return few_rows(_in_columns(shards[0], moves(), start, design))
        return training_rows(portfolio, start, design, share_of_loans)

    return rows_of


def _chunks(frames: LoanFrames, start: int, design: Design, share_of_loans: float) -> Iterator[Chunk]:
    rows = _load(frames, start, design.columns, share_of_loans)
    inputs = [frames.catalogue.find(name) for name in design.columns]
    own = [found for found in inputs if not found.monthly]
    # Records of delinquency repeat, since most loans have none, and amounts do not.
    if all(found.theme == "delinquency" or is_category(rows[found.name]) for found in own):
        rows = _tallied(rows, [found.name for found in own] + [MONTH] * (len(own) < len(inputs)))
    return _in_columns(frames, rows, start, design)


def _moves_by_month(start: int, share_of_loans: float, frames: LoanFrames) -> pd.DataFrame:
    return _tallied(_load(frames, start, [], share_of_loans), [MONTH])


def _load(frames: LoanFrames, start: int, inputs: list[str], share_of_loans: float) -> pd.DataFrame:
    state = LIVE_STATES[start]
    rows = leaving(frames.load(inputs, f"split = 'train' and '{state}' in (state, previous_state)"), start)
    return rows[draws.uniform(rows[KEY], 0, draws.SELECTION) < share_of_loans] if share_of_loans < 1 else rows


def _tallied(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    alike = rows.groupby([*columns, NEXT_STATE], observed=True, dropna=False, sort=False)
    return alike.size().reset_index(name=_ALIKE)


def _in_columns(frames: LoanFrames, rows: pd.DataFrame, start: int, design: Design) -> Iterator[Chunk]:
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        block = rows.iloc[first : first + _ROWS_AT_ONCE]
        outcome = OUTCOME_ORDER[start][block[NEXT_STATE].to_numpy()]
        weight = block[_ALIKE].to_numpy(float) if _ALIKE in block else None
        for place, x in design.pieces(
            frames.with_monthly(block, design.columns) if MONTH in block else block
        ):
            yield Chunk(x, outcome[place], None if weight is None else weight[place])
