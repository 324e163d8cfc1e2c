"""Every input that a model can use: what it means, and the raw columns and SQL behind it."""

import difflib
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.states import TRANSITIONS

MAX_LAG = 36
Theme = Literal["delinquency", "loan", "portfolio", "macro"]

# Stand-ins, in the tables below, for whichever columns a book has.
_BEHIND, _STATE = "<delinquency>", "<state>"
_DELINQUENCY_SOURCES = (("payments_in_arrears",), ("days_past_due",), ("arrears", "instalment"))

_LOAN_SQL = ("loan_reports", "closures", "loan_states", "stretches", "state_spell_features")
_PORTFOLIO_SQL = (*_LOAN_SQL, "portfolio_sums", "portfolio_aggregates")

_DELINQUENCY = {
    "delinquency": ("Payments in arrears, capped at the default threshold; a category", _BEHIND),
    "delinquency_changes": ("Times that delinquency has changed so far", _BEHIND),
    "delinquency_sd_6": ("Sample deviation of delinquency over six months", _BEHIND),
    "delinquency_sd_9": ("Sample deviation of delinquency over nine months", _BEHIND),
    "months_at_delinquency": ("Months at the current delinquency, this one included", _BEHIND),
    "rolls_24": ("Rises in delinquency in the 24 months before this one", _BEHIND),
    "arrears_direction": (
        "Arrears against three months ago: increasing, milling, decreasing or missing",
        _BEHIND,
    ),
    "state_spell_number": ("Spells in any state so far, this one included", _STATE),
    "months_in_state": ("Months in the current spell, this one included", _STATE),
}
_LOAN = {
    "balance_to_principal": ("Balance over principal", "balance", "principal"),
    "age_to_term": ("Months since origination, over the term", "origination_month", "term"),
    "prepaid_share": ("The share of the loan that is prepaid", "prepaid_share"),
    "payment_method": ("How instalments are paid; a category", "payment_method"),
    "margin": ("The loan's rate, less the policy rate and the prime spread", "interest_rate", "policy_rate"),
    "principal_real": ("Principal in prices of the panel's first month", "principal", "inflation"),
}
# Inputs only where the settings name them.
_AS_DELIVERED = {
    "age": ("Months since origination", "origination_month"),
    **{
        name: ("As delivered", name)
        for name in (
            "term",
            "principal",
            "balance",
            "arrears",
            "interest_rate",
            "origination_pd",
            "lgd",
            "stage",
        )
    },
}
_PORTFOLIO = {
    "default_share": ("Share of live loans in default", _STATE),
    "delinquency_avg": ("Mean delinquency of performing loans", _BEHIND),
    "delinquent_share": ("Share of performing loans in arrears", _BEHIND),
    "delinquency_1_share": ("Share of live loans one payment behind", _BEHIND),
    "delinquency_2_share": ("Share of live loans two payments behind", _BEHIND),
    "delinquency_3_share": ("Share of live loans three or more payments behind", _BEHIND),
    "cure_share": ("Share of live loans that cured this month", _STATE),
    "new_loan_share": ("Share of live loans that are new this month", "month"),
    "credit_leverage": ("Total balance over total principal", "balance", "principal"),
    "arrears_to_balance": ("Total arrears over total balance", "arrears", "balance"),
    "age_to_term_avg": ("Mean of age_to_term", "origination_month", "term"),
    "margin_avg": ("Mean of margin", "interest_rate", "policy_rate"),
    "performing_spell_age_avg": ("Mean months that performing loans have spent in their spell", _STATE),
}
RATES = {f"rate_{transition.lower()}": transition for transition in TRANSITIONS}
STANDARD_MACRO = (
    "policy_rate",
    "inflation",
    "gdp_growth",
    "income_growth",
    "employment_growth",
    "debt_to_income",
)
BUILT_IN = frozenset([*_DELINQUENCY, *_LOAN, *_AS_DELIVERED, *_PORTFOLIO, *RATES])


