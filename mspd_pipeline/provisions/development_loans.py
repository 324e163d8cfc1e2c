"""The few sampled loans that provisions need from the data that a model version was fitted on."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from mspd_pipeline.domain.states import STATES
from mspd_pipeline.forecast.model.features import feature
from mspd_pipeline.portfolio.features import read_monthly
from mspd_pipeline.portfolio.loan_frames import KEY, MONTH, NEXT_STATE, STATE, LoanFrames, loan_frames
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.allowance import LOAN_FEATURES
from mspd_pipeline.provisions.basis import Basis
from mspd_pipeline.provisions.origination import forecast_remaining
from mspd_pipeline.provisions.records import with_no_record
from mspd_pipeline.provisions.relapses import relapse_chances
from mspd_pipeline.provisions.staging import STAGING_FEATURES, Outlook
from mspd_pipeline.provisions.staging_performance import MONTHS_BEFORE, MONTHS_FOLLOWED
from mspd_pipeline.provisions.stored_basis import (
    FRESH_DEFAULTS,
    PAST_OUTLOOKS,
    RELAPSES,
    WRITE_OFFS,
    development_basis,
)
from mspd_pipeline.settings.tables import MAX_HORIZON

_FRESH_DEFAULTS, _CURES, _WRITE_OFFS, _DEFAULTS_TRACED, _LOANS_FOLLOWED = 250, 1000, 500, 1000, 1500
_RECENT_MONTHS = 36
_CURING = "previous_state = 'D' and state = 'P'"


def choose_development_loans(portfolio: Portfolio) -> None:
    basis, last = development_basis(portfolio), portfolio.data.last_month
    start = max(last - MONTHS_FOLLOWED, portfolio.data.first_month)
    frames = loan_frames(
        portfolio.book, portfolio.book.monthly("state_spell_features"), read_monthly(portfolio)
    )

    def load(where: str, inputs: Sequence[str] = (), features: Sequence[str] = ()) -> pd.DataFrame:
        rows = pd.concat(portfolio.workers.map(partial(_load, inputs, where, features), frames))
        # A loan's key is a hash, so the first in this order are a random sample, however the book is sharded.
        return rows.sort_values([KEY, MONTH], ignore_index=True)

    where = f"(previous_state <> state and state <> 'S') or (month = {start} and state = 'P')"
    found = load(where, features=["previous_state", "months_left"])
    performing, from_default = found[STATE] == 0, found["_previous_state"] == "D"
    defaults, written_off = found[~performing & ~from_default], found.loc[~performing & from_default, KEY]
    cured = performing & from_default & ~(feature(found, "months_left") < 1)
    cures, written_off = found.loc[cured, [KEY, MONTH]].head(_CURES), written_off.head(_WRITE_OFFS)
    fresh = defaults[defaults[STATE] == 1]
    fresh = fresh.iloc[np.argsort((last - fresh[MONTH].to_numpy()) // _RECENT_MONTHS, kind="stable")]
    fresh = fresh.head(_FRESH_DEFAULTS)
    traced = defaults[defaults[MONTH] > start].drop_duplicates(KEY).head(_DEFAULTS_TRACED)
    followed = found.loc[performing & (found[MONTH] == start), KEY].head(_LOANS_FOLLOWED)

    wanted = f"month >= {start - max(MONTHS_BEFORE)} or months_seen = 1 or state in ('D', 'W') or ({_CURING})"
    chosen = {*fresh[KEY], *cures[KEY], *written_off, *traced[KEY], *followed}
    # As one text, because each shard would take longer to parse thousands of numbers than to find them.
    keys = f"'[{', '.join(map(str, chosen))}]'::ubigint[]"
    rows = load(f"loan_key in (select unnest({keys})) and ({wanted})", basis.forecaster.inputs, LOAN_FEATURES)
    portfolio.keep(FRESH_DEFAULTS, rows.merge(fresh[[KEY, MONTH]]))
    portfolio.keep(WRITE_OFFS, _write_offs(rows[(rows[STATE] == 1) & rows[KEY].isin(written_off)]))
    portfolio.keep(RELAPSES, relapse_chances(basis.forecaster, rows.merge(cures)))

    default_month = traced.set_index(KEY)[MONTH].reindex(rows[KEY]).to_numpy(float)
    rows["months_to_default"] = default_month - rows[MONTH]
    rows["followed"] = rows[KEY].isin(followed) & (rows[MONTH] >= start)
    past = rows[(rows[STATE] == 0) & (rows["followed"] | rows["months_to_default"].isin(MONTHS_BEFORE))]
    outlook = _outlook_then(basis, past, rows[rows[KEY].isin(past[KEY])].drop_duplicates(KEY))
    kept = [KEY, MONTH, STATE, "months_to_default", "followed", *(f"_{name}" for name in STAGING_FEATURES)]
    portfolio.keep(PAST_OUTLOOKS, past[kept].assign(**outlook._asdict()))


def _load(inputs: Sequence[str], where: str, features: Sequence[str], frames: LoanFrames) -> pd.DataFrame:
    return frames.load(inputs, where, features)


def _write_offs(in_default: pd.DataFrame) -> pd.DataFrame:
    """One row per spell in default that ended in a write-off."""
    spells = in_default.groupby([KEY, "_state_spell_number"])
    first, last = spells.head(1), spells.tail(1).reset_index(drop=True)
    table = pd.DataFrame({"first_balance": first["_balance"].to_numpy(), "last_balance": last["_balance"]})
    return table.assign(months=last[MONTH] - first[MONTH].to_numpy())[last[NEXT_STATE] == STATES.index("W")]


def _outlook_then(basis: Basis, past: pd.DataFrame, first_rows: pd.DataFrame) -> Outlook:
    """Each row's forecast from its own month, with nothing known of the economy after it."""
    months, place = np.unique(past[MONTH], return_inverse=True)
    expected = (
        forecast_remaining(basis, with_no_record(first_rows), months) if len(past) else np.zeros((0, 0))
    )
    pds = np.full((2, len(past)), np.nan)
    for number, month in enumerate(months):
        pds[:, place == number] = basis.as_seen_from(month).pds(past[place == number], (12, MAX_HORIZON))[0]
    loan = pd.Index(first_rows[KEY]).get_indexer(past[KEY])
    return Outlook.of(pds[0], pds[1], expected[loan, place], basis.forecaster.months_to_maturity(past))
