"""Why one loan has its PD, stage and ECL."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import literal, query
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.forecast.live_book import readers_frames
from mspd_pipeline.forecast.model.features import feature
from mspd_pipeline.portfolio.history.checkpoints import HISTORIES
from mspd_pipeline.portfolio.loan_frames import KEY, STATE
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.allowance import LOAN_FEATURES, Allowance, value_loans
from mspd_pipeline.provisions.lgd import Failure, failures, workouts
from mspd_pipeline.provisions.origination import FIRST_ROWS
from mspd_pipeline.provisions.staging import GIVEN, staging_rules
from mspd_pipeline.provisions.stored_basis import DEVELOPMENT_LOANS, read_basis
from mspd_pipeline.store.manifest import PANEL_DELIVERY

_HISTORY_MONTHS = 24
_ONLY = np.zeros(1, np.intp)
_NEGLIGIBLE_CHANCE = 1e-11  # what a logit or a convolution's rounding leaves where there is none
# Drivers that are the logarithm of a feature are shown as that feature.
_FEATURE_OF = {"log payments behind": "payments behind", "log rolls_24": "rolls_24"}


@dataclass(frozen=True)
class Explanation:
    loan_id: str
    month: str
    summary: pd.DataFrame  # its rows of loan_pd
    history: pd.DataFrame  # its last 24 months
    contributions: pd.DataFrame  # to the log-odds of default, or of cure if it is in default
    staging: pd.DataFrame  # each rule in order, and which one decided
    # ecl = probability × exposure × lgd × discount, and the loan's ECL is the sum of weight × ecl.
    ecl_by_month: pd.DataFrame


def explain(portfolio: Portfolio, loan_id: str) -> Explanation:
    if DEVELOPMENT_LOANS not in portfolio.manifest.assets:
        raise InputError(
            "These results are from an earlier release. Run `mspd forecast`, and then ask again."
        )
    basis, where = read_basis(portfolio), f"loan_id = {literal(loan_id)}"
    for frames in readers_frames(portfolio):
        if len(frame := frames.load(basis.forecaster.inputs, where, LOAN_FEATURES)):
            first_row = frames.load(basis.forecaster.inputs, where, LOAN_FEATURES, FIRST_ROWS)
            allowance, _ = value_loans(basis, frame, first_row)
            tables = (_contributions(allowance), staging_table(allowance), ecl_by_month(allowance))
            history = _history(portfolio, loan_id, frame[KEY].item())
            return Explanation(loan_id, month_label(basis.month), allowance.table(), history, *tables)
    raise InputError(
        f'No loan "{loan_id}" is live at {month_label(basis.month)}. Ids are text: 007 is not 7.'
    )


def _contributions(loan: Allowance) -> pd.DataFrame:
    state, forecaster = LIVE_STATES[loan.frame[STATE].item()], loan.basis.forecaster
    effects = pd.Series(dtype=float)
    if state in forecaster.models:
        effects = forecaster.contributions(state, loan.frame).iloc[0].rename(_FEATURE_OF)
        effects = effects.groupby(level=0).sum().sort_values(ascending=False)
    row = loan.frame.iloc[0]
    shown = [row.get(name, row.get(f"_{name.replace(' ', '_')}")) for name in effects.index]
    values = [
        "" if pd.isna(value) else value if isinstance(value, str) else f"{value:.6g}" for value in shown
    ]
    table = pd.DataFrame({"input": effects.index, "value": values, "log_odds": effects.to_numpy()})
    return table.assign(odds_ratio=np.exp(table["log_odds"]), odds_of="default" if state == "P" else "cure")


def staging_table(loan: Allowance) -> pd.DataFrame:
    own = feature(loan.frame, "stage").item()
    rows: list[tuple[object, ...]] = (
        [] if np.isnan(own) else [(GIVEN, int(own), "The tape gives its stage", own, np.nan, True)]
    )
    for rule in staging_rules(loan.frame, loan.outlook(loan.basis.weights), loan.basis.settings):
        rows.append((*rule[:3], *(np.asarray(part).item() for part in rule[3:])))
    table = pd.DataFrame(rows, columns=["reason", "stage", "test", "value", "threshold", "applies"])
    return table.assign(decided=table["reason"] == loan.stages.reason.item())


def ecl_by_month(loan: Allowance) -> pd.DataFrame:
    basis, given, tables = loan.basis, loan.given_lgd.item(), []
    loss, exposure = basis.settings.ecl.write_off_loss, basis.exposure(loan.frame)
    for failure, first in _failures(loan):
        horizon = first + np.arange(failure.owed.shape[1])
        discount = np.exp(-exposure.discounting * horizon)
        modelled = failure.lgd(basis.fresh_lgd)[:, 0] * (np.nan if loss is None else loss)
        for scenario, chance, lgd in zip(basis.scenarios, failure.chance[:, 0], modelled, strict=True):
            table = {
                "scenario": scenario.name,
                "weight": scenario.weight,
                "event": failure.event,
                "horizon": horizon,
                "month": [month_label(basis.month + months) for months in horizon.tolist()],
                "probability": chance,
                "exposure": failure.owed[0] / discount,
                "lgd": lgd if np.isnan(given) else given,
                "discount": discount,
            }
            tables.append(pd.DataFrame(table)[chance > _NEGLIGIBLE_CHANCE])
    rows = pd.concat(tables) if tables else pd.DataFrame(columns=_COLUMNS)
    rows["ecl"] = rows[["probability", "exposure", "lgd", "discount"]].prod(axis=1, skipna=False)
    return rows.sort_values(["scenario", "horizon"], kind="stable", ignore_index=True)


_COLUMNS = ["scenario", "weight", "event", "horizon", "month", "probability", "exposure", "lgd", "discount"]


def _failures(loan: Allowance) -> Iterator[tuple[Failure, int]]:
    """Each with the number of its first month."""
    basis, frame, stage = loan.basis, loan.frame, loan.stages.stage.item()
    exposure, in_default = basis.exposure(frame), frame[STATE].item() == 1
    if in_default and basis.models_lgd and np.isnan(loan.given_lgd.item()):
        ways = workouts(basis.workout_forecaster, frame, exposure, basis.approved.relapses)
        yield from ((failure, 1) for failure in ways)
    elif in_default or stage == 3:
        balance = np.maximum(feature(frame, "balance"), 0)[None]
        yield Failure("in_default", _ONLY, np.ones((len(basis.scenarios), 1, 1)), balance, False), 0
    else:
        for _, marginal in basis.forecaster.blocks(
            "P", frame, 12 if stage == 1 else loan.risk.horizon.item()
        ):
            yield from ((failure, 1) for failure in failures(_ONLY, marginal[:-1], exposure))


def _history(portfolio: Portfolio, loan_id: str, key: int) -> pd.DataFrame:
    book, last = portfolio.book, portfolio.data.last_month
    panel = book.monthly(PANEL_DELIVERY, range(last - _HISTORY_MONTHS + 1, last + 1))
    shard = book.shards(1, panel=panel, stretches=book.whole(HISTORIES, "stretches"))[0]
    with replace(shard, scratch=portfolio.out).session() as session:
        rows = session.connection.execute(query("loan_history"), {"loan_id": loan_id, "loan_key": key}).df()
    return rows.assign(month=rows["month"].map(month_label))
