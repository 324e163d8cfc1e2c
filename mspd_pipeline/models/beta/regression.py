"""Beta regression with variable dispersion, from a data frame and a list of terms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.models.beta.fit import BetaFit
from mspd_pipeline.models.beta.links import mean_link
from mspd_pipeline.models.beta.solver import maximise
from mspd_pipeline.models.terms.design import Design, Number
from mspd_pipeline.models.terms.frames import design_for, require_column
from mspd_pipeline.models.terms.profiles import is_category, is_one_value, numbers

__all__ = ["BetaFit", "fit_beta", "redundant_term"]

COLLINEAR_BELOW = 1e-7  # the share of a column's length that earlier columns leave unexplained


def fit_beta(
    frame: pd.DataFrame,
    response: str,
    mean: Sequence[str],
    precision: Sequence[str] = (),
    link: str = "loglog",
) -> BetaFit:
    """Regress rates strictly between 0 and 1 on the `mean` terms, and their log precision on `precision`.

    A term is a column's name or `ns(column, df)`, and "-1" drops the intercept. `link` is loglog, logit,
    probit or cloglog. Rows that cannot be fitted, or a fit that does not converge, raise InputError.
    """
    to_linear = mean_link(link)
    rates = _rates(frame, response)
    mean_design, precision_design = design_for(frame, mean), design_for(frame, precision)
    size = len(mean_design.names) + len(precision_design.names)
    if len(frame) <= size:
        raise InputError(
            f"{len(frame)} rows are too few for {size} coefficients. Use fewer terms or more rows."
        )
    x, z = _checked_matrix(frame, mean_design, "mean"), _checked_matrix(frame, precision_design, "precision")
    best = maximise(rates, x, z, to_linear)
    mean_part, precision_part = np.split(best.coefficients, [x.shape[1]])
    return BetaFit(
        response=response,
        link=link,
        mean_design=mean_design,
        precision_design=precision_design,
        scaled_params=best.coefficients,
        scaled_covariance=best.covariance,
        llf=best.loglik,
        observed=pd.Series(rates, index=frame.index),
        fittedvalues=pd.Series(to_linear.inverse(x @ mean_part), index=frame.index),
        fitted_precision=pd.Series(np.exp(z @ precision_part), index=frame.index),
        leverage=pd.Series(best.leverage, index=frame.index),
    )


def redundant_term(design: Design, matrix: NDArray[np.float64]) -> tuple[str, str] | None:
    """The first term that adds nothing to those before it, and why. `matrix` is (rows, columns)."""
    unexplained = np.zeros(matrix.shape[1])
    diagonal = np.abs(np.diag(np.linalg.qr(matrix, mode="r")))
    unexplained[: len(diagonal)] = diagonal
    is_spanned = unexplained <= COLLINEAR_BELOW * np.linalg.norm(matrix, axis=0)
    for block, span in zip(design.blocks, design.spans.values(), strict=True):
        if isinstance(block, Number):
            is_constant = is_one_value(block.minimum, block.maximum)
        else:
            is_constant = len(block.levels) == 1
        if is_constant:
            return block.term, "is constant"
        if is_spanned[span].any():
            return block.term, "is collinear with the terms before it"
    return None


def _checked_matrix(frame: pd.DataFrame, design: Design, part: str) -> NDArray[np.float64]:
    matrix = design.matrix(frame).T
    if redundant := redundant_term(design, matrix):
        term, reason = redundant
        raise InputError(f'The {part} term "{term}" {reason}. Remove it.')
    return matrix


def _rates(frame: pd.DataFrame, response: str) -> NDArray[np.float64]:
    column = require_column(frame, response)
    if is_category(column) and len(column):
        raise InputError(f'The response "{response}" must hold numbers between 0 and 1.')
    rates = numbers(column)
    outside = ~((rates > 0) & (rates < 1))
    if outside.any():
        raise InputError(
            f'"{response}" must lie strictly between 0 and 1, but {outside.sum():,} of the rows do not: '
            f"it is {rates[outside][0]:g} at index {frame.index[outside.argmax()]}. Give rates as fractions, "
            "and replace one of 0 or 1 with (count + 0.5) / (at_risk + 1)."
        )
    return rates
