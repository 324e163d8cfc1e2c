"""A PD, stage and ECL for every live loan, and the tables that sum them and say why they moved."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.forecast.live_book import live_frames
from mspd_pipeline.forecast.model.features import Array, feature
from mspd_pipeline.portfolio.loan_frames import STATE, LoanFrames
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.allowance import LOAN_FEATURES, Allowance, value_loans
from mspd_pipeline.provisions.basis import Basis
from mspd_pipeline.provisions.curves import Curves, CurveSums, save_curves, segmented_by
from mspd_pipeline.provisions.disclosures import Booked, disclosures
from mspd_pipeline.provisions.flags import loan_flags, save_flags
from mspd_pipeline.provisions.opening import StoredOpening, Walk, save_movement
from mspd_pipeline.provisions.origination import FIRST_ROWS
from mspd_pipeline.provisions.repayment import KINDS, SOURCES
from mspd_pipeline.provisions.staging_performance import staging_performance
from mspd_pipeline.provisions.stored_basis import DEVELOPMENT_LOANS, PAST_OUTLOOKS, read_basis
from mspd_pipeline.store.shards import ShardedTable, read_files

_ASSET = "loan_forecasts"


class Outcome(NamedTuple):
    incoherent: int  # rows whose probabilities are not coherent
    unexplained: float  # the largest gap, in any stage, between the movement's closing and the allowance


class _Sums(NamedTuple):
    curves: CurveSums
    flags: pd.DataFrame
    repayment_kinds: pd.DataFrame
    restaged: Array
    never_late: Array  # how many such loans, and how many of them in stage 2
    walk: Walk | None


@dataclass(frozen=True)
class _Task:
    basis: Basis
    opening: StoredOpening | None
    segments: list[str]
    carried: ShardedTable | None  # the last publication's origination forecasts
    loan_pd_folder: Path
    carry_folder: Path

    def run(self, frames: LoanFrames) -> _Sums:
        inputs = [*self.basis.forecaster.inputs, *(self.opening.inputs_in(frames) if self.opening else [])]
        frame = frames.load([*inputs, *self.segments], features=(*LOAN_FEATURES, "bucket"))
        first_rows = frames.load(inputs, features=LOAN_FEATURES, rows=FIRST_ROWS)
        curves, carried = Curves(self.basis.forecaster, frame, self.segments), self._carried(frames)
        allowance, to_carry = value_loans(self.basis, frame, first_rows, carried, on_defaults=curves.add)
        name = shard_file(frames.shard.number)
        _write_plain(self.loan_pd_folder / name, allowance.table())
        _write_plain(self.carry_folder / name, to_carry.assign(bucket=frame["_bucket"].to_numpy()))
        return _Sums(
            curves.totals(),
            loan_flags(allowance, first_rows),
            _repayment_kinds(allowance),
            allowance.restaged(),
            _never_late(allowance),
            self.opening.walk_to(allowance, frames.shard.number, first_rows, carried)
            if self.opening
            else None,
        )

    def _carried(self, frames: LoanFrames) -> pd.DataFrame | None:
        if self.carried is None:
            return None
        with replace(frames.shard, tables={"carried": self.carried}).session() as session:
            return session.sql("from carried").to_arrow_table().to_pandas()


def forecast_loans(portfolio: Portfolio) -> Outcome:
    basis, frames, parts = read_basis(portfolio), live_frames(portfolio), portfolio.draft.workspace()
    opening = StoredOpening.find(portfolio, basis, frames[0])
    if opening and opening.basis.models_lgd:
        basis = replace(basis, models_lgd=True)
    task = _Task(basis, opening, segmented_by(portfolio), _carried(portfolio), parts, portfolio.out)
    sums = portfolio.workers.map(task.run, frames)

    loan_pd = portfolio.result_file("loan_pd.parquet")
    with frames[0].shard.session() as session:
        session.define("loan_pd", f"from {read_files(sorted(parts.iterdir()))}")
        session.write("from loan_pd order by loan_id, scenario", loan_pd)
        summary = session.sql(query("forecast_summary")).df()
        incoherent = int(summary.pop("incoherent").sum()) if "P" in basis.forecaster.models else 0
        totals, by_stage = _save_summary(
            portfolio, basis, summary, np.sum([part.restaged for part in sums], axis=0)
        )
        portfolio.save("stage_reasons", session.sql(query("stage_reasons")).df())
        closing = Booked(month_label(basis.month), loan_pd, totals)
        tables = disclosures(session.connection, [opening.booked, closing] if opening else [closing])
    for name, table in tables.items():
        portfolio.save(name, table)

    save_curves(portfolio, basis.forecaster, [part.curves for part in sums])
    save_flags(
        portfolio, basis.forecaster, pd.concat(part.flags for part in sums), totals.set_index("scenario")
    )
    kinds = pd.concat(part.repayment_kinds for part in sums)
    portfolio.save("repayment_kinds", kinds.groupby(["repayment", "source"], as_index=False).sum())
    past = portfolio.read(DEVELOPMENT_LOANS, PAST_OUTLOOKS)
    never_late = np.sum([part.never_late for part in sums], axis=0)
    portfolio.save("staging_performance", staging_performance(past, basis.settings, never_late))
    walks = [part.walk for part in sums if part.walk]
    return Outcome(incoherent, save_movement(portfolio, opening, walks, tables["stage_transfers"], by_stage))


def _write_plain(path: Path, table: pd.DataFrame) -> None:
    """Forecasts seldom repeat, and trying to pack them takes four times as long."""
    with path.open("wb") as file:
        table.to_parquet(file, index=False, compression=None, use_dictionary=False, write_statistics=False)


def _carried(portfolio: Portfolio) -> ShardedTable | None:
    stored = portfolio.manifest.stored(_ASSET)
    same_code = stored and stored.inputs["code"] == portfolio.graph[_ASSET].code_version
    return portfolio.book.whole(_ASSET) if same_code else None


def _save_summary(
    portfolio: Portfolio, basis: Basis, summary: pd.DataFrame, restaged: Array
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns the totals by scenario, and the weighted ones by stage."""
    names = pd.Index(basis.forecaster.scenarios)
    summary = summary.iloc[np.lexsort((summary["stage"].fillna(0), names.get_indexer(summary["scenario"])))]
    summary.insert(1, "weight", np.append(basis.weights, 1.0)[names.get_indexer(summary["scenario"])])
    totals = summary[summary["stage"].isna()].drop(columns="stage")
    alone = np.append(restaged, np.nan)[names.get_indexer(totals["scenario"])]
    totals["ecl_restaged"] = totals["ecl"].where(
        (totals["scenario"] == WEIGHTED) | totals["ecl"].isna(), alone
    )
    stages = summary.dropna(subset="stage").astype({"stage": int})
    portfolio.save("forecast_summary", totals)
    portfolio.save("forecast_stages", stages)
    return totals, stages[stages["scenario"] == WEIGHTED]


def _repayment_kinds(allowance: Allowance) -> pd.DataFrame:
    judged = allowance.risk.repayment
    loans = pd.DataFrame({"repayment": judged.kind, "source": judged.source, "loans": 1})
    sums = loans.assign(balance=feature(allowance.frame, "balance")).groupby(["repayment", "source"]).sum()
    return sums.rename(KINDS.__getitem__, level=0).rename(SOURCES.__getitem__, level=1).reset_index()


def _never_late(allowance: Allowance) -> Array:
    frame = allowance.frame
    clean = (feature(frame, "delinquency_changes") == 0) & ~(feature(frame, "payments_behind") > 0)
    clean &= (frame[STATE].to_numpy() == 0) & (feature(frame, "state_spell_number") == 1)
    return np.array([clean.sum(), (allowance.stages.stage[clean] == 2).sum()])
