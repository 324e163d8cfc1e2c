"""The AIC or BIC of many multinomial logits, each on some of one design's terms."""

import math
from collections.abc import Sequence

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.terms import parse_term
from mspd_pipeline.models.multinomial import sums
from mspd_pipeline.models.multinomial.problem import Problem
from mspd_pipeline.models.multinomial.solver import fit_many
from mspd_pipeline.models.multinomial.sums import Array
from mspd_pipeline.models.rows import Rows
from mspd_pipeline.models.terms.design import Design

TOLERANCE = 1e-3


class LogitJudge:
    """`rows` hold the columns of `design`, which has every candidate. Each criterion is of all the rows."""

    def __init__(self, rows: Rows, design: Design, outcomes: Sequence[str], criterion: str) -> None:
        if criterion.lower() not in ("aic", "bic"):
            raise InputError(f'The selection criterion is "aic" or "bic", not "{criterion}".')
        self._rows, self._design = rows, design
        self._survey = sums.survey(rows, len(outcomes))
        self._cost = 2.0 if criterion.lower() == "aic" else math.log(self._survey.counts.sum())
        self._best = Problem.of(self._survey, range(design.intercept)).null_estimate()
        self._lowest = math.inf
        self._fitted: dict[frozenset[str], Array] = {}

    def criteria(self, models: Sequence[Sequence[str]]) -> list[float]:
        problems = [Problem.of(self._survey, self._columns(terms)) for terms in models]
        starts = list(map(self._start, models, problems))
        estimates = fit_many(self._rows, problems, starts, self._best, TOLERANCE)
        values = []
        for terms, estimate in zip(models, estimates, strict=True):
            value = self._cost * estimate.problem.rank - 2 * estimate.llf if estimate.converged else math.inf
            values.append(value)
            if estimate.converged:
                self._fitted[frozenset(terms)] = estimate.coefficients
            if value < self._lowest:
                self._best, self._lowest = estimate, value
        return values

    def _columns(self, terms: Sequence[str]) -> list[int]:
        spans, every = self._design.spans, range(len(self._survey.means))
        columns = {column for term in terms for column in every[spans[str(parse_term(term))]]}
        return [*range(self._design.intercept), *sorted(columns)]

    def _start(self, terms: Sequence[str], problem: Problem) -> Array:
        """The fit of the same model without its last term, if there is one."""
        smaller = self._fitted.get(frozenset(terms[:-1]))
        return problem.null_position() if smaller is None else problem.nearest(smaller)
