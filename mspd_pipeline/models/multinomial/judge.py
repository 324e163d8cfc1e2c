"""The AIC or BIC of many multinomial logits, each on some of one design's terms."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.terms import parse_term
from mspd_pipeline.models.multinomial import sums
from mspd_pipeline.models.multinomial.neighbours import fit_neighbours
from mspd_pipeline.models.multinomial.problem import Estimate, Problem
from mspd_pipeline.models.rows import Rows
from mspd_pipeline.models.terms.design import Design

TOLERANCE = 1e-3


class LogitJudge:
    """`rows_of` gives the training rows in the columns of any part of `design`, which has every candidate."""

    def __init__(
        self, rows_of: Callable[[Design], Rows], design: Design, outcomes: Sequence[str], criterion: str
    ) -> None:
        if criterion.lower() not in ("aic", "bic"):
            raise InputError(f'The selection criterion is "aic" or "bic", not "{criterion}".')
        self._rows_of, self._design, self._outcomes, self._criterion = rows_of, design, outcomes, criterion
        self._fitted: dict[frozenset[str], Estimate] = {}  # in the latest round
        self._guide: Estimate | None = None

    def within(self, terms: Sequence[str]) -> "LogitJudge":
        """Fewer columns are quicker to read, and often leave far fewer distinct rows."""
        design = self._design.keep([str(parse_term(term)) for term in terms])
        return LogitJudge(self._rows_of, design, self._outcomes, self._criterion)

    @cached_property
    def _rows(self) -> Rows:
        return self._rows_of(self._design)

    @cached_property
    def _survey(self) -> sums.Survey:
        return sums.survey(self._rows, len(self._outcomes))

    def criteria(self, models: Sequence[Sequence[str]]) -> list[float]:
        cost = 2.0 if self._criterion.lower() == "aic" else math.log(self._survey.counts.sum())
        base = models[-1][:-1]  # what a round's candidates each add a term to
        if base and frozenset(base) not in self._fitted:
            self._fit([base])
        self._guide = self._fitted.get(frozenset(base), self._guide)
        fits = self._fit(models)
        return [cost * fit.problem.rank - 2 * fit.llf if fit.converged else math.inf for fit in fits]

    def _fit(self, models: Sequence[Sequence[str]]) -> list[Estimate]:
        guide = self._guide or Problem.of(self._survey, self._columns([])).null_estimate()
        problems = [Problem.of(self._survey, self._columns(terms)) for terms in models]
        starts = [problem.nearest(guide.coefficients) for problem in problems]
        fits = fit_neighbours(self._rows, problems, starts, guide, TOLERANCE)
        pairs = zip(models, fits, strict=True)
        self._fitted = {frozenset(terms): fit for terms, fit in pairs if fit.converged}
        return fits

    def _columns(self, terms: Sequence[str]) -> list[int]:
        spans, every = self._design.spans, range(len(self._survey.means))
        columns = {column for term in terms for column in every[spans[str(parse_term(term))]]}
        return [*range(self._design.intercept), *sorted(columns)]