@dataclass(frozen=True)
class Input:
    name: str
    theme: Theme
    meaning: str
    sources: tuple[str, ...]  # panel columns and macro series
    sql: tuple[str, ...]
    lacks: tuple[str, ...] = ()  # the sources that this book does not have

    @property
    def monthly(self) -> bool:
        return self.theme in ("portfolio", "macro")


def split_lag(name: str) -> tuple[str, int]:
    """`inflation_lag2` as ("inflation", 2)."""
    match = re.fullmatch(r"(.+)_lag(\d{1,4})", name, re.DOTALL)
    return (match[1], int(match[2])) if match else (name, 0)


def lagged(series: str, lag: int) -> str:
    return f"{series}_lag{lag}" if lag else series


@dataclass(frozen=True)
class Catalogue:
    """The inputs of one book."""

    columns: Collection[str]  # of the panel, by our names
    extras: tuple[str, ...]  # the user's own, among them
    series: tuple[str, ...]  # macro

    def names(self, theme: Theme) -> list[str]:
        """A theme's inputs that this book can build, without lags."""
        listed = {
            "delinquency": list(_DELINQUENCY),
            "loan": list(_LOAN),
            "portfolio": list(_PORTFOLIO),
            "macro": list(self.series),
        }[theme]
        return [name for name in listed if not self.find(name).lacks]

    def find(self, name: str) -> Input:
        if name in self.extras:
            return Input(name, "loan", "As delivered", (name,), _LOAN_SQL)
        if name in _DELINQUENCY:
            return self._built(name, "delinquency", _DELINQUENCY[name], _LOAN_SQL)
        if name in _LOAN | _AS_DELIVERED:
            sql = (*_LOAN_SQL, "model_inputs") if name in ("margin", "principal_real") else _LOAN_SQL
            return self._built(name, "loan", (_LOAN | _AS_DELIVERED)[name], sql)
        series, lag = (name, 0) if name in self.series else split_lag(name)
        if lag > MAX_LAG:
            raise InputError(f'"{name}" looks back {lag} months, and a lag may be at most {MAX_LAG}.')
        earlier = f", {lag} month{'s' * (lag > 1)} earlier" if lag else ""
        if series in _PORTFOLIO:
            meaning, *sources = _PORTFOLIO[series]
            return self._built(name, "portfolio", (meaning + earlier, *sources), _PORTFOLIO_SQL)
        if series in RATES:
            if not lag:
                raise InputError(f'"{name}" is not known until the month after. Use "{name}_lag1".')
            meaning = f"The sample's {'→'.join(RATES[series])} rate{earlier}"
            return self._built(name, "portfolio", (meaning, _STATE), (*_LOAN_SQL, "transition_counts"))
        if series in self.series or series in STANDARD_MACRO:
            return self._built(name, "macro", (f"Macro series{earlier}", series), ())
        nearest = difflib.get_close_matches(name, sorted({*BUILT_IN, *self.extras, *self.series}), n=1)
        hint = f'Did you mean "{nearest[0]}"? ' if nearest else ""
        raise InputError(
            f'There is no input "{name}". {hint}Name a column of your own in models.extra_inputs.'
        )

    def _built(self, name: str, theme: Theme, entry: tuple[str, ...], sql: tuple[str, ...]) -> Input:
        meaning, *needs = entry
        present = {*self.columns, *self.series}
        behind = [column for group in _DELINQUENCY_SOURCES if present.issuperset(group) for column in group]
        state = ["state"] if "state" in present else behind + ["default_flag"] * ("default_flag" in present)
        stand_ins = {
            _BEHIND: behind or ["payments_in_arrears"],
            _STATE: state + ["closure"] * ("closure" in present),
        }
        sources = tuple(source for need in needs for source in stand_ins.get(need, [need]))
        return Input(name, theme, meaning, sources, sql, tuple(s for s in sources if s not in present))
