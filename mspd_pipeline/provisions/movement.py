"""Why the allowance moved: from the opening to the closing, one thing is changed at a time.

Each step values the whole book again, and its cause is the difference from the step before. So the causes
sum to the change in every stage, and a step that changes nothing is 0 and costs nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.model.features import Array, feature
from mspd_pipeline.portfolio.loan_frames import STATE
from mspd_pipeline.provisions.allowance import Allowance, value_loans
from mspd_pipeline.provisions.basis import Basis
from mspd_pipeline.provisions.features import Flags
from mspd_pipeline.provisions.records import RECORD, columns_of
from mspd_pipeline.provisions.risk import assess
from mspd_pipeline.settings.tables import MODEL_TABLES

CAUSES = {
    "opening": "Opening",
    "correction": "Corrections that came with an upgrade of mspd",
    "settled": "Loans settled",
    "written_off": "Loans written off",
    "left_book": "Loans that left the book without closing",
    "new_loans": "New loans",
    "ageing": "Ageing and balances",
    "behaviour": "Borrowers' behaviour",
    "stage_transfers": "Stage transfers",
    "macro": "Macro data and scenarios",
    "weights": "Scenario weights",
    "lgd": "LGD",
    "settings": "Other settings",
    "model": "A different model",
    "closing": "Closing",
}
FATES = ("settled", "written_off", "left_book")
STAGES, MEASURES = (1, 2, 3), ("loans", "balance", "ecl")
# Inputs that move with time and repayment. A change in any other is behaviour.
_AGEING = (
    *("age", "age_to_term", "term", "balance", "balance_to_principal", "prepaid_share"),
    *("interest_rate", "margin", "principal", "principal_real", "lgd"),
)
# Below this share of staging.ratio, a month's ageing does not take a loan to stage 2.
_SAFE_RATIO = 0.75
_PROBED_LOANS = 300


@dataclass(frozen=True)
class Opening:
    """The opening's loans, and their rows of the weighted `loan_pd` in the same order."""

    basis: Basis
    steps: Mapping[str, Basis]  # from `steps_between`
    frame: pd.DataFrame
    booked: pd.DataFrame
    fate: np.ndarray  # one of FATES, for a loan that is no longer live


class Position(NamedTuple):
    stage: np.ndarray
    balance: Array
    ecl: Array

    @classmethod
    def of(cls, allowance: Allowance, stage: np.ndarray | None = None) -> "Position":
        stage = allowance.stages.stage if stage is None else stage
        return cls(stage, feature(allowance.frame, "balance"), allowance.ecl(stage))

    def totals(self, chosen: Flags | slice = slice(None)) -> Array:
        """Shaped (stages, measures)."""
        amounts = (None, np.nan_to_num(self.balance[chosen]), np.nan_to_num(self.ecl[chosen]))
        return np.column_stack([np.bincount(self.stage[chosen] - 1, x, len(STAGES)) for x in amounts])


def steps_between(opening: Basis, closing: Basis) -> dict[str, Basis]:
    """The basis after each change. Scenarios with other names are a change of scenarios, weights and all."""
    if not set(opening.macro) <= set(closing.macro) or closing.month < opening.month:
        return {}
    weights, scenarios = {scenario.name: scenario.weight for scenario in opening.scenarios}, closing.scenarios
    if set(weights) == {scenario.name for scenario in scenarios}:
        scenarios = [replace(scenario, weight=weights[scenario.name]) for scenario in scenarios]
    macro = replace(opening, macro=closing.macro, scenarios=scenarios, month=closing.month)
    weighted, before, after = replace(macro, scenarios=closing.scenarios), opening.settings, closing.settings
    ecl = before.ecl.model_copy(update={"lgd": after.ecl.lgd, "write_off_loss": after.ecl.write_off_loss})
    fitted_with = {table: getattr(before, table) for table in MODEL_TABLES}
    return {
        "ageing": replace(opening, month=closing.month),
        "macro": macro,
        "weights": weighted,
        "lgd": replace(weighted, settings=before.model_copy(update={"ecl": ecl})),
        "settings": replace(weighted, settings=after.model_copy(update=fitted_with)),
        "model": closing,
    }


def booked_position(opening: Opening) -> Position | None:
    """None if today's code would not give what was booked, as a few loans show."""
    booked = opening.booked
    if "sicr_ratio" not in booked or booked["stage"].isna().any():
        return None
    position = Position(
        booked["stage"].to_numpy(int), booked["balance"].to_numpy(float), booked["ecl"].to_numpy(float)
    )
    few = opening.frame.iloc[:_PROBED_LOANS]
    again = Allowance(opening.basis, few, assess(opening.basis, few), np.full(len(few), np.nan))
    pds = np.where(few[STATE] == 0, booked[["pd_12m", "pd_lifetime"]].to_numpy(float)[: len(few)].T, np.nan)
    now = [again.ecl(position.stage[: len(few)]), *again.pds(opening.basis.weights)]
    same = np.allclose(now, [position.ecl[: len(few)], *pds], 1e-7, equal_nan=True)
    return position if same else None


