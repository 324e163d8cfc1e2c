"""The forecast model of each state: the richest form that passes its checks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.domain.terms import Term, parse_term, parse_terms
from mspd_pipeline.forecast.fitting.columns import FORMS, ROLL_RATES
from mspd_pipeline.forecast.fitting.experience import Experience, Past, gather
from mspd_pipeline.forecast.fitting.fitter import fit_landmark
from mspd_pipeline.forecast.fitting.vetting import CALIBRATION, Check, vet
from mspd_pipeline.forecast.model.economy import Economy
from mspd_pipeline.forecast.model.features import age
from mspd_pipeline.forecast.model.form import Form, logged
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.models.monthly import at_months
from mspd_pipeline.models.terms.design import Design, Number
from mspd_pipeline.models.terms.profiles import Profile, profile
from mspd_pipeline.settings.named_inputs import extra_terms, is_banned

APPROVED = "as approved"
_USUAL_TERMS = ("payment_method", "margin", "balance_to_principal", "prepaid_share", "term")
# ECL weights each PD by the loan's size, so a PD that ignored size could be right in total and the ECL wrong.
_SIZES = ("principal", "balance")
_INPUT_LIMIT = 4.0
_SUPPORTED = 0.995  # the share of the pairs' weight that lies within the longest lag, and the oldest age


@dataclass
class Tried:
    state: str
    form: str
    model: Landmark
    checks: list[Check]
    used: bool = False

    @property
    def faults(self) -> tuple[int, int]:
        """Being wild is worse than being out on the past."""
        failed = [check.check for check in self.checks if not check.passed]
        return len(failed) - failed.count(CALIBRATION), failed.count(CALIBRATION)


@dataclass
class Chosen:
    past: Past
    experience: Experience
    models: dict[str, Landmark] = field(default_factory=dict)
    tried: list[Tried] = field(default_factory=list)

    def take_best(self, state: str, candidates: Iterator[tuple[str, Landmark]]) -> None:
        """The first that passes every check, or else the first with the fewest faults."""
        tried = []
        for form, model in candidates:
            tried.append(Tried(state, form, model, vet(model, self.past, self.experience)))
            if not any(tried[-1].faults):
                break
        best = min(tried, key=lambda each: each.faults)
        best.used, self.models[state] = True, best.model
        self.tried += tried

    def fit(self, state: str, terms: Sequence[Term], forms: Sequence[str]) -> Iterator[tuple[str, Landmark]]:
        """One form at a time, and only as far as asked. Defaulted loans feel the performing ones' cycle."""
        past, pairs, rules = self.past, self.experience.pairs[state], self.past.settings.states
        named = past.settings.models.forecast_macro
        economy = Economy(_macro_design(past, parse_terms(named or [])[0]))
        economy = self.models["P"].form.macro if state == "D" and "P" in self.models else economy
        longest, oldest = (
            int(np.quantile(months, _SUPPORTED, weights=pairs.weight, method="inverted_cdf"))
            for months in (pairs.h, age(pairs.rows) + pairs.h)
        )
        longest, loan = (
            max(longest, rules.default_after, rules.probation_months),
            _sizes_logged(_varying(terms, self.experience.profiles[state])),
        )
        form = Form(
            state, rules.default_after, rules.probation_months, longest, loan, economy, oldest, _INPUT_LIMIT
        )
        unbanned = [Term(name) for name in past.catalogue.series if not is_banned(past.settings, "P", name)]
        series = _macro_design(past, unbanned) if named is None and state == "P" else None
        slips = self.experience.slips if state == "P" else None
        for name in forms:
            yield name, fit_landmark(form, name, pairs, past.monthly, slips, series)


def choose_models(past: Past, workers: Workers, states: Sequence[str] = LIVE_STATES) -> Chosen:
    terms = parse_terms(_loan_terms(past))[0]
    chosen = Chosen(past, gather(past, list(dict.fromkeys(term.column for term in terms)), workers, states))
    for state in chosen.experience.pairs:
        chosen.take_best(state, chosen.fit(state, terms, FORMS))
    return chosen


def vet_stored(stored: Mapping[str, Landmark], past: Past, workers: Workers) -> Chosen:
    """Check models that were fitted without checks. `models` holds roll rates for each that gave way."""
    inputs = list(dict.fromkeys(name for model in stored.values() for name in model.form.loan.columns))
    chosen = Chosen(past, gather(past, inputs, workers, LIVE_STATES))

    def candidates(state: str) -> Iterator[tuple[str, Landmark]]:
        yield APPROVED, stored[state]
        yield from chosen.fit(state, [], [ROLL_RATES])

    for state in stored:
        chosen.take_best(state, candidates(state))
    return replace(chosen, models={s: model for s, model in chosen.models.items() if model is not stored[s]})


def _loan_terms(past: Past) -> list[str]:
    """The loan-level terms besides behaviour. Without a policy rate, a loan's rate is its margin."""
    find, settings = past.catalogue.find, past.settings
    own = [text for text in extra_terms(settings) if find(parse_term(text).column).theme == "loan"]
    usual = [text for text in _USUAL_TERMS if not is_banned(settings, "P", text)]
    usual = ["interest_rate" if text == "margin" and find(text).lacks else text for text in usual]
    size = [name for name in _SIZES if not find(name).lacks][:1]
    usable = [*own, *(text for text in usual if not find(text).lacks), *size]
    return [text for text in dict.fromkeys(usable) if not is_banned(settings, "P", text)]


def _varying(terms: Sequence[Term], profiles: Mapping[str, Profile]) -> Design:
    return Design.learn([term for term in terms if profiles[term.column].varies], profiles)


def _sizes_logged(design: Design) -> Design:
    return Design(
        tuple(
            replace(block, term=logged(block.column))
            if isinstance(block, Number) and block.term in _SIZES and block.centre > 0
            else block
            for block in design.blocks
        )
    )


def _macro_design(past: Past, terms: Sequence[Term]) -> Design:
    series = at_months(
        past.monthly, [term.column for term in terms], range(past.first_month, past.last_month)
    )
    return _varying(terms, {name: profile(series[name]) for name in series})
