"""One multinomial logit to be solved, in coordinates where its columns are orthonormal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from mspd_pipeline.models.multinomial.sums import Array, Positions, Question, Survey

# The fit maximises the log-likelihood less RIDGE / 2 times the mean square of each outcome's log-odds.
# That has one finite optimum even under separation, and does not depend on the inputs' units.
RIDGE = 1e-6
# A column is aliased when earlier ones explain all but this share of its mean square.
ALIASED_BELOW = 1e-10
# Designs scale their columns to about 1, so one this small is rounding error, however it is spread.
_SMALLEST_COLUMN = 1e-10
_COLLINEAR_ABOVE = 1e5  # a variance inflation factor, beyond which sums of products lose too many digits


@dataclass(frozen=True)
class Problem:
    """A position, shaped (occurring outcomes - 1, kept columns), holds the coefficients of basis' x."""

    survey: Survey
    kept: Positions  # the columns of x that are not aliased
    basis: Array  # (kept, kept), upper triangular

    @classmethod
    def of(cls, survey: Survey, columns: Sequence[int]) -> "Problem":
        places, lower = _independent(survey.moments[np.ix_(columns, columns)])
        kept = np.asarray(columns, np.intp)[places]
        basis = np.ascontiguousarray(solve_triangular(lower, np.eye(len(kept)), lower=True).T)
        return cls(survey, kept, basis)

    @property
    def occurring(self) -> Positions:
        return self.survey.occurring

    @property
    def rank(self) -> int:
        return (len(self.occurring) - 1) * len(self.kept)

    @cached_property
    def _is_collinear(self) -> bool:
        inflation = (self.basis**2).sum(axis=1) * np.diag(self.survey.moments)[self.kept]
        return bool(inflation.max() > _COLLINEAR_ABOVE)

    def question(self, position: Array, with_information: bool) -> Question:
        basis = self.basis if with_information else None
        return Question(self.kept, position @ self.basis.T, basis, self._is_collinear)

    def within(self, wider: "Problem") -> Array:
        """The matrix that takes a flattened position to that of a problem with these columns and more."""
        moments = self.survey.moments[np.ix_(wider.kept, self.kept)]
        return np.asarray(np.kron(np.eye(len(self.occurring) - 1), wider.basis.T @ moments @ self.basis))

    def coefficients(self, position: Array) -> Array:
        """The coefficients of all the columns of x."""
        coefficients = np.zeros((len(position), len(self.survey.means)))
        coefficients[:, self.kept] = position @ self.basis.T
        return coefficients

    def nearest(self, coefficients: Array) -> Array:
        """The position whose log-odds are nearest, in mean square, to those of these coefficients."""
        return coefficients @ self.survey.moments[:, self.kept] @ self.basis

    def null_position(self) -> Array:
        counts = self.survey.counts[self.occurring]
        return np.outer(np.log(counts[1:] / counts[0]), self.survey.means[self.kept] @ self.basis)

    def null_estimate(self) -> "Estimate":
        """The outcomes' shares alone, with the curvature that all the columns have there."""
        counts = self.survey.counts[self.occurring]
        inverse = np.kron(np.diag(1 / counts[1:]) + 1 / counts[0], np.eye(len(self.kept)))
        return Estimate(self, self.null_position(), self.survey.llnull, inverse, False)

    def nothing_to_fit(self) -> "Estimate":
        """With no column, or one outcome, the outcomes that occur are equally likely."""
        llf = -self.survey.counts.sum() * np.log(len(self.occurring))
        return replace(self.null_estimate(), llf=llf, converged=True)

    def penalty(self, position: Array) -> float:
        return RIDGE * float(np.vdot(position, position)) / 2


@dataclass(frozen=True)
class Estimate:
    problem: Problem
    position: Array
    llf: float
    inverse: Array  # of the penalised information at the position
    converged: bool

    @property
    def coefficients(self) -> Array:
        return self.problem.coefficients(self.position)


def _independent(moments: Array) -> tuple[list[int], Array]:
    """The columns that earlier ones do not explain, and the Cholesky factor of their moments."""
    lower = np.zeros_like(moments)
    kept = []
    for column in range(len(moments)):
        left = moments[column:, column] - lower[column:, :column] @ lower[column, :column]
        if left[0] > max(ALIASED_BELOW * moments[column, column], _SMALLEST_COLUMN**2):
            lower[column:, column] = left / np.sqrt(left[0])
            kept.append(column)
    return kept, lower[np.ix_(kept, kept)]
