"""The mean PD curves of the portfolio's performing loans, and of its segments."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.forecast.challengers import challenger_curves
from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.forecast.model.features import Array
from mspd_pipeline.forecast.scenarios import read_paths
from mspd_pipeline.models.terms.profiles import MISSING_LEVEL
from mspd_pipeline.portfolio.fitting.study_models import read_beta, read_markov
from mspd_pipeline.portfolio.loan_frames import STATE
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.exposure import Positions
from mspd_pipeline.settings.tables import MAX_HORIZON

_WHOLE_BOOK = "portfolio"
_MOST_SEGMENTS = 100


class CurveSums(NamedTuple):
    curves: pd.DataFrame  # the sum of marginal PDs, by (by, segment, scenario), one column a month
    maturing: np.ndarray  # the number of performing loans that mature in each month
    longest: int  # of their horizons, which run past maturity


class Curves:
    """Adds up a frame's marginal PDs as they are forecast."""

    def __init__(self, forecaster: Forecaster, frame: pd.DataFrame, by: list[str]) -> None:
        performing = frame[STATE].to_numpy() == 0
        self.scenarios, self.places = forecaster.scenarios, np.cumsum(performing) - 1
        self.maturities = forecaster.months_to_maturity(frame)[performing]
        self.longest = int(forecaster.horizons("P", frame)[performing].max(initial=0))
        self.names, self.members = _segments(frame.loc[performing, by], by)
        self.sums = np.zeros((len(self.scenarios), len(self.names), MAX_HORIZON))

    def add(self, loans: Positions, defaults: Array) -> None:
        members = np.zeros((len(self.names), len(loans)))
        members[self.members[:, self.places[loans]], np.arange(len(loans))] = 1
        self.sums[:, :, : defaults.shape[-1]] += members @ defaults

    def totals(self) -> CurveSums:
        keys = [(*name, scenario) for scenario in self.scenarios for name in self.names]
        index = pd.MultiIndex.from_tuples(keys, names=["by", "segment", "scenario"])
        curves = pd.DataFrame(self.sums.reshape(-1, MAX_HORIZON), index, range(1, MAX_HORIZON + 1))
        curves["loans"] = np.tile(
            np.bincount(self.members.ravel(), minlength=len(self.names)), len(self.scenarios)
        )
        return CurveSums(curves, np.bincount(self.maturities, minlength=MAX_HORIZON + 1), self.longest)


def segmented_by(portfolio: Portfolio) -> list[str]:
    by = [] if portfolio.book.catalogue.find("delinquency").lacks else ["delinquency"]
    return list(dict.fromkeys([*by, *portfolio.settings.forecast.segments]))


def _segments(loans: pd.DataFrame, by: list[str]) -> tuple[list[tuple[str, str]], np.ndarray]:
    """Every segment's name, and each loan's places among them: in the book, and by each of `by`."""
    names, columns = [(_WHOLE_BOOK, "all")], [np.zeros(len(loans), int)]
    for name in by:
        codes, levels = pd.factorize(loans[name], use_na_sentinel=False)
        if len(levels) > _MOST_SEGMENTS:
            raise InputError(f'forecast.segments: "{name}" has over {_MOST_SEGMENTS} values. Group them.')
        columns.append(codes + len(names))
        names += [
            (name, MISSING_LEVEL if pd.isna(v) else v if isinstance(v, str) else f"{v:.15g}") for v in levels
        ]
    return names, np.array(columns)


def save_curves(portfolio: Portfolio, forecaster: Forecaster, sums: list[CurveSums]) -> None:
    """Means over today's performing loans. In the challengers', a loan adds nothing after its maturity."""
    maturing, months = np.sum([part.maturing for part in sums], axis=0), max(part.longest for part in sums)
    totals = pd.concat(part.curves for part in sums).groupby(level=["by", "segment", "scenario"]).sum()
    loans = totals.pop("loans").astype(int)
    means = totals.iloc[:, :months].div(loans, axis=0).set_index(loans, append=True)
    curves = _long(means)
    portfolio.save("segment_curves", curves[curves["by"] != _WHOLE_BOOK])

    unmatured = maturing[::-1].cumsum()[::-1][1 : months + 1] / max(maturing.sum(), 1)
    rivals = challenger_curves(
        read_markov(portfolio), read_beta(portfolio), read_paths(portfolio), forecaster.month, MAX_HORIZON
    )
    marginals = {model: curve[:, :months] * unmatured for model, curve in rivals.items()}
    marginals["mlr"] = means.loc[_WHOLE_BOOK, "all"].droplevel("loans").loc[forecaster.scenarios].to_numpy()
    index = pd.MultiIndex.from_product([list(marginals), forecaster.scenarios], names=["model", "scenario"])
    portfolio.save(
        "forecast_curves", _long(pd.DataFrame(np.vstack(list(marginals.values())), index, means.columns))
    )


def _long(marginal: pd.DataFrame) -> pd.DataFrame:
    """From one column a month to one row."""
    rows = marginal.index.repeat(marginal.shape[1]).to_frame(index=False)
    return rows.assign(
        horizon=np.tile(np.arange(1, marginal.shape[1] + 1), len(marginal)),
        marginal_pd=marginal.to_numpy(float).ravel(),
        cumulative_pd=np.minimum(marginal.to_numpy(float).cumsum(axis=1), 1.0).ravel(),
    )
