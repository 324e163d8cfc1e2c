"""The study's three models: a Markov chain, six beta regressions and two multinomial logits."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.domain.months import month_number
from mspd_pipeline.domain.states import LIVE_STATES, STATES, TRANSITIONS, cell
from mspd_pipeline.domain.terms import parse_terms
from mspd_pipeline.models.beta.chain import BetaChain, training_months
from mspd_pipeline.models.beta.rates import fit_rate_model
from mspd_pipeline.models.markov import transition_matrix
from mspd_pipeline.models.monthly import at_months
from mspd_pipeline.models.multinomial.logit import MultinomialFit, fit_rows
from mspd_pipeline.models.multinomial.pair import LogitPair, outcomes
from mspd_pipeline.models.observed_rates import monthly_mean, rates
from mspd_pipeline.models.terms.design import Design
from mspd_pipeline.portfolio.features import read_monthly, transition_counts
from mspd_pipeline.portfolio.fitting.logit_rows import training_rows
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.tables import BetaTerms


def row_error(probabilities: NDArray[np.float64], axis: int = -1) -> float:
    """How far the worst row is from being a probability distribution."""
    worst = max(np.abs(probabilities.sum(axis=axis) - 1).max(initial=0), -probabilities.min(initial=0))
    return float(worst) if np.isfinite(worst) else np.inf


def fit_markov_chain(portfolio: Portfolio) -> NDArray[np.float64]:
    counts = transition_counts(portfolio).sum(axis=(0, 1))
    matrix = transition_matrix(counts)
    table = pd.MultiIndex.from_product([STATES, STATES], names=["from_state", "to_state"]).to_frame(
        index=False
    )
    all_counts = np.vstack([counts, np.zeros_like(counts)]).astype(int)
    portfolio.save("transition_matrix", table.assign(count=all_counts.ravel(), probability=matrix.ravel()))
    portfolio.save_model("markov", {"states": STATES, "matrix": matrix.tolist()})
    portfolio.facts |= {name: float(matrix[cell(name)]) for name in TRANSITIONS}
    if never := [name for name in TRANSITIONS if not counts[cell(name)]]:
        arrows = ", ".join("→".join(name) for name in never)
        portfolio.note(
            f"Never seen in the sample, so every model gives it probability 0: {arrows}.", "not_evaluated"
        )
    return matrix


def read_markov(portfolio: Portfolio) -> NDArray[np.float64]:
    """The P and D rows."""
    return np.array(portfolio.read_model("markov_chain", "markov")["matrix"])[: len(LIVE_STATES)]


def fit_beta_models(portfolio: Portfolio) -> NDArray[np.float64]:
    """Returns the P and D rows that the models give for each month."""
    forms, settings = portfolio.read_model("model_terms", "terms")["beta"], portfolio.settings.models
    counts, monthly, first = (
        transition_counts(portfolio)[0],
        read_monthly(portfolio),
        portfolio.data.first_month,
    )
    months = range(first, portfolio.data.last_month)
    terms = parse_terms([text for form in forms.values() for texts in form.values() for text in texts])[0]
    inputs = at_months(monthly, [term.column for term in terms], months)
    fills = inputs.median().fillna(0.0).to_dict()
    models = {}
    for name, form in forms.items():
        asked = settings.beta.get(name, BetaTerms())
        models[name] = fit_rate_model(
            training_months(counts, first, name, inputs.fillna(fills)),
            form["mean"],
            form["precision"],
            asked.link or settings.link,
            None if asked.drop_months is None else [month_number(label) for label in asked.drop_months],
            settings.influential_months,
        )
        if fit := models[name].after:
            portfolio.facts |= {f"{name} AIC": fit.aic, f"{name} pseudo R²": fit.pseudo_r2}
    chain = BetaChain(models, fills, np.nan_to_num(monthly_mean(rates(counts))))
    portfolio.save_model("beta", chain.to_json())
    return chain.rows(monthly, months)


def read_beta(portfolio: Portfolio) -> BetaChain:
    return BetaChain.from_json(portfolio.read_model("beta_models", "beta"))


def fit_logits(portfolio: Portfolio) -> dict[str, MultinomialFit]:
    designs, counts, fits = (
        portfolio.read_model("model_terms", "terms")["mlr"],
        transition_counts(portfolio)[0],
        {},
    )
    for start, state in enumerate(LIVE_STATES):
        if not counts[:, start].sum():
            portfolio.note(
                f"No training loan was ever in {state}, so there is no logit from it.", "not_evaluated"
            )
            continue
        design = Design.from_json(designs[state])
        fit = fits[state] = MultinomialFit(
            design, fit_rows(training_rows(portfolio, start, design), outcomes(start))
        )
        portfolio.facts |= {
            f"{state} rows": fit.nobs,
            f"{state} AIC": fit.aic,
            f"{state} McFadden R²": fit.prsquared,
        }
    portfolio.save_model("mlr", LogitPair(fits).to_json())
    return fits


def read_logits(portfolio: Portfolio) -> LogitPair:
    return LogitPair.from_json(portfolio.read_model("mlr_models", "mlr"))
