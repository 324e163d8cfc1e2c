"""What each column of an asset's main table means. A name means the same in every table."""

from contextlib import suppress

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.inputs import RATES, Catalogue
from mspd_pipeline.portfolio.book import EXTRA

_LOANS = {
    "loan_id": "The loan's id, as text",
    "loan_key": "The hash of the id that the sample is drawn by",
    "bucket": "A hash of the id, which gives the loan's shard",
    "month": "The month: YYYY-MM in results, and a running number in the store",
    "split": "train or validation; null for a loan outside the sample",
    "state": "P performing, D in default, S settled or W written off",
    "previous_state": "The state a month earlier",
    "closure": "How the loan ended, on its closing row",
    "payments_in_arrears": "Instalments overdue, as delivered",
    "days_past_due": "Days since the oldest unpaid instalment fell due",
    "default_flag": "The lender's own mark of default",
    "payments_behind": "Instalments overdue, by the worst of the measures delivered",
    "months_since_breach": "Months since the loan last passed the default threshold",
    "months_seen": "Months of the loan in the panel so far",
    "origination_month": "The month in which the loan was made",
    "term": "A loan's length in months or, in a model's table, a term of the model",
    "instalment": "The payment due each month",
    "principal": "The amount lent",
    "balance": "The amount owed",
    "arrears": "The amount overdue",
    "interest_rate": "The yearly rate, as a fraction",
    "effective_rate": "The yearly rate that losses are discounted at",
    "repayment": "annuity, interest_only, straight_line or revolving",
    "limit": "A revolving account's limit",
    "forborne": "Whether the loan is in forbearance",
    "origination_pd": "The 12-month PD when the loan was made",
    "lgd": "Loss given default, as a share of the exposure",
    "stage": "The IFRS 9 stage: 1, 2 or 3",
}
_FORECASTS = {
    "scenario": "The macro scenario; weighted is their mean",
    "weight": "The scenario's probability",
    "series": "The macro series",
    "horizon": "Months ahead",
    "pd": "Probability of default",
    "cure": "Probability of a cure",
    "settlement": "Probability of settlement",
    "write_off": "Probability of a write-off",
    "ecl": "Expected credit loss, discounted",
    "in_default": "The share of the cohort in default",
    "marginal_pd": "Probability of default in this month",
    "cumulative_pd": "Probability of default by this month",
    "cohort": "The month that the curve starts from",
    "cutoff": "The last month that the backtest's models saw",
    "path": "The economy assumed: as realised, or the default path",
}
_STATISTICS = {
    "model": "The model that the row is about",
    "from_state": "The state at the start of the month",
    "to_state": "The state a month later",
    "transition": "The two states of the move",
    "at_risk": "Loans in the starting state",
    "count": "How many were seen",
    "events": "Moves of this kind",
    "probability": "The monthly probability of the move",
    "actual": "As observed",
    "expected": "As the model expects",
    "markov": "The Markov chain's rate",
    "beta": "The beta regression's rate",
    "mlr": "The multinomial logit's rate",
    "out_of_time": "Whether the month came after the fit",
    "ad": "Average discrepancy: the mean absolute gap between actual and expected rates",
    "improvement": "The share by which AD is below the Markov chain's",
    "noise_floor": "The AD that sampling noise alone would give",
    "estimate": "The fitted coefficient",
    "std_error": "Its standard error",
    "z": "The estimate over its standard error",
    "p_value": "The test's p-value",
    "auc": "Area under the ROC curve",
    "low": "The lower end of the interval",
    "high": "The upper end of the interval",
    "check": "The check that the measure belongs to",
    "measure": "What is measured",
    "threshold": "The value at which the check warns",
    "status": "Whether the check passed",
}
_BOOK = {
    "kind": "What the file holds",
    "file": "The file's name",
    "sha256": "The hash of the file as delivered",
    "first_month": "The earliest month",
    "last_month": "The latest month",
    "model_version": "The number of the fit",
    "months": "The months covered, or their number",
    "rows": "The number of rows",
    "loans": "The number of loans",
}
_MEANINGS = _LOANS | _FORECASTS | _STATISTICS | _BOOK
_ENDINGS = {
    "_12m": "within 12 months",
    "_24m": "within 24 months",
    "_36m": "within 36 months",
    "_lifetime": "within the loan's life",
    "_low": "at the lower end of its interval",
    "_high": "at the upper end of its interval",
    "_1m_ago": "a month earlier",
    "_6m_ago": "six months earlier",
}


def meaning(column: str, catalogue: Catalogue) -> str | None:
    name = column.removeprefix(EXTRA).removeprefix("_")
    if name in catalogue.extras:
        return "A column of the user's own, as delivered"
    if name in _MEANINGS:
        return _MEANINGS[name]
    if name in RATES:
        return f"The sample's {'→'.join(RATES[name])} rate"
    with suppress(InputError):
        return catalogue.find(name).meaning
    for ending, words in _ENDINGS.items():
        if name.endswith(ending) and (stem := meaning(name.removesuffix(ending), catalogue)):
            return f"{stem}, {words}"
    if name.startswith("first_") and (stem := meaning(name.removeprefix("first_"), catalogue)):
        return f"{stem}, in the loan's first month"
    return None
