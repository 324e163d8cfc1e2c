"""One pass over the sample's loan-months, for everything that fitting and checking a forecast needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.domain.inputs import Catalogue
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.forecast.cohorts import PERFORMING, SETTLED, follow
from mspd_pipeline.forecast.fitting.pairs import TrainingPairs, draw_pairs
from mspd_pipeline.forecast.fitting.slips import Slips
from mspd_pipeline.forecast.model.features import FEATURES, Array, feature, months_left
from mspd_pipeline.forecast.model.roll_rates import ArrearsClasses, RollRates
from mspd_pipeline.models import draws
from mspd_pipeline.models.multinomial.pair import OUTCOME_ORDER
from mspd_pipeline.models.terms.profiles import Profile, merge, profile
from mspd_pipeline.portfolio.loan_frames import KEY, MONTH, NEXT_STATE, NO_TRANSITION, STATE, LoanFrames
from mspd_pipeline.settings.tables import Settings

RECENT_MONTHS = 24
_MOST_COHORTS = 16
_UP_TO_DATE_ROWS, _QUANTILE_ROWS, _SLIP_ROWS = 150_000, 100_000, 80_000


@dataclass(frozen=True)
class Past:
    """A book as it was known at the end of `last_month`."""

    frames: Sequence[LoanFrames]
    monthly: pd.DataFrame
    counts: Array  # of the sample's transitions, shaped (months, from, to)
    first_month: int
    catalogue: Catalogue
    settings: Settings

    @property
    def last_month(self) -> int:
        return self.first_month + len(self.counts)

    @property
    def horizon(self) -> int:
        """The months for which cohorts are followed: 12, or two thirds of a short history."""
        return max(1, min(12, 2 * len(self.counts) // 3))

    @property
    def cohort_months(self) -> list[int]:
        latest = self.last_month - self.horizon
        return [*range(latest, self.first_month - 1, -((latest - self.first_month) // _MOST_COHORTS + 1))]

    def classes(self, state: str) -> ArrearsClasses:
        rules = self.settings.states
        return ArrearsClasses(state, rules.default_after, rules.probation_months)


class Experience(NamedTuple):
    pairs: dict[str, TrainingPairs]  # without a state that no loan ever left or stayed in
    profiles: dict[str, dict[str, Profile]]  # of the inputs, by state
    cohorts: pd.DataFrame  # followed for the past's horizon. `_weight` undoes the thinning of a large book
    latest: pd.DataFrame  # the loans performing at the last month, thinned likewise
    recent_roll_rates: RollRates
    slips: Slips


class _Seen(NamedTuple):
    pairs: pd.DataFrame
    moves: Array  # in all months, and in the recent ones
    profiles: dict[str, Profile]


def gather(past: Past, inputs: Sequence[str], workers: Workers, states: Sequence[str]) -> Experience:
    """`states` are those to draw pairs from, P first."""
    alone = replace(past, frames=())
    seen, followed, slipping = zip(
        *workers.map(partial(_gather_shard, alone, inputs, states), past.frames), strict=True
    )
    pairs, profiles, recent = {}, {}, {}
    for state, parts in zip(states, zip(*seen, strict=True), strict=True):
        rows = _in_order([part.pairs for part in parts], "_h", "_outcome")
        moves, recent[state] = np.sum([part.moves for part in parts], axis=0)
        if len(rows):
            profiles[state] = {name: merge([part.profiles[name] for part in parts]) for name in inputs}
            loan, month, h, outcome, weight = (
                rows[name].to_numpy() for name in (KEY, MONTH, "_h", "_outcome", "_weight")
            )
            months, rolling = range(past.first_month, past.last_month), RollRates(past.classes(state), moves)
            pairs[state] = TrainingPairs(rows, loan, month, h, outcome, weight, months, rolling)
    cohorts = _in_order(followed)
    latest = cohorts[MONTH] == past.last_month
    rolling = RollRates(past.classes("P"), recent["P"])
    return Experience(
        pairs, profiles, cohorts[~latest], cohorts[latest], rolling, _slips(past, slipping, rolling)
    )


def _slips(past: Past, parts: Sequence[tuple[pd.DataFrame, Array]], rolling: RollRates) -> Slips:
    rows, counts = _in_order([part[0] for part in parts]), np.sum([part[1] for part in parts], axis=0)
    lead = (rolling.classes.count - 1) * bool(rolling.moves[:, 1:].any())
    month, slipped, weight = (rows[name].to_numpy() for name in (MONTH, "_slipped", "_weight"))
    return Slips(rows, month - past.first_month, slipped, weight, counts, lead)


def _in_order(parts: Sequence[pd.DataFrame], *then_by: str) -> pd.DataFrame:
    """So that no split into shards changes a sum."""
    rows = pd.concat([part for part in parts if len(part)] or parts[:1])
    text = dict.fromkeys(rows.select_dtypes(["object", "str"]), "category")
    return rows.astype(text).sort_values([KEY, MONTH, *then_by], ignore_index=True)


def _gather_shard(
    past: Past, inputs: Sequence[str], states: Sequence[str], frames: LoanFrames
) -> tuple[list[_Seen], pd.DataFrame, tuple[pd.DataFrame, Array]]:
    frame = frames.load(inputs, features=FEATURES)
    months = [past.last_month, *past.cohort_months]
    cohorts = follow(frame, months)
    at_risk = past.counts[np.minimum(months, past.last_month - 1) - past.first_month, 0].sum()
    share = np.where(cohorts["_payments_behind"] > 0, 1, min(1, _UP_TO_DATE_ROWS / max(at_risk, 1)))
    kept = draws.uniform(cohorts[KEY], cohorts[MONTH], draws.COHORT) < share
    seen = [_see(past, state, frame, inputs) for state in states]
    return seen, cohorts.assign(_weight=1 / share)[kept], _draw_slips(past, frame)


def _draw_slips(past: Past, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    behind, following = past.classes("P").of(frame), frame[NEXT_STATE].to_numpy()
    rows = np.flatnonzero(
        (frame[STATE].to_numpy() == PERFORMING) & (behind == 0) & (following != NO_TRANSITION)
    )
    slipped = np.where(following[rows] == PERFORMING, behind[rows + 1] > 0, following[rows] != SETTLED)
    key, month = frame[KEY].to_numpy()[rows], frame[MONTH].to_numpy()[rows]
    place, months, at_risk = month - past.first_month, len(past.counts), past.counts[:, 0].sum(axis=1)
    share = np.minimum(1, _SLIP_ROWS / months / at_risk[place] * np.where(slipped, 20, 1))
    kept = draws.uniform(key, month, draws.SLIP) < share
    counts = np.stack([np.bincount(place, weights, months) for weights in (None, slipped)]).astype(float)
    return frame.take(rows[kept]).assign(_slipped=slipped[kept], _weight=1 / share[kept]), counts


def _see(past: Past, state: str, frame: pd.DataFrame, inputs: Sequence[str]) -> _Seen:
    start, classes = LIVE_STATES.index(state), past.classes(state)
    following = frame[NEXT_STATE].to_numpy()
    rows = np.flatnonzero((frame[STATE].to_numpy() == start) & (following != NO_TRANSITION))
    key, month, outcome = (
        frame[KEY].to_numpy()[rows],
        frame[MONTH].to_numpy()[rows],
        OUTCOME_ORDER[start][following[rows]],
    )
    arrears, left = classes.of(frame), months_left(frame)[rows]
    moves = [
        classes.count_moves(arrears[rows[chosen]], arrears[rows[chosen] + 1], outcome[chosen], left[chosen])
        for chosen in (slice(None), month >= past.last_month - RECENT_MONTHS)
    ]
    # Loans near their exit are few and tell most, so more of their pairs are drawn.
    interest = np.ones(len(rows))
    if state == "P":
        interest += 2 * (feature(frame, "rolls_24")[rows] > 0) + 16 * arrears[rows] / max(
            classes.count - 1, 1
        )
    counts = past.counts[:, start].sum(axis=0)[OUTCOME_ORDER[start]] + 1e-9
    pairs = draw_pairs(outcome, key, month, interest, counts, len(past.counts))
    drawn = frame.take(rows[pairs.landmark]).assign(
        _h=pairs.h, _outcome=outcome[pairs.landmark + pairs.h], _weight=pairs.weight
    )
    tallied = draws.uniform(key, month, draws.QUANTILES) < _QUANTILE_ROWS / counts.sum()
    profiles = {name: profile(frame[name].take(rows), tallied) for name in inputs}
    return _Seen(drawn, np.stack(moves), profiles)
