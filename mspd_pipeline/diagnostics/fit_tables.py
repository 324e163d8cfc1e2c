"""Fitted models as the tables that a validator reads."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mspd_pipeline.diagnostics.comparison import Z_95
from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.models.beta.rates import RateModel, compare_forms
from mspd_pipeline.models.multinomial.logit import MultinomialFit
from mspd_pipeline.models.terms.design import Number
from mspd_pipeline.models.terms.profiles import NumberProfile, Profile
from mspd_pipeline.models.terms.splines import natural_spline

_BETA_COLUMNS = {
    "beta_coefficients": ["part", "term", "estimate", "std_error", "z", "p_value"],
    "beta_months": ["month", "rate", "fitted", "pearson_residual", "leverage", "cooks_distance", "dropped"],
    "beta_forms": ["link", "dispersion", "aic", "chosen"],
}
_EFFECT_COLUMNS = ["to_state", "term", "value", "effect", "low", "high", "separated"]


def beta_tables(
    models: Mapping[str, RateModel], months: Mapping[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in _BETA_COLUMNS}
    for transition, model in models.items():
        if model.after is None or model.before is None:
            continue
        # Influence is judged on the fit to every month, and residuals on the final fit.
        by_month = pd.DataFrame(
            {
                "rate": model.before.observed,
                "fitted": model.after.fittedvalues,
                "pearson_residual": model.after.resid_pearson,
                "leverage": model.before.leverage,
                "cooks_distance": model.before.cooks_distance,
            }
        )
        by_month = by_month.assign(
            month=by_month.index.map(month_label), dropped=by_month.index.isin(model.dropped_months)
        )
        tables = (model.after.coefficients(), by_month, compare_forms(months[transition], model))
        for name, table in zip(_BETA_COLUMNS, tables, strict=True):
            parts[name].append(table.assign(transition=transition))
    joined = {
        name: pd.concat(tables or [pd.DataFrame()], ignore_index=True) for name, tables in parts.items()
    }
    return {
        "beta_fit": pd.DataFrame([_beta_fit_row(name, model) for name, model in models.items()]),
        **{
            name: table.reindex(columns=["transition", *_BETA_COLUMNS[name]])
            for name, table in joined.items()
        },
    }


def _beta_fit_row(transition: str, model: RateModel) -> dict[str, object]:
    after = {"months": "nobs", "log_likelihood": "llf", "aic": "aic", "pseudo_r2": "pseudo_r2"}
    after |= {"skewness": "pearson_skewness", "ks_p_value": "pearson_ks_p"}
    return {
        "transition": transition,
        "form": f"{model.after.link} link" if model.after else "pooled rate",
        "events": model.count,
        "pooled_rate": model.pooled_rate,
        **{column: getattr(model.after, name, np.nan) for column, name in after.items()},
        **{f"{name}_before": getattr(model.before, name, np.nan) for name in ("aic", "pseudo_r2")},
        "dropped_months": describe_months(model.dropped_months),
        "adjusted_months": model.adjusted_months,
        "notes": " ".join(model.notes),
    }


def logit_fit_table(fits: Mapping[str, MultinomialFit]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "from_state": state,
            "rows": fit.nobs,
            "terms": len(fit.design.terms),
            "coefficients": fit.solution.rank,
            "separated": int(fit.solution.separated.sum()),
            "log_likelihood": fit.llf,
            "aic": fit.aic,
            "mcfadden_r2": fit.prsquared,
            "converged": fit.converged,
        }
        for state, fit in fits.items()
    )


def spline_effects(fit: MultinomialFit, profiles: Mapping[str, Profile]) -> pd.DataFrame:
    """Each spline's log-odds against those at the input's median, over the central 99% of its values."""
    solution, width, rows = fit.solution, len(fit.design.names), []
    for block, span in zip(fit.design.blocks, fit.design.spans.values(), strict=True):
        column = profiles[block.column]
        if not (isinstance(block, Number) and block.knots and isinstance(column, NumberProfile)):
            continue
        low, high = column.quantiles([0.005, 0.995])
        values = np.linspace(low, high, 41) if high > low else np.linspace(block.minimum, block.maximum, 41)
        basis = natural_spline(values, block.knots) - natural_spline(np.array([block.fill]), block.knots)
        for outcome in np.flatnonzero(solution.counts)[1:]:
            own = slice((outcome - 1) * width + span.start, (outcome - 1) * width + span.stop)
            effect = solution.coefficients[outcome, span] @ basis
            margin = Z_95 * np.sqrt(
                np.maximum(np.einsum("ij,ik,kj->j", basis, solution.covariance[own, own], basis), 0)
            )
            separated = bool(solution.separated[outcome, span].any())
            points = zip(values, effect, effect - margin, effect + margin, strict=True)
            rows += [(solution.outcomes[outcome], block.term, *point, separated) for point in points]
    return pd.DataFrame(rows, columns=_EFFECT_COLUMNS)
