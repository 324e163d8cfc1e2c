"""Which terms each of the eight models gets: the user's, the search's or the study's."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import tomli_w

from mspd_pipeline.domain.states import BETA_TRANSITIONS, LIVE_STATES
from mspd_pipeline.domain.terms import NO_INTERCEPT, parse_term, parse_terms
from mspd_pipeline.models.terms.study import BETA_TERMS, LOGIT_TERMS, BetaForm, affordable_design
from mspd_pipeline.portfolio.features import transition_counts
from mspd_pipeline.portfolio.fitting.development import read_profiles
from mspd_pipeline.portfolio.fitting.search import Searches
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.named_inputs import extra_terms, for_model, is_banned
from mspd_pipeline.settings.tables import BetaTerms


@dataclass
class _Choices:
    portfolio: Portfolio
    left_out: list[tuple[str, str, str]] = field(default_factory=list)

    def pins(self, model: str) -> list[str]:
        """Loan-level pins that are listed for all models go to the logits alone."""
        pins = [parse_term(text) for text in for_model(self.portfolio.settings.models.pin, model)]
        return [
            str(t)
            for t in pins
            if model in LIVE_STATES or self.portfolio.book.catalogue.find(t.column).monthly
        ]

    def buildable(self, model: str, defaults: list[str]) -> list[str]:
        kept = []
        for term in parse_terms(defaults)[0]:
            if lacks := self.portfolio.book.catalogue.find(term.column).lacks:
                self.left_out.append((model, str(term), f"the files have no {' or '.join(lacks)}"))
            elif is_banned(self.portfolio.settings, model, str(term)):
                self.left_out.append((model, str(term), "the settings ban it"))
            else:
                kept.append(str(term))
        # The study left an intercept out beside all of its terms; with fewer, the model needs one.
        return defaults if len(kept) == len(defaults) - defaults.count(NO_INTERCEPT) else kept


def choose_terms(portfolio: Portfolio) -> None:
    choices, searches = _Choices(portfolio), Searches(portfolio)
    designs = {state: _logit_design(choices, searches, state) for state in LIVE_STATES}
    forms = {name: _beta_form(choices, searches, name)._asdict() for name in BETA_TRANSITIONS}
    portfolio.save_model(
        "terms", {"mlr": {state: design.to_json() for state, design in designs.items()}, "beta": forms}
    )

    logits = {
        state: design.terms + [NO_INTERCEPT] * (not design.intercept) for state, design in designs.items()
    }
    as_set = portfolio.settings.models.model_dump(exclude_none=True, exclude={"pin"})
    beta = {name: as_set["beta"].get(name, {}) | form for name, form in forms.items()}
    reusable = {"models": as_set | {"selection": "none", "mlr": logits, "beta": beta}}
    portfolio.result_file("model_terms.toml").write_text(tomli_w.dumps(reusable), encoding="utf-8")
    portfolio.save(
        "terms_left_out",
        pd.DataFrame(list(dict.fromkeys(choices.left_out)), columns=["model", "term", "reason"], dtype=str),
    )
    if searches.steps:
        portfolio.save("selection_steps", pd.concat(searches.steps, ignore_index=True))


def _logit_design(choices: _Choices, searches: Searches, state: str) -> Any:
    portfolio, start = choices.portfolio, LIVE_STATES.index(state)
    counts = transition_counts(portfolio)[0, :, start].sum(axis=0)
    moves, pins = int(counts.sum() - counts[start]), choices.pins(state)
    terms = portfolio.settings.models.mlr.get(state)  # type: ignore[call-overload]
    if terms is None and portfolio.settings.models.selection == "forward":
        terms = searches.logit(state, pins) if moves else []
    elif terms is None:
        study, own = (
            choices.buildable(state, LOGIT_TERMS[state]),
            choices.buildable(state, extra_terms(portfolio.settings)),
        )
        loan_level = sum(not portfolio.book.catalogue.find(parse_term(text).column).monthly for text in study)
        terms = [*study[:loan_level], *own, *study[loan_level:]]
    terms = [*pins, *terms]
    profiles = read_profiles(portfolio, state, [term.column for term in parse_terms(terms)[0]])
    design, cut = affordable_design(terms, profiles, moves)
    choices.left_out += [(state, term, reason) for term, reason in cut.items()]
    if any("too few" in reason for reason in cut.values()):
        portfolio.note(
            f"The logit from {state} has only {moves:,} training moves, so it is simpler than asked: "
            f"{len(design.terms)} of its {len(terms)} terms remain, some perhaps without their splines.",
            "attention",
        )
    return design


def _beta_form(choices: _Choices, searches: Searches, name: str) -> BetaForm:
    models, pins = choices.portfolio.settings.models, choices.pins(name)
    asked = models.beta.get(name, BetaTerms())  # type: ignore[call-overload]
    search = models.selection == "forward"
    mean, precision = asked.mean, asked.precision
    if mean is None:
        mean = searches.beta_mean(name, pins) if search else choices.buildable(name, BETA_TERMS[name].mean)
    mean = list(dict.fromkeys([*pins, *mean]))
    if precision is None:
        precision = (
            searches.beta_precision(name, mean)
            if search
            else choices.buildable(name, BETA_TERMS[name].precision)
        )
    return BetaForm(mean, precision)
