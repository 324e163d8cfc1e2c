"""The three models against what happened: monthly rates, AD statistics and term-structures."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.diagnostics.comparison import (
    MODELS,
    average_discrepancy,
    curve_table,
    difference_table,
    discrepancy_table,
    rates_table,
)
from mspd_pipeline.diagnostics.resampling import coefficient_errors
from mspd_pipeline.diagnostics.scores import EXPECTED, OCCURRED, expected_absolute_error
from mspd_pipeline.diagnostics.scoring import both_states, read_scores
from mspd_pipeline.diagnostics.since_fit import score_since_fit
from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.domain.states import LIVE_STATES, STATES
from mspd_pipeline.models.markov import close_rows, term_structure
from mspd_pipeline.models.observed_rates import rates
from mspd_pipeline.portfolio.book import Shard
from mspd_pipeline.portfolio.features import read_monthly
from mspd_pipeline.portfolio.fitting.study_models import (
    read_beta,
    read_logits,
    read_markov,
    row_error,
)
from mspd_pipeline.portfolio.view import Portfolio

Array = NDArray[np.float64]


class _Fit(NamedTuple):
    """Counts shaped (months, 2, 4), and each model's rates for those loans."""

    counts: Array
    predicted: dict[str, Array]


def _fit(portfolio: Portfolio, bands: Array, first_month: int, filler: Array | None) -> _Fit:
    months = range(first_month, first_month + len(bands))
    predicted = {
        "markov": read_markov(portfolio),
        "beta": read_beta(portfolio).rows(read_monthly(portfolio), months, filler),
        "mlr": rates(bands[..., EXPECTED].sum(axis=-1)),
    }
    return _Fit(bands[..., OCCURRED].sum(axis=-1), predicted)


def _training_rates(portfolio: Portfolio, bands: Array) -> Array:
    return rates(bands[0, ..., OCCURRED].sum(axis=-1), read_beta(portfolio).mean_rates)


def _resampled(sums: dict[str, Array], name: str) -> Array:
    """With the resamples as the first axis."""
    return np.moveaxis(both_states(sums, f"resampled_{name}", -3), -1, 0)


def measure_discrepancy(portfolio: Portfolio) -> None:
    sums = read_scores(portfolio)
    bands = both_states(sums, "bands", 2)
    fit = _fit(portfolio, bands[1], portfolio.data.first_month, _training_rates(portfolio, bands))
    portfolio.keep("rates", rates_table(portfolio.data.first_month, *fit))
    table = discrepancy_table(*fit, expected_absolute_error(bands[1]))
    portfolio.save("discrepancy", table)
    counts, redrawn = (
        _resampled(sums, "counts")[:, 1],
        fit.predicted | {"mlr": rates(_resampled(sums, "expected"))},
    )
    ad = {model: average_discrepancy(fit.counts, fit.predicted[model]) for model in MODELS}
    resampled = {model: average_discrepancy(counts, redrawn[model]) for model in MODELS}
    portfolio.save("discrepancy_differences", difference_table(ad, resampled))
    portfolio.facts |= {f"P→D AD, {model}": float(ad[model][0, 1]) for model in MODELS}


