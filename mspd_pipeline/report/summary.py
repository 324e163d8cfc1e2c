"""What needs attention, what could not be evaluated and what passed: the rules and the run's notes."""

from typing import NamedTuple, get_args

from mspd_pipeline.report.published import Published
from mspd_pipeline.report.rules import RULES
from mspd_pipeline.report.rules.cases import Case, Status

# The name and section under which each asset's notes appear.
_TOPICS = {
    "book_summary": ("Data", "data"),
    "macro_series": ("Macro data", "data"),
    "markov_chain": ("Transitions", "matrix"),
    "model_terms": ("Model terms", "terms"),
    "beta_models": ("Beta regression", "beta"),
    "mlr_models": ("One-month logit", "mlr"),
    "forecast_models": ("Forecast model", "checks"),
    "scenarios": ("Scenarios", "forecast"),
    "loan_forecasts": ("Provision", "forecast"),
    "forecast_intervals": ("Provision", "forecast"),
    "reconciliation": ("Reconciliation", "reconciliation"),
    "backtest": ("Backtest", "backtest"),
    "monitoring": ("Monitoring", "monitoring"),
}
_ELSEWHERE = ("Run", "lineage")


class Entry(NamedTuple):
    status: Status
    name: str
    section: str
    result: str
    threshold: str  # empty for a note


class Note(NamedTuple):
    level: str
    name: str
    section: str
    text: str


def notes(published: Published) -> list[Note]:
    return [Note(row.level, *_TOPICS.get(row.asset, _ELSEWHERE), row.note) for row in published.rows("notes")]


def summarise(published: Published) -> list[Entry]:
    """Attention first. A rule has an entry for each status that any of its cases has."""
    judged = [(rule, list(rule.cases(published)) or [Case("not_evaluated", rule.absent)]) for rule in RULES]
    noted, entries = notes(published), []
    for status in get_args(Status):
        entries += [Entry(status, n.name, n.section, n.text, "") for n in noted if n.level == status]
        for rule, cases in judged:
            if words := [case.words for case in cases if case.status == status]:
                between = " " if words[0].endswith(".") else "; "
                entries.append(Entry(status, rule.name, rule.section, between.join(words), rule.threshold))
    return entries
