"""Fitting a landmark logit to training pairs: the loans' columns, the economy and the level."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit

from mspd_pipeline.forecast.fitting.columns import DOUBTS, DRIFT_TO_COME, choose_columns
from mspd_pipeline.forecast.fitting.cycle import fit_cycle
from mspd_pipeline.forecast.fitting.level import MONTHS_AHEAD, fit_level
from mspd_pipeline.forecast.fitting.pairs import TrainingPairs
from mspd_pipeline.forecast.fitting.shrinkage import Cases, Fit, fit_shrunken
from mspd_pipeline.forecast.fitting.slips import Gap, Slips
from mspd_pipeline.forecast.model.economy import CYCLE, Economy, lagged_sum, standardised, usual_sign
from mspd_pipeline.forecast.model.features import Array
from mspd_pipeline.forecast.model.form import CONSTANT, NEAR_EXIT, Column, Form
from mspd_pipeline.forecast.model.landmark import SPARED_NEAR_DEFAULT, Landmark, felt_share
from mspd_pipeline.forecast.model.roll_rates import CROSSING, SETTLEMENT, WRITE_OFF
from mspd_pipeline.models.terms.design import Design

DEFAULTS = (CROSSING, WRITE_OFF)
_SHARING_A_LEVEL = {"P": (DEFAULTS, (SETTLEMENT,)), "D": ((CROSSING,), (SETTLEMENT,), (WRITE_OFF,))}
_FEWEST_EVENTS = 30  # for a level or a cycle
# Before the defaults are seen, they are taken to move this many times as much as the slips, give or take.
_WITH_SLIPS, _WITH_SLIPS_DOUBT = 1.2, 0.35
_PAIRS_AT_ONCE = 8192
_ROUGHLY = 1.0
# What no form gets right, as a deviation of the log-odds.
_FORM_ERROR = 0.04


def fit_landmark(
    form: Form,
    name: str,
    pairs: TrainingPairs,
    monthly: pd.DataFrame,
    slips: Slips | None,
    series: Design | None,
) -> Landmark:
    """Each exit is a binary logit against staying, which estimates the multinomial logit's coefficients.

    With `series`, the economy is the blend of them that explains the slips and defaults, if any does.
    """
    fitter = _Fitter(form, name, pairs, monthly, series if series and series.blocks else None)
    if slips and slips.counts[1].sum() >= _FEWEST_EVENTS:
        fitter.follow_slips(slips)
    fitter.prepare()
    if fitter.series:
        fitter.fit(DEFAULTS, _ROUGHLY)
        if (gap := fitter.gap(DEFAULTS)) and fitter.find_cycle(gap) is not None:
            fitter.prepare()
    for exits in _SHARING_A_LEVEL[form.state]:
        fitter.fit(exits, _ROUGHLY)
        fitter.follow_level(exits)
        fitter.fit(exits)
    return fitter.result()


class _Fitter:
    def __init__(
        self, form: Form, name: str, pairs: TrainingPairs, monthly: pd.DataFrame, series: Design | None
    ) -> None:
        self.form, self.name, self.pairs, self.monthly, self.series = form, name, pairs, monthly, series
        self.cycle: Array | None = None  # the effect on defaults of each series and lag
        self.level, self.level_variance = np.zeros((3, len(pairs.months) + MONTHS_AHEAD)), np.zeros(3)
        self.places = np.array(pairs.months) - monthly.index[0]
        self.blocks = [
            block
            for outcome in range(4)
            for rows in [np.flatnonzero(pairs.outcome == outcome)]
            for block in np.array_split(rows, -(-len(rows) // _PAIRS_AT_ONCE) or 1)
            if len(block)
        ]
        self.dispersions = [pairs.dispersion((place,)) for place in range(3)]
        self.rolling, self.nearness = (
            pairs.roll_rates.for_loans(pairs.rows, pairs.h),
            form.nearness(pairs.rows),
        )

    def follow_slips(self, slips: Slips) -> None:
        gap, strength = slips.gap(self.form), _WITH_SLIPS if slips.lead else 1.0
        explained = self.find_cycle(gap, strength, slips.lead) if self.series else None
        if explained is None and self.form.macro.names:
            explained = self._named_terms_part(gap)
        level = fit_level(gap.value - (0 if explained is None else explained), gap.noise)
        later = np.append(np.full(slips.lead, level.path[0]), level.path)[: len(level.path)]
        self.level[list(DEFAULTS)], self.level_variance[list(DEFAULTS)] = (
            strength * later,
            strength**2 * level.variance,
        )

    def _named_terms_part(self, gap: Gap) -> Array:
        x, seen = (
            np.vstack([np.ones(len(self.monthly)), self.form.macro.parts(self.monthly)]),
            np.isfinite(gap.noise),
        )
        x, root = x[:, self.places].T, 1 / np.sqrt(gap.noise[seen])
        return x @ np.linalg.lstsq(x[seen] * root[:, None], gap.value[seen] * root)[0]

    def find_cycle(self, gap: Gap, strength: float = 1.0, lead: int = 0) -> Array | None:
        """Add to the cycle what the series explain of a gap, and return that part of the gap."""
        assert self.series is not None
        series, seen = standardised(self.series, self.monthly), np.isfinite(gap.noise)
        signs = np.array([usual_sign(name) for name in self.series.columns])
        weights = fit_cycle(series, self.places[seen], gap.value[seen], gap.noise[seen], signs)
        if weights is None:
            return None
        later = strength * np.pad(weights, ((0, 0), (lead, 0)))[:, : weights.shape[1]]
        self.cycle = later if self.cycle is None else self.cycle + later
        return lagged_sum(series, weights).sum(axis=0)[self.places]

    def prepare(self) -> None:
        """Build the columns. The cycle becomes an index of deviation 1, with a prior mean for its effect."""
        pairs, effect = self.pairs, 0.0
        if self.series and self.cycle is not None:
            effect = float(
                Economy(self.series, self.cycle).parts(self.monthly).sum(axis=0)[self.places].std()
            )
            self.form = replace(self.form, macro=Economy(self.series, self.cycle / effect))
        self.columns, self.prior = choose_columns(self.form, self.name, pairs.rows, effect)
        expected = {
            Column("economy", CYCLE): effect,
            Column("economy", CYCLE, NEAR_EXIT, True): -SPARED_NEAR_DEFAULT * effect,
        }
        self.means = np.outer(
            np.isin(range(3), DEFAULTS), [expected.get(column, 0.0) for column in self.columns]
        )
        macro = self.form.macro.matrix(self.monthly, pairs.landmark, pairs.h)
        self.x = [
            self.form.matrix(self.columns, pairs.rows.take(rows), pairs.h[rows], macro[:, rows])
            for rows in self.blocks
        ]
        self.felt, self.fits = felt_share(self.form, pairs.h, self.nearness), dict[int, Fit]()

    def _cases(self, place: int) -> list[tuple[np.ndarray, Cases]]:
        pairs = self.pairs
        offset = (
            self.rolling[place] + self.felt * self.level[place, pairs.landmark + pairs.h - pairs.months[0]]
        )
        return [
            (
                rows,
                Cases(
                    x, offset[rows] + self.means[place] @ x, pairs.weight[rows], bool(pairs.outcome[rows[0]])
                ),
            )
            for rows, x in zip(self.blocks, self.x, strict=True)
            if pairs.outcome[rows[0]] in (0, place + 1)
        ]

    def fit(self, exits: tuple[int, ...], within: float = 1e-12) -> None:
        """An exit that never occurred keeps the odds that the roll rates give it."""
        for place in (place for place in exits if (self.pairs.outcome == place + 1).any()):
            # So scaled, the weighted exits vary as a count does, and the likelihood holds what they tell.
            cases = [
                each._replace(weight=each.weight / self.dispersions[place]) for _, each in self._cases(place)
            ]
            self.fits[place] = fit_shrunken(cases, self.prior, self.fits.get(place), within)

    def gap(self, exits: tuple[int, ...]) -> Gap | None:
        """By the month of the transition, in units of the level. None with too few exits."""
        pairs, size = self.pairs, len(self.pairs.months)
        month, (actual, expected, felt) = pairs.landmark + pairs.h - pairs.months[0], np.zeros((3, size))
        for place in set(exits) & set(self.fits):
            for rows, (x, offset, weight, happened) in self._cases(place):
                chance = weight * expit(self.fits[place].coefficients @ x + offset)
                actual += np.bincount(month[rows], weight * happened, size)
                expected += np.bincount(month[rows], chance, size)
                felt += np.bincount(month[rows], chance * self.felt[rows], size)
        dispersion = pairs.dispersion(exits)
        if actual.sum() / dispersion < _FEWEST_EVENTS:
            return None
        gap, share = Gap.between(actual / dispersion, expected / dispersion), felt.sum() / expected.sum()
        return Gap(gap.value / share, gap.noise / share**2)

    def follow_level(self, exits: tuple[int, ...]) -> None:
        if gap := self.gap(exits):
            level = fit_level(*gap, likely=self.level[exits[0]] * _WITH_SLIPS_DOUBT)
            self.level[list(exits)] += level.path
            self.level_variance[list(exits)] += level.variance

    def result(self) -> Landmark:
        """With the columns that carry no effect, and only the doubt that the data cannot settle."""
        unfitted = Fit(0 * self.prior.usual, np.diag(self.prior.usual**2), self.prior.usual**2, True)
        fits = [self.fits.get(place, unfitted) for place in range(3)]
        columns, added = (*self.columns, *DOUBTS, DRIFT_TO_COME), (0, len(DOUBTS) + 1)
        coefficients = np.pad(self.means + [fit.coefficients for fit in fits], ((0, 0), added))
        covariance = block_diag(*(np.pad(fit.covariance, added) for fit in fits))
        for exits in _SHARING_A_LEVEL[self.form.state]:
            drifting = self.level_variance[exits[0]]
            doubts = {column: deviation**2 for column, deviation in DOUBTS.items()}
            doubts |= {CONSTANT: _FORM_ERROR**2 + drifting / 2, DRIFT_TO_COME: drifting / 2}
            for column, variance in doubts.items():
                places = len(columns) * np.array(exits) + columns.index(column)
                covariance[np.ix_(places, places)] += variance
        converged, pairs = all(fit.converged for fit in fits), self.pairs
        return Landmark(
            self.form,
            columns,
            coefficients,
            covariance,
            pairs.roll_rates,
            pairs.months[0],
            self.level,
            converged,
        )
