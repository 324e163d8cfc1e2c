"""The terms that the study chose, and the rule that trims a logit's terms when events are few."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mspd_pipeline.domain.terms import Term, parse_terms
from mspd_pipeline.models.terms.design import Design
from mspd_pipeline.models.terms.profiles import Profile

MOVES_PER_COLUMN = 10


class BetaForm(NamedTuple):
    mean: list[str]
    precision: list[str]


def _terms(text: str) -> list[str]:
    return [term.replace(",", ", ") for term in text.split()]


# Loan-level terms come first, because thin data drops terms from the end.
LOGIT_TERMS = {
    "P": _terms("""
        delinquency delinquency_sd_6 ns(delinquency_changes,5) ns(rolls_24,5) arrears_direction
        state_spell_number payment_method ns(balance_to_principal,3) ns(margin,3) ns(prepaid_share,4)
        delinquency_avg default_share delinquency_2_share ns(credit_leverage,3) employment_growth
        inflation_lag2 ns(policy_rate,3)"""),
    "D": _terms("""
        delinquency arrears_direction months_at_delinquency months_in_state delinquency_changes
        delinquency_sd_9 ns(rolls_24,6) payment_method ns(margin,3) principal_real balance_to_principal
        age_to_term default_share_lag5 credit_leverage delinquency_avg policy_rate gdp_growth_lag12
        debt_to_income inflation_lag6"""),
}

BETA_TERMS = {
    "PP": BetaForm(
        _terms("""
            delinquency_avg delinquency_1_share delinquent_share delinquent_share_lag1 income_growth_lag9
            income_growth_lag12 gdp_growth_lag9 gdp_growth_lag12 new_loan_share_lag3 credit_leverage
            performing_spell_age_avg"""),
        _terms("policy_rate"),
    ),
    "PD": BetaForm(
        _terms("""
            delinquency_2_share margin_avg policy_rate inflation_lag2 debt_to_income debt_to_income_lag1
            employment_growth_lag9 employment_growth_lag12 default_share_lag1 default_share_lag2"""),
        _terms("delinquency_2_share"),
    ),
    "PS": BetaForm(
        _terms("""
            -1 delinquent_share_lag2 delinquency_3_share employment_growth employment_growth_lag1
            credit_leverage age_to_term_avg performing_spell_age_avg"""),
        _terms("policy_rate"),
    ),
    "DD": BetaForm(
        _terms("""
            default_share_lag12 default_share_lag6 cure_share policy_rate_lag12 employment_growth
            arrears_to_balance"""),
        _terms("arrears_to_balance"),
    ),
    "DS": BetaForm(
        _terms("""
            rate_ds_lag1 income_growth income_growth_lag1 delinquency_3_share age_to_term_avg
            performing_spell_age_avg"""),
        _terms("delinquency_avg"),
    ),
    "DW": BetaForm(
        _terms("""
            rate_dw_lag1 default_share_lag6 cure_share employment_growth credit_leverage age_to_term_avg
            performing_spell_age_avg"""),
        _terms("-1 gdp_growth_lag3 default_share_lag1 debt_to_income_lag12"),
    ),
}


def affordable_design(
    texts: Sequence[str], profiles: Mapping[str, Profile], moves: int
) -> tuple[Design, dict[str, str]]:
    """A design with ten moves out of the state for each column, and why each term was cut.

    Splines become straight lines, the last first. Then terms are dropped, the last first.
    """
    asked, intercept = parse_terms(texts)
    cut = {
        str(term): "it does not vary in the training set"
        for term in asked
        if not profiles[term.column].varies
    }
    terms = [term for term in asked if str(term) not in cut]
    few = f"{moves:,} training moves out of the state are too few for it"
    while terms and len(Design.learn(terms, profiles, intercept).names) * MOVES_PER_COLUMN > moves:
        splines = [place for place, term in enumerate(terms) if term.df]
        if splines:
            cut[str(terms[splines[-1]])] = few
            terms[splines[-1]] = Term(terms[splines[-1]].column)
            terms = list(dict.fromkeys(terms))
        else:
            cut[str(terms.pop())] = few
    return Design.learn(terms, profiles, intercept or bool(cut)), cut
