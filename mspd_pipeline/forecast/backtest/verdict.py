"""What a backtest says of the forecast model, in a status and a sentence."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.backtest.rivals import MONTHS, ROLL_RATES, SCORECARD, TREES
from mspd_pipeline.forecast.fitting.vetting import ARREARS_LIMIT
from mspd_pipeline.forecast.forecaster import FORECAST_MODEL

_NAMES = {ROLL_RATES: "roll rates", SCORECARD: "a scorecard", TREES: "boosted trees"}
_FEWEST_DEFAULTS = 20
_OVERALL_LIMIT = 1.15  # tighter than the check before publishing, as it only warns


class Verdict(NamedTuple):
    cutoff: str
    status: str  # passed, attention or not_evaluated
    text: str
    defaults: int = 0
    actual_over_expected: float = np.nan
    low: float = np.nan
    high: float = np.nan
    brier_rank: int = 0  # among the forecast model and its rivals
    models: int = 0


def not_run(why: str, cutoff: str = "") -> Verdict:
    return Verdict(cutoff, "not_evaluated", f"The forecast model was not backtested: {why}.")


def verdict_on(cutoff: str, results: pd.DataFrame) -> Verdict:
    """It needs attention where a ratio is outside its limit, and its interval leaves out 1."""
    if results.empty:
        return not_run(f"no loan was performing at {cutoff}", cutoff)
    rows = results[
        (results["path"] == "realised") & (results["horizon"] == MONTHS) & (results["by"] != "pd_band")
    ]
    overall = rows[rows["by"] == "overall"].set_index("model")
    ours, groups = overall.loc[FORECAST_MODEL], rows[rows["model"] == FORECAST_MODEL]
    limit, ratio = (
        np.where(groups["by"] == "overall", _OVERALL_LIMIT, ARREARS_LIMIT),
        groups["actual_over_expected"],
    )
    missed = groups[((ratio > limit) & (groups["low"] > 1)) | ((ratio < 1 / limit) & (groups["high"] < 1))]
    rivals = overall.loc[overall.index.isin(_NAMES), "brier"]
    better = [_NAMES[name] for name in rivals.index[rivals < ours["brier"]]]

    sentences = [
        f"Fitted on data to {cutoff}, the forecast model expected {ours['expected']:.2%} of performing "
        f"loans to default in a year, and {ours['actual']:.2%} did: actual over expected is "
        f"{ours['actual_over_expected']:.2f} ({ours['low']:.2f} to {ours['high']:.2f})."
    ]
    for row in missed.head(1).itertuples():
        loans = (
            "" if row.by == "overall" else f" for loans {row.group} behind, at {row.actual_over_expected:.2f}"
        )
        sentences.append(f"Its PD was too {'low' if row.actual_over_expected > 1 else 'high'}{loans}.")
    few = max(ours["defaults"], ours["expected"] * ours["loans"]) < _FEWEST_DEFAULTS or np.isnan(
        ours["actual"]
    )
    if few:
        sentences.append(f"With {ours['defaults']} defaults, the test is weak.")
    elif better:
        sentences.append(f"In Brier score it trailed {_listed(better)}.")
    else:
        sentences.append(f"In Brier score it beat {_listed([_NAMES[name] for name in rivals.index])}.")
    status = "attention" if len(missed) else "not_evaluated" if few else "passed"
    figures = ours[["defaults", "actual_over_expected", "low", "high"]].to_dict()
    ranks = {"brier_rank": len(better) + 1, "models": len(rivals) + 1}
    return Verdict(cutoff, status, " ".join(sentences), **figures, **ranks)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
