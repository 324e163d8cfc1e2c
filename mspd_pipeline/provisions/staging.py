"""IFRS 9 stages: the first rule that applies to a loan gives its stage and its reason."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.forecast.model.features import Array, feature
from mspd_pipeline.portfolio.loan_frames import STATE
from mspd_pipeline.provisions.features import Flags
from mspd_pipeline.settings.tables import Settings

STAGING_FEATURES = (
    "stage",
    "payments_behind",
    "forborne",
    "state_spell_number",
    "months_in_state",
    "origination_pd",
)
GIVEN, NO_RULE = "given", "no_significant_increase"


class Outlook(NamedTuple):
    """What the forecasts say of each loan. The lifetime PDs are annualised."""

    pd_12m: Array
    lifetime_pd: Array
    expected_pd: Array  # at origination, for the same span

    @classmethod
    def of(cls, pd_12m: Array, pd_lifetime: Array, expected_lifetime: Array, life: np.ndarray) -> "Outlook":
        with np.errstate(divide="ignore"):
            now, then = (-np.expm1(np.log1p(-p) * 12 / life) for p in (pd_lifetime, expected_lifetime))
        return cls(pd_12m, now, then)

    @property
    def ratio(self) -> Array:
        return self.lifetime_pd / self.expected_pd


class Rule(NamedTuple):
    reason: str
    stage: int
    test: str
    value: Array
    threshold: Array | float
    applies: Flags


class Stages(NamedTuple):
    stage: NDArray[np.int8]
    reason: NDArray[np.object_]
    by_rules: NDArray[np.int8]  # whatever the tape's own stage says


def staging_rules(frame: pd.DataFrame, outlook: Outlook, settings: Settings) -> list[Rule]:
    staging, in_default = settings.staging, frame[STATE].to_numpy() == 1
    behind, forborne = feature(frame, "payments_behind"), feature(frame, "forborne")
    cured_for = np.where(
        ~in_default & (feature(frame, "state_spell_number") > 1), feature(frame, "months_in_state"), np.nan
    )
    limit = settings.ecl.stage_2_multiple * feature(frame, "origination_pd")
    rules = [
        Rule("in_default", 3, "It is in default", in_default * 1.0, 1, in_default),
        Rule("in_arrears", 2, "It is a payment or 30 days behind", behind, 1, behind >= 1),
        Rule("forborne", 2, "It is forborne", forborne, 1, forborne == 1),
        Rule(
            "probation",
            2,
            "It cured within staging.probation_months",
            cured_for,
            staging.probation_months,
            cured_for <= staging.probation_months,
        ),
        Rule(
            "origination_pd",
            2,
            "Its 12-month PD is above ecl.stage_2_multiple times origination_pd",
            outlook.pd_12m,
            limit,
            outlook.pd_12m > limit,
        ),
    ]
    if staging.rule == "lifetime_pd":
        limit = np.maximum(staging.ratio * outlook.expected_pd, outlook.expected_pd + staging.difference)
        test = "Its annualised lifetime PD exceeds the one expected by staging.ratio and staging.difference"
        rules.append(Rule("lifetime_pd", 2, test, outlook.lifetime_pd, limit, outlook.lifetime_pd > limit))
    return rules


def stage_loans(frame: pd.DataFrame, outlook: Outlook, settings: Settings) -> Stages:
    rules, own = staging_rules(frame, outlook, settings), feature(frame, "stage")
    first = np.select([rule.applies for rule in rules], range(len(rules)), len(rules))
    by_rules = np.array([*(rule.stage for rule in rules), 1], np.int8)[first]
    reasons = np.array([*(rule.reason for rule in rules), NO_RULE, GIVEN], object)
    given = ~np.isnan(own)
    return Stages(
        np.where(given, own, by_rules).astype(np.int8), reasons[np.where(given, -1, first)], by_rules
    )
