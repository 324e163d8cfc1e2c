"""The study's three models: a Markov chain, six beta regressions and two multinomial logits."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.diagnostics.comparison import monthly_mean, rates
from mspd_pipeline.domain.months import month_number
from mspd_pipeline.domain.states import LIVE_STATES, STATES, TRANSITIONS, cell
from mspd_pipeline.domain.terms import parse_terms
from mspd_pipeline.models.beta.chain import BetaChain, training_months
from mspd_pipeline.models.beta.rates import fit_rate_model
from mspd_pipeline.models.markov import transition_matrix
from mspd_pipeline.models.monthly import at_months
from mspd_pipeline.models.multinomial.logit import MultinomialFit, fit_rows
from mspd_pipeline.models.multinomial.pair import LogitPair, outcomes
from mspd_pipeline.models.terms.design import Design
from mspd_pipeline.settings.tables import BetaTerms
from mspd_pipeline.steps.development import development_data
from mspd_pipeline.steps.features import read_monthly, transition_counts
from mspd_pipeline.steps.logit_rows import training_rows
from mspd_pipeline.steps.step import Check, step
from mspd_pipeline.steps.terms import model_terms
from mspd_pipeline.steps.work import Work

SUMS_TO_ONE = Check("rows_sum_to_one", "Every row of probabilities is finite, not negative, and sums to 1.")
CONVERGED = Check("converged", "The solver reached the maximum of the likelihood.", blocking=False)


def row_error(probabilities: NDArray[np.float64], axis: int = -1) -> float:
    """How far the worst row is from being a probability distribution."""
    worst = max(np.abs(probabilities.sum(axis=axis) - 1).max(initial=0), -probabilities.min(initial=0))
    return float(worst) if np.isfinite(worst) else np.inf


def check_rows(work: Work, error: float) -> None:
    work.verdict(SUMS_TO_ONE, error < 1e-9, f"The worst row is out by {error:.1e}.")


def check_convergence(work: Work, converged: dict[str, bool]) -> None:
    failed = [name for name, done in converged.items() if not done]
    work.verdict(
        CONVERGED, not failed, f"Not converged: {', '.join(failed)}." if failed else "All converged."
    )
    for name in failed:
        work.note(
            f"The {name} did not converge. Do not rely on its figures; give it fewer terms.", "attention"
        )


@step("models", [development_data], checks=[SUMS_TO_ONE], frozen=True)
def markov_chain(work: Work) -> None:
    """The stationary transition matrix of the sample: one row per pair of states."""
    counts = transition_counts(work).sum(axis=(0, 1))
    matrix = transition_matrix(counts)
    table = pd.MultiIndex.from_product([STATES, STATES], names=["from_state", "to_state"]).to_frame(
        index=False
    )
    all_counts = np.vstack([counts, np.zeros_like(counts)]).astype(int)
    work.save("transition_matrix", table.assign(count=all_counts.ravel(), probability=matrix.ravel()))
    work.save_model("markov", {"states": STATES, "matrix": matrix.tolist()})
    check_rows(work, row_error(matrix))
    work.facts |= {name: float(matrix[cell(name)]) for name in TRANSITIONS}
    if never := [name for name in TRANSITIONS if not counts[cell(name)]]:
        arrows = ", ".join("→".join(name) for name in never)
        work.note(
            f"Never seen in the sample, so every model gives it probability 0: {arrows}.", "not_evaluated"
        )


def read_markov(work: Work) -> NDArray[np.float64]:
    """The P and D rows."""
    return np.array(work.read_model(markov_chain, "markov")["matrix"])[: len(LIVE_STATES)]


@step("models", [development_data, model_terms], checks=[SUMS_TO_ONE], frozen=True)
def beta_models(work: Work) -> None:
    """Six variable-dispersion beta regressions on the training set's monthly rates."""
    forms, settings = work.read_model(model_terms, "terms")["beta"], work.settings.models
    counts, monthly, first = transition_counts(work)[0], read_monthly(work), work.data.first_month
    months = range(first, work.data.last_month)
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
            work.facts |= {f"{name} AIC": fit.aic, f"{name} pseudo R²": fit.pseudo_r2}
    chain = BetaChain(models, fills, np.nan_to_num(monthly_mean(rates(counts))))
    work.save_model("beta", chain.to_json())
    check_rows(work, row_error(chain.rows(monthly, months)))


def read_beta(work: Work) -> BetaChain:
    return BetaChain.from_json(work.read_model(beta_models, "beta"))


@step("models", [development_data, model_terms], sql=["model_inputs"], checks=[CONVERGED], frozen=True)
def mlr_models(work: Work) -> None:
    """Two multinomial logits on the training set's loan-months: one from P and one from D."""
    designs, counts, fits = work.read_model(model_terms, "terms")["mlr"], transition_counts(work)[0], {}
    for start, state in enumerate(LIVE_STATES):
        if not counts[:, start].sum():
            work.note(f"No training loan was ever in {state}, so there is no logit from it.", "not_evaluated")
            continue
        design = Design.from_json(designs[state])
        fit = fits[state] = MultinomialFit(
            design, fit_rows(training_rows(work, start, design), outcomes(start))
        )
        work.facts |= {
            f"{state} rows": fit.nobs,
            f"{state} AIC": fit.aic,
            f"{state} McFadden R²": fit.prsquared,
        }
    work.save_model("mlr", LogitPair(fits).to_json())
    check_convergence(work, {f"logit from {state}": fit.converged for state, fit in fits.items()})


def read_logits(work: Work) -> LogitPair:
    return LogitPair.from_json(work.read_model(mlr_models, "mlr"))
