"""One pass of the logits over the sample, keeping only the sums that the comparison needs."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.diagnostics.resampling import loan_weights, monthly_gradients, resampled_sums
from mspd_pipeline.diagnostics.roc import auc, roc_curve, tally
from mspd_pipeline.diagnostics.scores import OCCURRED, banded_sums, calibration
from mspd_pipeline.domain.states import LIVE_STATES, STATES
from mspd_pipeline.models.multinomial.pair import OUTCOME_ORDER, LogitPair
from mspd_pipeline.portfolio.features import SPLITS
from mspd_pipeline.portfolio.fitting.development import sample_frames
from mspd_pipeline.portfolio.fitting.study_models import (
    read_logits,
    row_error,
)
from mspd_pipeline.portfolio.loan_frames import KEY, MONTH, NEXT_STATE, TRAIN, LoanFrames, leaving
from mspd_pipeline.portfolio.view import Portfolio

Array = NDArray[np.float64]
_SCORES_AT_ONCE = 8_000_000


@dataclass(frozen=True)
class Scores:
    """Arrays that add up over shards, by name, and the worst row of probabilities."""

    sums: dict[str, Array]
    error: float

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(
            {name: self.sums[name] + other.sums[name] for name in self.sums}, max(self.error, other.error)
        )


@dataclass(frozen=True)
class Scorer:
    logits: LogitPair
    months: range
    resamples: int = 0  # with none, only the banded sums are made
    spill: Path | None = None  # where each loan-month's scores are left, for the ROC curves

    def __call__(self, frames: LoanFrames) -> Scores:
        frame = frames.load(self.logits.columns)
        by_start = [self._from_state(frames, frame, start) for start in range(len(LIVE_STATES))]
        sums = {
            f"{name}_{state}": array
            for state, part in zip(LIVE_STATES, by_start, strict=True)
            for name, array in part.sums.items()
        }
        return Scores(sums, max(part.error for part in by_start))

    def _from_state(self, frames: LoanFrames, frame: pd.DataFrame, start: int) -> Scores:
        state, size = LIVE_STATES[start], len(self.months)
        fit = self.logits.fits.get(state)
        rows = frames.with_monthly(leaving(frame, start), fit.design.columns if fit else [])
        chance, outcome = self.logits.probabilities(start, rows), rows[NEXT_STATE].to_numpy()
        month, held_out = rows[MONTH].to_numpy(np.intp) - self.months.start, ~rows[TRAIN].to_numpy()
        cells = held_out * size + month
        bands = banded_sums(cells, len(SPLITS) * size, chance, outcome)
        sums = {"bands": bands.reshape(len(SPLITS), size, *bands.shape[1:])}
        if self.spill:
            for split, chosen in zip(SPLITS, (~held_out, held_out), strict=True):
                np.save(
                    self.spill / f"{split}-{state}-{frames.shard.number}.npy",
                    np.vstack([chance, outcome])[:, chosen],
                )
        if self.resamples:
            loan, keys = pd.factorize(rows[KEY].to_numpy())
            weights = loan_weights(keys, self.resamples)
            counts = resampled_sums(cells * 4 + outcome, 2 * size * 4, loan, np.ones(len(rows)), weights)
            sums["resampled_counts"] = counts.reshape(len(SPLITS), size, 4, -1)
            expected = [
                resampled_sums(month[held_out], size, loan[held_out], p[held_out], weights) for p in chance
            ]
            sums["resampled_expected"] = np.stack(expected, axis=1)
        if self.resamples and fit:
            order = np.flatnonzero(held_out)[np.argsort(month[held_out].astype(np.int16), kind="stable")]
            pieces = fit.design.pieces(rows.take(order))
            gradients = np.zeros((size, 4, len(fit.solution.covariance)))
            for place, x in pieces:
                gradients += monthly_gradients(fit.solution, x, month[order[place]], size)
            sums["gradients"] = gradients[:, OUTCOME_ORDER[start]]
        return Scores(sums, row_error(chance, axis=0))


def both_states(sums: dict[str, Array], name: str, axis: int) -> Array:
    return np.stack([sums[f"{name}_{state}"] for state in LIVE_STATES], axis=axis)


def score_sample(portfolio: Portfolio) -> tuple[Array, float]:
    """Returns the counts of the transitions scored, and the error of the worst row of probabilities."""
    frames, spill = sample_frames(portfolio), portfolio.draft.workspace()
    months = range(portfolio.data.first_month, portfolio.data.last_month)
    scores = portfolio.total(
        Scorer(read_logits(portfolio), months, portfolio.settings.comparison.resamples, spill), frames
    )
    for name, array in scores.sums.items():
        np.save(portfolio.out / f"{name}.npy", array)
    bands = both_states(scores.sums, "bands", 2)
    portfolio.save("calibration", calibration(bands, SPLITS))

    tasks = [(split, start, end) for split in SPLITS for start in LIVE_STATES for end in STATES]
    areas, curves = zip(
        *portfolio.workers.map(partial(_discrimination, spill, len(frames)), tasks), strict=True
    )
    portfolio.save("auc", pd.DataFrame(areas))
    portfolio.save("roc_curves", pd.concat(curves, ignore_index=True))
    return bands[..., OCCURRED].sum(axis=-1), scores.error


def read_scores(portfolio: Portfolio) -> dict[str, Array]:
    return {path.stem: np.load(path) for path in portfolio.path("mlr_scores").glob("*.npy")}


def _discrimination(
    spill: Path, shards: int, task: tuple[str, str, str]
) -> tuple[dict[str, object], pd.DataFrame]:
    split, start, end = task
    files, place = [spill / f"{split}-{start}-{shard}.npy" for shard in range(shards)], STATES.index(end)

    def read(file: Path) -> tuple[Array, NDArray[np.bool_]]:
        stored = np.load(file, mmap_mode="r")
        return np.array(stored[place]), stored[-1] == place

    # Staying is the common outcome, and every move a rare one.
    cuts = np.unique(
        np.concatenate([score[positive != (start == end)] for score, positive in map(read, files)])
    )
    counts, batch = tally([], [], cuts), []
    for file in files:
        batch.append(read(file))
        if file is files[-1] or sum(len(score) for score, _ in batch) > _SCORES_AT_ONCE:
            counts, batch = counts + tally(*map(np.concatenate, zip(*batch, strict=True)), cuts), []  # type: ignore[call-arg]
    area, names = auc(counts), {"split": split, "from_state": start, "to_state": end}
    row = {
        **names,
        "events": area.positives,
        "others": area.negatives,
        "auc": area.value,
        "low": area.low,
        "high": area.high,
    }
    curve = roc_curve(counts)
    return row, curve.assign(**names)[[*names, *curve.columns]]
