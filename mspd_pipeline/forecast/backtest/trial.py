"""One backtest: models fitted on what was known at a cut-off, against the defaults that followed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.diagnostics.backtest import judge_groups, pd_bands
from mspd_pipeline.diagnostics.stability import psi
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.forecast.backtest.rivals import MONTHS, ROLL_RATES, Classifier, fit_classifiers
from mspd_pipeline.forecast.cohorts import fates_of
from mspd_pipeline.forecast.fitting.choosing import Chosen
from mspd_pipeline.forecast.forecaster import FORECAST_MODEL, Forecaster
from mspd_pipeline.forecast.model.features import FEATURES, Array
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.forecast.paths import MacroPath
from mspd_pipeline.portfolio.book import Book
from mspd_pipeline.portfolio.intake import HORIZONS
from mspd_pipeline.portfolio.loan_frames import STATE, LoanFrames, loan_frames
from mspd_pipeline.store.tables import read_parquet

PATHS = ("realised", "default")
TABLES = ("backtest", "backtest_stability", "backtest_loans")


@dataclass(frozen=True)
class Trial:
    chosen: Chosen
    paths: Sequence[MacroPath]  # as PATHS
    loans: Sequence[LoanFrames]  # at the cut-off
    curves: Mapping[str, Array]  # the study's models: marginal PDs, shaped (paths, months)

    def run(self, book: Book, workers: Workers) -> dict[str, pd.DataFrame]:
        """`book` holds what followed."""
        past, experience, model = self.chosen.past, self.chosen.experience, self.chosen.models["P"]
        cutoff, stand_in = past.last_month, max(past.settings.forecast.horizon_months, *HORIZONS)
        forecaster = Forecaster({"P": model}, self.paths, cutoff, stand_in)
        rolling = replace(
            forecaster, models={"P": Landmark.of_roll_rates(model.form, experience.recent_roll_rates)}
        )
        classifiers = fit_classifiers(model.form, experience.cohorts) if past.horizon == MONTHS else {}
        scorer = _Scorer({FORECAST_MODEL: forecaster, ROLL_RATES: rolling}, classifiers, self.curves)
        loans = pd.concat(workers.map(scorer.score, self.loans)).sort_index()
        behind = loans.index.get_level_values("delinquency").to_numpy()
        loans = loans.droplevel("delinquency")
        fates = fates_of(loans.index, book, workers, cutoff)

        forecasts, results = [], []
        for (path, name), block in loans.T.groupby(level=[0, 1], sort=False):
            names = {"cutoff": month_label(cutoff), "path": path, "model": name}
            pds = block.droplevel([0, 1]).T
            by_loan = pds.reindex(columns=HORIZONS).rename(columns=lambda h: f"pd_{h}m")
            forecasts.append(by_loan.reset_index().assign(**names)[["loan_id", *names, *by_loan]])
            for h in (h for h in pds if cutoff + h <= book.snapshot.last_month and len(loans)):
                judged = judge_groups(pds[h].to_numpy(), behind, fates, h)
                results.append(judged.assign(**names, horizon=h)[[*names, "horizon", *judged.columns]])
        stability = _stability(book, workers, forecaster, list(self.curves))
        return dict(
            zip(
                TABLES, (pd.concat(results or [pd.DataFrame()]), stability, pd.concat(forecasts)), strict=True
            )
        )


@dataclass(frozen=True)
class _Scorer:
    forecasters: Mapping[str, Forecaster]
    classifiers: Mapping[str, Classifier]
    curves: Mapping[str, Array]

    def score(self, frames: LoanFrames) -> pd.DataFrame:
        """By loan id and delinquency, a column of PDs for each path, model and horizon."""
        ours = self.forecasters[FORECAST_MODEL]
        loans = frames.load(ours.inputs, "state = 'P'", (*FEATURES, "loan_id", "delinquency"))
        months = np.minimum.outer(HORIZONS, ours.months_to_maturity(loans)) - 1
        pds = {name: curve.cumsum(axis=1)[:, months] for name, curve in self.curves.items()}
        pds |= {name: each.pds(loans, HORIZONS) for name, each in self.forecasters.items()}
        pds |= {name: np.tile(each.pds(loans), (len(PATHS), 1, 1)) for name, each in self.classifiers.items()}
        columns = {
            (path, name, h): values
            for place, path in enumerate(PATHS)
            for name, by_path in pds.items()
            for h, values in zip(HORIZONS, by_path[place], strict=False)
        }
        rows = pd.MultiIndex.from_frame(loans[["_loan_id", "_delinquency"]], names=["loan_id", "delinquency"])
        return pd.DataFrame(columns, rows)


def _stability(book: Book, workers: Workers, forecaster: Forecaster, by_state: list[str]) -> pd.DataFrame:
    """The PSI of the sample's 12-month PDs, scored as at the cut-off, from then to each horizon.

    The Markov and beta models tell loans apart by their state alone, so that is their score.
    """
    monthly, cutoff = (
        read_parquet(book.file("monthly_inputs", "monthly.parquet")).set_index("month"),
        forecaster.month,
    )
    scores = {}
    for h in (h for h in (0, *HORIZONS) if cutoff + h in book.snapshot.months()):
        frames = loan_frames(book, book.monthly("state_spell_features", [cutoff + h]), monthly)
        band = pd.concat(workers.map(partial(_bands, forecaster), frames), ignore_index=True)
        scores[h] = dict.fromkeys(by_state, (band == "default").astype(str)) | {FORECAST_MODEL: band}
    rows = [
        (month_label(cutoff), model, h, psi(scores[0][model], later))
        for h in scores
        if h
        for model, later in scores[h].items()
    ]
    return pd.DataFrame(rows, columns=["cutoff", "model", "horizon", "psi"])


def _bands(forecaster: Forecaster, frames: LoanFrames) -> pd.Series:
    live = frames.load(forecaster.inputs, "state in ('P', 'D')", FEATURES)
    performing = live[live[STATE] == 0]
    bands = pd_bands(forecaster.pds(performing, [12])[PATHS.index("default"), 0])
    return pd.Series(bands, performing.index).astype(str).reindex(live.index, fill_value="default")