def walk(
    opening: Opening,
    start: Position,
    closing: Allowance,
    first_rows: pd.DataFrame,
    carried: pd.DataFrame | None,
) -> dict[str, Array]:
    """The totals after each step that changes anything. `start` is the opening by today's code."""
    before = pd.Index(opening.frame["_loan_id"]).get_indexer(closing.frame["_loan_id"])
    continues, stays = before >= 0, np.isin(np.arange(len(opening.frame)), before)
    totals = {"correction": start.totals()}
    for place, fate in enumerate(FATES):
        totals[fate] = start.totals(stays | ~np.isin(opening.fate, FATES[: place + 1]))
    if not opening.steps or not set(opening.basis.forecaster.inputs) <= set(closing.frame):
        # A portfolio that was started afresh may lack what the opening's model reads.
        end = Position.of(closing)
        return totals | {"new_loans": start.totals(stays) + end.totals(~continues), "model": end.totals()}

    earlier = opening.frame.iloc[before[continues]]
    frame, held = _with(closing.frame, continues, earlier, ["_lgd"]), closing.stages.stage.copy()
    held[continues] = start.stage[before[continues]]
    # The rest of a record fades by itself, so it counts as ageing unless one of these has changed.
    own_inputs = [name for name in opening.basis.forecaster.inputs if name not in (*_AGEING, *RECORD)]
    signs = [STATE, "_payments_behind", *own_inputs]
    behaviour = [*own_inputs, *(column for name in RECORD for column in columns_of(earlier, name))]
    behaved = np.zeros(len(frame), bool)
    behaved[continues] = _differs(earlier, frame[continues], signs)

    (_, rolled), *steps = opening.steps.items()
    valuer, quiet = _Valuer(closing, first_rows, carried), None
    if rolled.risk_version != steps[0][1].risk_version:
        # Most loans stay far from stage 2, and only this step needs their forecast on the opening's paths.
        ratio = opening.booked.get("sicr_ratio", pd.Series(np.nan, opening.booked.index)).to_numpy(float)
        quiet = continues & ~behaved & (held == 1) & (closing.stages.stage == 1)
        quiet[continues] &= ~(ratio[before[continues]] > _SAFE_RATIO * rolled.settings.staging.ratio)
    now = valuer.value(rolled, frame, quiet)
    # Valued as a fresh default, a cure would raise the ECL under behaviour for the transfer to take it back.
    cured = continues & (frame[STATE].to_numpy() == 0)
    cured[continues] &= earlier[STATE].to_numpy() == 1
    staged = Position.of(now)
    unstaged = staged._replace(stage=held, ecl=now.ecl(np.where(cured, np.maximum(staged.stage, 2), held)))
    aged = _with(frame[behaved], np.ones(behaved.sum(), bool), opening.frame.iloc[before[behaved]], behaviour)
    unchanged = Allowance(rolled, aged, assess(rolled, aged, held[behaved] != 2), np.full(len(aged), np.nan))

    new = staged.totals(~continues)
    totals["new_loans"] = start.totals(stays) + new
    totals["ageing"] = (
        unstaged.totals(continues & ~behaved) + Position.of(unchanged, held[behaved]).totals() + new
    )
    totals["behaviour"] = unstaged.totals(continues) + new
    totals["stage_transfers"] = staged.totals(continues) + new
    for cause, basis in steps:
        frame = closing.frame if cause == "lgd" else frame
        position = Position.of(valuer.value(basis, frame))
        totals[cause] = position.totals(continues) + position.totals(~continues)
    return totals


def movement_table(opening: Array, totals: dict[str, Array]) -> pd.DataFrame:
    """From the totals after each step to one row per cause and stage."""
    rows, so_far = {"opening": opening}, opening
    for cause in list(CAUSES)[1:-1]:
        after = totals.get(cause, so_far)
        # Sums of the same loans in another order differ by rounding, which is no cause.
        rows[cause] = np.where(np.isclose(after, so_far, 1e-13, 0), 0, after - so_far)
        so_far = after
    rows["closing"] = so_far
    index = pd.MultiIndex.from_product([list(rows), STAGES], names=["cause", "stage"])
    return pd.DataFrame(np.vstack(list(rows.values())), index, MEASURES).astype({"loans": int}).reset_index()


class _Valuer:
    """Values the closing's loans on other bases, and forecasts them only once for each risk."""

    def __init__(self, closing: Allowance, first_rows: pd.DataFrame, carried: pd.DataFrame | None) -> None:
        self.first_rows, self.carried = first_rows, carried
        self.known = {closing.basis.risk_version: closing}

    def value(self, basis: Basis, frame: pd.DataFrame, quiet: Flags | None = None) -> Allowance:
        if basis.risk_version not in self.known:
            allowance, _ = value_loans(basis, frame, self.first_rows, self.carried, quiet)
            if quiet is not None:
                return allowance
            self.known[basis.risk_version] = allowance
        return replace(self.known[basis.risk_version], basis=basis, frame=frame)


def _differs(earlier: pd.DataFrame, later: pd.DataFrame, columns: list[str]) -> Flags:
    differs = np.zeros(len(later), bool)
    for name in columns:
        then, now = earlier[name].to_numpy(), later[name].to_numpy()
        differs |= (then != now) & ~(pd.isna(then) & pd.isna(now))
    return differs


def _with(frame: pd.DataFrame, rows: Flags, source: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The frame, with these columns of these rows taken from `source`."""
    changed = {}
    for name in columns:
        own, others = frame[name].to_numpy(), source[name].to_numpy()
        changed[name] = own.astype(np.result_type(own, others))
        changed[name][rows] = others
    return frame.assign(**changed)
