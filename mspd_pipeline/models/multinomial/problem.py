"""One multinomial logit to be solved, in coordinates where its columns are orthonormal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from mspd_pipeline.models.multinomial.sums import Array, Positions, Survey

# The fit maximises the log-likelihood less RIDGE / 2 times the mean square of each outcome's log-odds.
# That has one finite optimum even under separation, and does not depend on the inputs' units.
RIDGE = 1e-6
# A column is aliased when earlier ones explain all but this share of its mean square.
ALIASED_BELOW = 1e-10


@dataclass(frozen=True)
class Problem:
    """A position, shaped (occurring outcomes - 1, kept columns), holds the coefficients of basis' x."""

    survey: Survey
    kept: Positions  # the columns of x that are not aliased
    basis: Array  # (kept, kept), upper triangular
    ridge: Array  # (kept, kept), for each outcome

    @classmethod
    def of(cls, survey: Survey, columns: Sequence[int], penalty: Array | None = None) -> "Problem":
        places, lower = _independent(survey.moments[np.ix_(columns, columns)])
        kept = np.asarray(columns, np.intp)[places]
        basis = np.ascontiguousarray(solve_triangular(lower, np.eye(len(kept)), lower=True).T)
        ridge = RIDGE * np.eye(len(kept))
        if penalty is not None:
            ridge += basis.T * penalty[places] @ basis
        return cls(survey, kept, basis, ridge)

    @property
    def occurring(self) -> Positions:
        return self.survey.occurring

    @property
    def rank(self) -> int:
        return (len(self.occurring) - 1) * len(self.kept)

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

    def penalty(self, position: Array) -> float:
        return float(np.vdot(position @ self.ridge, position)) / 2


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
        if left[0] > ALIASED_BELOW * moments[column, column]:
            lower[column:, column] = left / np.sqrt(left[0])
            kept.append(column)
    return kept, lower[np.ix_(kept, kept)]
