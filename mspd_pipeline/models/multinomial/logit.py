"""The multinomial logit as users meet it: named terms, estimates in the inputs' own units, and tests."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.models.multinomial.held_rows import hold
from mspd_pipeline.models.multinomial.ratios import drop_each
from mspd_pipeline.models.multinomial.solution import Solution
from mspd_pipeline.models.multinomial.solver import fit_rows
from mspd_pipeline.models.rows import Chunk, Rows
from mspd_pipeline.models.terms.design import INTERCEPT, Design
from mspd_pipeline.models.terms.frames import design_for, require_column, require_inputs
from mspd_pipeline.models.terms.profiles import level_codes

__all__ = ["MultinomialFit", "Solution", "fit_multinomial", "fit_rows", "likelihood_ratio_tests"]

MAX_OUTCOMES = 30
# Fixed, so that the number of cores changes no sum.
_PART_ROWS = 62_500


@dataclass(frozen=True, eq=False)
class MultinomialFit:
    design: Design
    solution: Solution
    response: str | None = None  # the outcome's column, where the model was fitted on a frame

    @property
    def params(self) -> pd.DataFrame:
        """One column per outcome but the baseline. An aliased column's coefficient is 0."""
        return self._table(self.solution.coefficients[1:] @ self.design.unscaling().T)

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors, missing where nothing was estimated."""
        change = np.kron(np.eye(len(self.solution.outcomes) - 1), self.design.unscaling())
        variance = ((change @ self.solution.covariance) * change).sum(axis=1)
        return self._table(np.sqrt(np.where(variance > 0, variance, np.nan)))

    @property
    def pvalues(self) -> pd.DataFrame:
        return 2 * ndtr(-(self.params / self.bse).abs())

    @property
    def llf(self) -> float:
        return self.solution.llf

    @property
    def llnull(self) -> float:
        return self.solution.llnull

    @property
    def nobs(self) -> int:
        return round(float(self.solution.counts.sum()))

    @property
    def aic(self) -> float:
        return 2 * self.solution.rank - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.solution.counts.sum())) * self.solution.rank - 2 * self.llf

    @property
    def prsquared(self) -> float:
        """McFadden's R², which is 0 where only one outcome occurs."""
        return 1 - self.llf / self.llnull if self.llnull else 0.0

    @property
    def converged(self) -> bool:
        return self.solution.converged

    def coefficients(self) -> pd.DataFrame:
        """One row per coefficient of each outcome that occurs, but the one they are measured against."""
        solution, design = self.solution, self.design
        terms = [INTERCEPT] * design.intercept + [block.term for block in design.blocks for _ in block.names]
        # In the inputs' own units the intercept takes in every centred slope, separated or not.
        separated = solution.separated @ (design.unscaling() != 0).T
        flags = np.where(solution.aliased, "aliased", np.where(separated, "separated", ""))[1:]
        estimate, error = self.params.to_numpy().T.ravel(), self.bse.to_numpy().T.ravel()
        table = pd.DataFrame(
            {
                "outcome": np.repeat(solution.outcomes[1:], len(terms)).astype(str),
                "term": terms * len(flags),
                "coefficient": design.names * len(flags),
                "estimate": estimate,
                "std_error": error,
                "z": estimate / error,
                "p_value": self.pvalues.to_numpy().T.ravel(),
                "flag": flags.ravel(),
            }
        )
        estimated = [solution.outcomes[outcome] for outcome in np.flatnonzero(solution.counts)[1:]]
        return table[table["outcome"].isin(estimated)].reset_index(drop=True)

    def summary(self) -> str:
        seen = dict(zip(self.solution.outcomes, self.solution.counts > 0, strict=True))
        lines = [
            f"Multinomial logit on {self.nobs:,} rows, against {next(name for name in seen if seen[name])}",
            f"Log-likelihood {self.llf:.3f}, AIC {self.aic:.3f}, BIC {self.bic:.3f}, "
            f"McFadden R² {self.prsquared:.4f}",
            "Converged" if self.converged else "DID NOT CONVERGE: do not rely on these estimates",
            *(f"{name} never occurs and has probability 0" for name in seen if not seen[name]),
        ]
        table = self.coefficients().drop(columns="term")
        if len(table):
            lines += ["", table.to_string(index=False, float_format="{:.5g}".format, na_rep="")]
        return "\n".join(lines)

    def probabilities(self, frame: pd.DataFrame) -> NDArray[np.float64]:
        """Shaped (outcomes, rows). The design fills in missing numbers and unseen levels."""
        out = np.empty((len(self.solution.outcomes), len(frame)))
        for rows, x in self.design.pieces(frame):
            out[:, rows] = self.solution.probabilities(x)
        return out

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """One column of probabilities per outcome. Missing numbers and unseen levels are refused."""
        require_inputs(frame, self.design)
        return pd.DataFrame(self.probabilities(frame).T, frame.index, list(self.solution.outcomes))

    def likelihood_ratio_tests(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A test of each term, given the frame that the model was fitted on."""
        if self.response is None:
            raise InputError(
                "This model was not fitted on a frame. Its tests are in the portfolio's results."
            )
        require_inputs(frame, self.design)
        with _frame_rows(frame, self.response, self.design, self.solution.outcomes) as rows:
            return likelihood_ratio_tests(rows, self)

    def to_json(self) -> dict[str, Any]:
        return {
            "design": self.design.to_json(),
            "solution": self.solution.to_json(),
            "response": self.response,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "MultinomialFit":
        return cls(
            Design.from_json(stored["design"]), Solution.from_json(stored["solution"]), stored["response"]
        )

    def _table(self, values: NDArray[np.float64]) -> pd.DataFrame:
        names = self.design.names
        return pd.DataFrame(values.reshape(-1, len(names)).T, names, list(self.solution.outcomes[1:]))


def fit_multinomial(
    frame: pd.DataFrame, response: str, terms: Sequence[str], baseline: object = None
) -> MultinomialFit:
    """Fit the chance of each value of `response`. Outcomes are named as text.

    The baseline defaults to the first outcome in sorted order, or to a categorical's first category.
    """
    design = design_for(frame, terms)
    if response in design.columns:
        raise InputError(f'"{response}" is the response, and cannot also be a term.')
    outcomes = _response(frame, response)[1]
    if len(outcomes) > MAX_OUTCOMES:
        raise InputError(
            f'"{response}" has {len(outcomes):,} values, and a response may have {MAX_OUTCOMES}. Group them.'
        )
    if baseline is not None:
        if str(baseline) not in outcomes:
            raise InputError(
                f'"{response}" has no outcome "{baseline}". Its outcomes are {", ".join(outcomes)}.'
            )
        outcomes.sort(key=lambda name: name != str(baseline))
    with _frame_rows(frame, response, design, outcomes) as rows:
        return MultinomialFit(design, fit_rows(rows, outcomes), response)


def likelihood_ratio_tests(rows: Rows, fit: MultinomialFit) -> pd.DataFrame:
    """For each term, twice the log-likelihood lost by refitting without it on the model's own rows."""
    return drop_each(rows, fit.solution, fit.design.spans)


def _response(frame: pd.DataFrame, response: str) -> tuple[NDArray[np.integer], list[str]]:
    codes, names = level_codes(require_column(frame, response))
    missing = codes == len(names) - 1
    if missing.any():
        raise InputError(
            f'"{response}" is missing in {missing.sum():,} of the rows, first at index '
            f"{frame.index[missing.argmax()]}. Drop those rows."
        )
    return codes, names[:-1]


@contextmanager
def _frame_rows(
    frame: pd.DataFrame, response: str, design: Design, outcomes: Sequence[str]
) -> Iterator[Rows]:
    codes, names = _response(frame, response)
    outcome = pd.Index(outcomes).get_indexer(names).astype(np.int8)[codes]
    if (outcome < 0).any():
        raise InputError(f'"{response}" has outcomes other than the model\'s: {", ".join(outcomes)}.')

    def chunks(start: int) -> Iterator[Chunk]:
        part = slice(start, start + _PART_ROWS)
        # One large array, for which the system hands out memory several times faster than for pieces.
        yield Chunk(design.matrix(frame.iloc[part]), outcome[part])

    with hold([partial(chunks, start) for start in range(0, len(frame), _PART_ROWS)]) as rows:
        yield rows
