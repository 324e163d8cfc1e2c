"""The opening of a movement: what was booked then, and the loans and assumptions behind it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mspd_pipeline.domain.inputs import BUILT_IN
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.forecast.live_book import live_frames
from mspd_pipeline.forecast.model.features import Array
from mspd_pipeline.portfolio.earlier import opening_month_end, opening_portfolio
from mspd_pipeline.portfolio.history.outcomes import outcomes_after
from mspd_pipeline.portfolio.loan_frames import LoanFrames
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.allowance import LOAN_FEATURES, Allowance, value_loans
from mspd_pipeline.provisions.basis import Basis
from mspd_pipeline.provisions.disclosures import Booked, weighted_rows
from mspd_pipeline.provisions.movement import (
    FATES,
    MEASURES,
    STAGES,
    Opening,
    Position,
    booked_position,
    movement_table,
    steps_between,
    walk,
)
from mspd_pipeline.provisions.origination import FIRST_ROWS
from mspd_pipeline.provisions.stored_basis import read_basis

CORRECTED = "This version of mspd corrects"  # how the note of an upgrade starts
_SINCE_FORMAT_1 = (
    "Write-offs straight from performing count as defaults, exposure follows each loan's repayment and "
    "missed instalments, risk runs past maturity, and long-run means stay as they were at the fit."
)
_PDS = {"pd_12m": "mean 12-month PD", "pd_lifetime": "mean lifetime PD"}
_SAME_PD = 5e-6


class Walk(NamedTuple):
    """Of one shard."""

    totals: dict[str, Array]  # after each step
    pd_changes: Array  # today's code less what was booked, summed over the opening's performing loans


@dataclass(frozen=True)
class StoredOpening:
    basis: Basis
    steps: dict[str, Basis]
    booked: Booked
    frames: LoanFrames  # of the first shard
    fates: pd.Series  # by loan id, of those that have closed since

    @classmethod
    def find(cls, portfolio: Portfolio, closing: Basis, frames: LoanFrames) -> "StoredOpening | None":
        opening = opening_portfolio(portfolio, "loan_histories", "live_loans", "monthly_inputs")
        month_end = opening_month_end(portfolio)
        if opening is None or month_end is None:
            return None
        booked = Booked(
            month_label(month_end.month), month_end.file("loan_pd"), month_end.table("forecast_summary")
        )
        # A restatement can close a loan in the opening's own month.
        since = outcomes_after(portfolio.book, portfolio.workers, month_end.month - 1)
        closed = since[since["months_to_closure"].notna()].set_index("loan_id")
        fates = closed["months_to_write_off"].isna().map({True: "settled", False: "written_off"})
        # The closing's shards, so that each loan meets itself.
        own = live_frames(opening)[0]
        shard = replace(own.shard, count=frames.shard.count, scratch=frames.shard.scratch)
        basis = read_basis(opening, stand_in=closing.approved)
        basis = replace(basis, models_lgd=basis.models_lgd or closing.models_lgd)
        closing = replace(closing, models_lgd=basis.models_lgd)
        return cls(basis, steps_between(basis, closing), booked, replace(own, shard=shard), fates)

    def walk_to(
        self, closing: Allowance, shard: int, first_rows: pd.DataFrame, carried: pd.DataFrame | None
    ) -> Walk:
        frames = replace(self.frames, shard=replace(self.frames.shard, number=shard))
        basis = self.basis
        frame = frames.load(basis.forecaster.inputs, features=LOAN_FEATURES)
        with frames.shard.session() as session:
            rows = (
                f"from ({weighted_rows(self.booked.loan_pd)}) semi join state_spell_features using (loan_id)"
            )
            columns = "columns('^(loan_id|stage|balance|ecl|sicr_ratio|pd_12m|pd_lifetime)$')"
            booked = session.sql(f"select {columns} {rows}").to_arrow_table().to_pandas()
        fate = self.fates.reindex(frame["_loan_id"]).fillna(FATES[-1]).to_numpy()
        opening = Opening(
            basis, self.steps, frame, booked.set_index("loan_id").reindex(frame["_loan_id"]), fate
        )
        start, pd_changes = booked_position(opening), np.zeros(len(_PDS))
        if start is None:
            then = frames.load(basis.forecaster.inputs, features=LOAN_FEATURES, rows=FIRST_ROWS)
            again = value_loans(basis, frame, then, carried)[0]
            start = Position.of(again)
            pd_changes = np.nansum(again.pds(basis.weights) - opening.booked[list(_PDS)].to_numpy(float).T, 1)
        return Walk(walk(opening, start, closing, first_rows, carried), pd_changes)

    def inputs_in(self, frames: LoanFrames) -> list[str]:
        """The inputs of the opening's model that the closing's loans still have."""
        catalogue = frames.catalogue
        named = [
            name for name in self.basis.forecaster.inputs if name in BUILT_IN or name in catalogue.extras
        ]
        return [name for name in named if not catalogue.find(name).lacks]


def save_movement(
    portfolio: Portfolio,
    opening: StoredOpening | None,
    walks: list[Walk],
    transfers: pd.DataFrame,
    closing: pd.DataFrame,
) -> float:
    """Returns the largest gap in any stage between the walk's end and `closing`, as a share of the total."""
    booked = transfers.groupby("from_stage")[["loans", "opening_balance", "opening_ecl"]].sum()
    causes = walks[0].totals if walks else {}
    totals = {cause: np.sum([shard.totals[cause] for shard in walks], axis=0) for cause in causes}
    table = movement_table(booked.reindex(map(str, STAGES), fill_value=0).to_numpy(float), totals)
    table["opening_month"] = pd.array([opening and opening.booked.month] * len(table), dtype=str)
    # An amount that is known for no loan is empty, not 0.
    unknown = [m for m in MEASURES[1:] if transfers[f"opening_{m}"].isna().any() and closing[m].isna().all()]
    published = table.assign(**dict.fromkeys(unknown, np.nan))
    portfolio.save("allowance_movement", published if opening else published.iloc[:0])
    if opening is None:
        return 0.0
    pd_changes = np.sum([shard.pd_changes for shard in walks], axis=0)
    if note := _corrections(opening.booked, table.groupby("cause")["ecl"].sum(), pd_changes):
        portfolio.note(note, "attention")
    found = closing.set_index("stage").reindex(STAGES)[list(MEASURES)].fillna(0).to_numpy(float)
    walked = table.loc[table["cause"] == "closing", list(MEASURES)].to_numpy(float)
    return float((np.abs(walked - found) / np.maximum(np.abs(found).sum(axis=0), 1)).max())


def _corrections(booked: Booked, ecl: pd.Series, pd_changes: Array) -> str:
    """By how much an upgrade moves what was booked, and why. `ecl` is by cause."""
    moves = [f"the allowance by {ecl['correction']:+,.2f}, from {ecl['opening']:,.2f}"] * bool(
        ecl["correction"]
    )
    for total in booked.summary[booked.summary["scenario"] == WEIGHTED].to_dict("records"):
        for (column, name), change in zip(
            _PDS.items(), pd_changes / max(total["performing"], 1), strict=True
        ):
            if abs(change) > _SAME_PD:
                moves.append(f"the {name} from {total[column]:.3%} to {total[column] + change:.3%}")
    if not moves:
        return ""
    why = f" {_SINCE_FORMAT_1}" * ("ecl_restaged" not in booked.summary)
    return (
        f"{CORRECTED} the results of {booked.month}, with the same loans and model: {'; '.join(moves)}.{why}"
    )
