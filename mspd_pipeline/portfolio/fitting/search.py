"""The themed search for each model's terms, on training loans alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from mspd_pipeline.domain.inputs import RATES, lagged, split_lag
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.domain.terms import parse_term, parse_terms
from mspd_pipeline.models.beta.chain import training_months
from mspd_pipeline.models.beta.rates import rates_frame
from mspd_pipeline.models.beta.regression import fit_beta
from mspd_pipeline.models.beta.thinning import RATE
from mspd_pipeline.models.monthly import at_months
from mspd_pipeline.models.multinomial.pair import outcomes
from mspd_pipeline.models.selection import Family, FunctionJudge, Judge, LogitJudge, forward_search
from mspd_pipeline.models.terms.design import Design
from mspd_pipeline.models.terms.profiles import NumberProfile
from mspd_pipeline.portfolio.features import read_monthly, transition_counts
from mspd_pipeline.portfolio.fitting.development import read_profiles
from mspd_pipeline.portfolio.fitting.logit_rows import candidate_rows
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.named_inputs import extra_terms, is_banned
from mspd_pipeline.settings.tables import BetaTerms

_MACRO_LAGS = (0, 1, 2, 3, 6, 9, 12)
_PORTFOLIO_LAGS = (0, 1, 3, 6, 12)
_STEP_COLUMNS = ["stage", "theme", "round", "term", "criterion", "change", "decision"]


@dataclass
class Searches:
    portfolio: Portfolio
    steps: list[pd.DataFrame] = field(default_factory=list)

    def logit(self, state: str, pins: list[str]) -> list[str]:
        portfolio, start = self.portfolio, LIVE_STATES.index(state)
        families = self._allowed(
            state, pins, [*self._loan_families(state), *self._portfolio(), *self._macro()]
        )
        terms = parse_terms([*pins, *(term for family in families for term in family.variants)])[0]
        design = Design.learn(terms, read_profiles(portfolio, state, [term.column for term in terms]))
        share = min(
            1.0,
            portfolio.settings.models.selection_loans
            / portfolio.read("loan_sample", "sizes")["train_loans"].item(),
        )
        rows_of = candidate_rows(portfolio, start, share)
        judge = LogitJudge(rows_of, design, outcomes(start), portfolio.settings.models.criterion)
        return self._search(state, "logit", families, pins, judge)

    def beta_mean(self, name: str, pins: list[str]) -> list[str]:
        own_rate = next(series for series, transition in RATES.items() if transition == name)
        families = [*self._portfolio(), Family("portfolio", own_rate, (lagged(own_rate, 1),)), *self._macro()]
        return self._beta(name, "mean", self._allowed(name, pins, families), pins, lambda terms: (terms, []))

    def beta_precision(self, name: str, mean: list[str]) -> list[str]:
        families = self._allowed(name, [], [*self._portfolio(), *self._macro()])
        unlagged = [Family("precision", family.name, family.variants[:1]) for family in families]
        return self._beta(name, "precision", unlagged, [], lambda terms: (mean, terms))

    def _beta(
        self,
        name: str,
        part: str,
        families: Sequence[Family],
        pins: list[str],
        form: Callable[[list[str]], tuple[list[str], list[str]]],
    ) -> list[str]:
        portfolio, models = self.portfolio, self.portfolio.settings.models
        texts = [*pins, *(term for family in families for term in family.variants), *form([])[0]]
        months = range(portfolio.data.first_month, portfolio.data.last_month)
        inputs = at_months(read_monthly(portfolio), [term.column for term in parse_terms(texts)[0]], months)
        filled = inputs.fillna(inputs.median().fillna(0.0))
        rates = rates_frame(training_months(transition_counts(portfolio)[0], months.start, name, filled))
        link = models.beta.get(name, BetaTerms()).link or models.link  # type: ignore[call-overload]
        judge = FunctionJudge(
            lambda terms: getattr(fit_beta(rates, RATE, *form(terms), link), models.criterion)
        )
        return self._search(name, part, families, pins, judge)

    def _search(
        self, model: str, part: str, families: Sequence[Family], pins: list[str], judge: Judge
    ) -> list[str]:
        search = forward_search(families, pins, judge)
        if search.steps:
            table = pd.DataFrame([vars(step) for step in search.steps])
            self.steps.append(table.assign(model=model, part=part)[["model", "part", *_STEP_COLUMNS]])
        return list(search.terms)

    def _loan_families(self, state: str) -> list[Family]:
        """Each number as a line or a spline. The two windows of the deviation compete."""
        catalogue = self.portfolio.book.catalogue
        own = [parse_term(text) for text in extra_terms(self.portfolio.settings)]
        names = [*catalogue.names("delinquency"), *catalogue.names("loan"), *(term.column for term in own)]
        variants: dict[tuple[str, str], list[str]] = {}
        for name, column in read_profiles(self.portfolio, state, list(dict.fromkeys(names))).items():
            found = catalogue.find(name)
            if column.varies and not (found.theme == "macro" and name in catalogue.series):
                curved = isinstance(column, NumberProfile) and len(column.values) > 3
                forms = [
                    name,
                    *[f"ns({name}, 3)"] * curved,
                    *(str(term) for term in own if term.column == name),
                ]
                family = "delinquency_sd" if name.startswith("delinquency_sd_") else name
                variants.setdefault((found.theme, family), []).extend(dict.fromkeys(forms))
        return [Family(theme, name, tuple(forms)) for (theme, name), forms in variants.items()]

    def _portfolio(self) -> list[Family]:
        names = self.portfolio.book.catalogue.names("portfolio")
        return [
            Family("portfolio", name, tuple(lagged(name, lag) for lag in _PORTFOLIO_LAGS)) for name in names
        ]

    def _macro(self) -> list[Family]:
        names = self.portfolio.book.catalogue.names("macro")
        return [Family(name, name, tuple(lagged(name, lag) for lag in _MACRO_LAGS)) for name in names]

    def _allowed(self, model: str, pins: list[str], families: Sequence[Family]) -> list[Family]:
        """Without banned terms, and without the other forms of a pinned input."""
        pinned = {split_lag(parse_term(pin).column)[0] for pin in pins}
        allowed = []
        for family in families:
            variants = [
                term for term in family.variants if not is_banned(self.portfolio.settings, model, term)
            ]
            variants = [term for term in variants if split_lag(parse_term(term).column)[0] not in pinned]
            allowed += [Family(family.theme, family.name, tuple(variants))] if variants else []
        return allowed
