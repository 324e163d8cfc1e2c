"""The report's parts and sections, in order. A section has a template of its name in templates/sections."""

from typing import NamedTuple


class Part(NamedTuple):
    title: str
    folded: bool
    sections: dict[str, str]  # the title of each


STUDY = Part(
    "The study's three models",
    False,
    {
        "discrepancy": "Which fits the monthly rates best",
        "rates": "Actual against expected",
        "curves": "PD term-structures",
    },
)
PROVISION_IN_DETAIL = Part(
    "The provision in detail",
    True,
    {
        "summary": "What needs attention, and what passed",
        "forecast": "PD and ECL by scenario and stage",
        "movement": "Why the allowance moved",
        "backtest": "Backtest of the forecast model",
        "checks": "Checks on the forecast model",
        "outcomes": "Earlier forecasts against what happened",
        "staging": "Staging: reasons and performance",
        "losses": "Exposure, repayment and LGD",
        "disclosures": "IFRS 7 tables",
        "reconciliation": "Reconciliation with the tape",
        "data": "The data, and the tape's odd rows",
        "monitoring": "Monitoring",
    },
)
STUDY_IN_DETAIL = Part(
    "The study in detail",
    True,
    {
        "study_summary": "What needs attention, and what passed",
        "matrix": "Transition matrix",
        "sample": "Sample and inputs",
        "markov": "Markov assumption",
        "beta": "Beta regression",
        "mlr": "One-month logit (MLR)",
        "terms": "Terms and their selection",
    },
)
RECORD = Part("The record", True, {"lineage": "Files, versions and settings", "signatures": "Sign-off"})
PARTS = (STUDY, PROVISION_IN_DETAIL, STUDY_IN_DETAIL, RECORD)


def is_of_the_study(section: str) -> bool:
    """Rather than of the provision, which the study's models play no part in."""
    return section in STUDY.sections or section in STUDY_IN_DETAIL.sections
