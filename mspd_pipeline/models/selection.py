"""The themed search for a model's terms: variants, then each theme, then all the themes' winners."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.models.multinomial.judge import LogitJudge

__all__ = ["Family", "FunctionJudge", "Judge", "LogitJudge", "Search", "Step", "forward_search"]

Stage = Literal["variant", "theme", "final"]
Decision = Literal["pinned", "chosen", "rejected", "not fitted"]

# Criteria this close are equal: the earlier candidate wins, and no term enters for so little.
TIE = 0.01


@dataclass(frozen=True)
class Family:
    """Alternative terms, of which a model takes at most one: the lags of a series, or a line and a spline."""

    theme: str
    name: str
    variants: tuple[str, ...]


@dataclass(frozen=True)
class Step:
    """One candidate's trial."""

    stage: Stage
    theme: str
    round: int  # from 1 within the stage; pinned terms are round 0
    term: str
    criterion: float
    change: float  # against the model without the term; NaN where either could not be fitted
    decision: Decision


@dataclass(frozen=True)
class Search:
    terms: tuple[str, ...]  # the pinned terms, then the others in the order that they entered
    steps: tuple[Step, ...]


class Judge(Protocol):
    def criteria(self, models: Sequence[Sequence[str]]) -> list[float]:
        """The AIC or BIC of each list of terms. Lower is better, and inf means it cannot be fitted."""

    def within(self, terms: Sequence[str]) -> "Judge":
        """A judge that will be asked only about models among these terms."""


@dataclass(frozen=True)
class FunctionJudge:
    """Judges one model at a time. A model that the function refuses, or scores NaN, cannot be fitted."""

    criterion: Callable[[list[str]], float]

    def criteria(self, models: Sequence[Sequence[str]]) -> list[float]:
        return [self._judge(list(terms)) for terms in models]

    def within(self, terms: Sequence[str]) -> "FunctionJudge":
        return self

    def _judge(self, terms: list[str]) -> float:
        try:
            value = float(self.criterion(terms))
        except (InputError, MspdError):
            return math.inf
        return value if math.isfinite(value) else math.inf


def forward_search(families: Sequence[Family], pinned: Sequence[str], judge: Judge) -> Search:
    """Pinned terms are in every model tried. A family with a pinned variant is not searched."""
    pins = tuple(dict.fromkeys(pinned))
    searched = [family for family in families if family.variants and not set(family.variants) & set(pins)]
    themes = {term: family.theme for family in reversed(searched) for term in family.variants}
    trials, judges = _Trials(pins, themes), {}
    for theme in dict.fromkeys(family.theme for family in searched):
        terms = [term for family in searched if family.theme == theme for term in family.variants]
        judges[theme] = judge.within([*pins, *terms])
        trials.prepare(judges[theme], [pins, *((*pins, term) for term in terms)])
    trials.prepare(judge.within(pins), [pins])
    trials.steps += [Step("variant", "", 0, term, trials.criterion(pins), 0.0, "pinned") for term in pins]
    entrants: dict[str, list[str]] = {}
    for family in searched:
        if best := trials.choose("variant", 1, pins, family.variants, must_improve=False):
            entrants.setdefault(family.theme, []).append(best)

    by_theme = trials.forward("theme", [(judges[theme], terms) for theme, terms in entrants.items()])
    winners = [term for terms in by_theme for term in terms]
    [chosen] = trials.forward("final", [(judge.within([*pins, *winners]), winners)])
    return Search((*pins, *chosen), tuple(trials.steps))


@dataclass
class _Trials:
    pinned: tuple[str, ...]
    themes: Mapping[str, str]
    steps: list[Step] = field(default_factory=list)
    known: dict[frozenset[str], float] = field(default_factory=dict)

    def prepare(self, judge: Judge, models: Sequence[Sequence[str]]) -> None:
        """Have the new models judged in one call, in which the judge can share its work."""
        new = {frozenset(terms): terms for terms in models if frozenset(terms) not in self.known}
        if new:
            self.known.update(zip(new, judge.criteria(list(new.values())), strict=True))

    def criterion(self, terms: Sequence[str]) -> float:
        return self.known[frozenset(terms)]

    def forward(self, stage: Stage, pools: Sequence[tuple[Judge, Sequence[str]]]) -> list[list[str]]:
        """For each pool, add its best term until none improves. The pools advance together."""
        chosen: list[list[str]] = [[] for _ in pools]
        waiting = {pool: list(dict.fromkeys(terms)) for pool, (_, terms) in enumerate(pools)}
        while waiting:
            for pool, terms in list(waiting.items()):
                model = (*self.pinned, *chosen[pool])
                self.prepare(pools[pool][0], [(*model, term) for term in terms])
                if best := self.choose(stage, len(chosen[pool]) + 1, model, terms, must_improve=True):
                    chosen[pool].append(best)
                    terms.remove(best)
                else:
                    del waiting[pool]
        return chosen

    def choose(
        self, stage: Stage, round: int, model: Sequence[str], terms: Sequence[str], must_improve: bool
    ) -> str | None:
        before = self.criterion(model)
        values = {term: self.criterion((*model, term)) for term in terms}
        lowest = min(values.values(), default=math.inf)
        limit = before - TIE if must_improve else math.inf
        best = next((term for term in terms if values[term] <= lowest + TIE and values[term] < limit), None)
        for term, value in values.items():
            change = value - before if math.isfinite(value - before) else math.nan
            decision: Decision = (
                "chosen" if term == best else "rejected" if value < math.inf else "not fitted"
            )
            self.steps.append(Step(stage, self.themes[term], round, term, value, change, decision))
        return best
