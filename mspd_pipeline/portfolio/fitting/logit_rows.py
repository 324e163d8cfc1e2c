"""The training rows of a multinomial logit, spooled to scratch files."""

from collections.abc import Iterator
from functools import partial

from mspd_pipeline.compute.spool import spool
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.models import draws
from mspd_pipeline.models.multinomial.pair import OUTCOME_ORDER
from mspd_pipeline.models.rows import Chunk, Rows
from mspd_pipeline.models.terms.design import Design
from mspd_pipeline.portfolio.fitting.development import sample_frames
from mspd_pipeline.portfolio.loan_frames import KEY, NEXT_STATE, LoanFrames, leaving
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.fingerprints import version_of

_ROWS_AT_ONCE = 65_536


def training_rows(portfolio: Portfolio, start: int, design: Design, share_of_loans: float = 1.0) -> Rows:
    """Rows that a later asset of the same run asks for again are not rebuilt."""
    name = version_of([portfolio.path("development_data").name, start, design.to_json(), share_of_loans])
    makers = [partial(_chunks, frames, start, design, share_of_loans) for frames in sample_frames(portfolio)]
    return spool(portfolio.workers, portfolio.draft.folder.scratch / f"rows-{name}", makers)


def _chunks(frames: LoanFrames, start: int, design: Design, share_of_loans: float) -> Iterator[Chunk]:
    state = LIVE_STATES[start]
    rows = leaving(
        frames.load(design.columns, f"split = 'train' and '{state}' in (state, previous_state)"), start
    )
    if share_of_loans < 1:
        rows = rows[draws.uniform(rows[KEY], 0, draws.SELECTION) < share_of_loans]
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        block = frames.with_monthly(rows.iloc[first : first + _ROWS_AT_ONCE], design.columns)
        outcome = OUTCOME_ORDER[start][block[NEXT_STATE].to_numpy()]
        for place, x in design.pieces(block):
            yield Chunk(x, outcome[place])