def build_term_structures(portfolio: Portfolio) -> float:
    """Returns the error of the worst row of probabilities."""
    first, last, settings = (
        portfolio.data.first_month,
        portfolio.data.last_month,
        portfolio.settings.comparison,
    )
    cohort = month_number(settings.cohort) if settings.cohort else first
    sums, markov = read_scores(portfolio), read_markov(portfolio)
    bands, rng = both_states(sums, "bands", 2), np.random.default_rng(portfolio.settings.sample.seed)
    filler = _training_rates(portfolio, bands)
    fit = _fit(portfolio, bands[1], first, filler)
    counts = _resampled(sums, "counts").sum(axis=1)
    expected = bands[1, ..., EXPECTED].sum(axis=-1)
    drawn_expected = np.repeat(expected[None], settings.resamples, axis=0)
    for state, logit in read_logits(portfolio).fits.items():
        errors = coefficient_errors(logit.solution.covariance, rng, settings.resamples)
        drawn_expected[:, :, LIVE_STATES.index(state)] += np.moveaxis(
            sums[f"gradients_{state}"] @ errors, -1, 0
        )

    # A month with no loan at risk in a state takes the chain's row.
    rows = {
        "actual": (rates(bands[..., OCCURRED].sum(axis=(0, -1)), markov), rates(counts, markov)),
        "markov": (
            np.broadcast_to(markov, filler.shape),
            np.broadcast_to(rates(counts.sum(axis=1, keepdims=True), markov), counts.shape),
        ),
        "beta": (
            fit.predicted["beta"],
            read_beta(portfolio).draw_rows(
                read_monthly(portfolio), range(first, last), filler, rng, settings.resamples
            ),
        ),
        "mlr": (rates(expected, markov), rates(np.maximum(drawn_expected, 0), markov)),
    }
    skip = cohort - first
    curves = {
        model: curve_table(model, cohort, own[skip:], drawn[:, skip:]) for model, (own, drawn) in rows.items()
    }
    portfolio.save("term_structure", pd.concat(curves.values(), ignore_index=True))
    shown = ["in_default", "marginal_pd", "cumulative_pd"]
    gaps = {model: (curves[model][shown] - curves["actual"][shown]).abs().mean() for model in MODELS}
    portfolio.save(
        "term_structure_errors", pd.DataFrame(gaps).T.add_suffix("_mae").rename_axis("model").reset_index()
    )
    portfolio.save("cohort_curve", _cohort_curve(portfolio, cohort))
    return max(row_error(own) for own, _ in rows.values())


def _cohort_curve(portfolio: Portfolio, cohort: int) -> pd.DataFrame:
    """What the loans performing at the cohort month went on to do, allowing for censoring."""
    features = portfolio.book.monthly("state_spell_features")
    shards = portfolio.book.shards(features.rows, {"cohort": cohort}, state_spell_features=features)
    table = pd.concat(portfolio.workers.map(_cohort_transitions, shards))
    counts = np.zeros((2, portfolio.data.last_month - cohort, len(LIVE_STATES), len(STATES)))
    start, end = (pd.Index(STATES).get_indexer(table[name]) for name in ("from_state", "to_state"))
    np.add.at(counts, (table["first_spell"].astype(int), table["month"] - cohort, start, end), table["count"])
    every, first_spell = term_structure(close_rows(counts.sum(axis=0))), term_structure(close_rows(counts[1]))
    curve = pd.DataFrame(
        {
            "cohort": month_label(cohort),
            "horizon": np.arange(counts.shape[1]) + 1,
            "loans": counts.sum(axis=(0, 2, 3)).astype(int),
            "in_default": every.in_default,
            "marginal_pd": first_spell.marginal_pd,
            "cumulative_pd": first_spell.cumulative_pd,
        }
    )
    return curve[curve["loans"] > 0]


def _cohort_transitions(shard: Shard) -> pd.DataFrame:
    with shard.session() as session:
        return session.sql(query("cohort_transitions")).df()


def compare_rates(portfolio: Portfolio) -> float:
    """Returns the error of the worst row of probabilities."""
    assert portfolio.manifest.development is not None
    months = range(portfolio.manifest.development.last_month, portfolio.data.last_month)
    table, error = portfolio.read("discrepancy", "rates").assign(out_of_time=False), 0.0
    if months:
        bands, error = score_since_fit(portfolio, months)
        later = rates_table(months.start, *_fit(portfolio, bands[1], months.start, None)).assign(
            out_of_time=True
        )
        table = pd.concat([table, later], ignore_index=True)
        # No loan's later months were fitted on, so monitoring uses the whole sample.
        portfolio.save(
            "monitoring_rates",
            rates_table(months.start, *_fit(portfolio, bands.sum(axis=0), months.start, None)),
        )
    at_risk = table.loc[table["at_risk"] > 0, list(MODELS)].to_numpy()
    portfolio.save("transition_rates", table)
    return max(error, row_error(at_risk.reshape(-1, len(STATES), len(MODELS)), axis=1))
