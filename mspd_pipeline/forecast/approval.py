"""A portfolio's forecast models: fitted, checked, and read back as they are in force."""

import json
from typing import Any

import numpy as np
import pandas as pd

from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.forecast.fitting.choosing import Tried, choose_models, vet_stored
from mspd_pipeline.forecast.fitting.columns import FULL
from mspd_pipeline.forecast.fitting.experience import Past
from mspd_pipeline.forecast.fitting.vetting import Check
from mspd_pipeline.forecast.flags import macro_effects
from mspd_pipeline.forecast.model.format_1 import read_landmark
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.models.multinomial.pair import outcomes
from mspd_pipeline.portfolio.features import read_monthly, transition_counts
from mspd_pipeline.portfolio.fitting.development import sample_frames
from mspd_pipeline.portfolio.view import Portfolio

_STAND_INS = "stand_ins.json"
_FEW_DEFAULTS = 100
_NAMES = {"P": "forecast model", "D": "model of cures and write-offs"}


def past_of(portfolio: Portfolio) -> Past:
    counts, first = transition_counts(portfolio).sum(axis=0), portfolio.data.first_month
    frames, monthly = sample_frames(portfolio), read_monthly(portfolio)
    return Past(frames, monthly, counts, first, portfolio.book.catalogue, portfolio.settings)


def fit_forecast_models(portfolio: Portfolio) -> dict[str, Landmark]:
    past = past_of(portfolio)
    chosen = choose_models(past, portfolio.workers)
    models, defaults = chosen.models, past.counts[:, 0, [1, 3]].sum()
    portfolio.save_model("forecast", {state: model.to_json() for state, model in models.items()})
    portfolio.save("forecast_coefficients", pd.concat(map(_coefficients, models.values())))
    portfolio.keep("checks", _checks_table(chosen.tried))
    if "P" not in models:
        portfolio.note("No loan was ever performing, so there is no PD to forecast.", "not_evaluated")
        return models
    portfolio.save("macro_effects", macro_effects(models["P"]))
    if defaults < _FEW_DEFAULTS:
        portfolio.note(f"The forecast rests on only {defaults:.0f} defaults.", "attention")
    return models


def _coefficients(model: Landmark) -> pd.DataFrame:
    exits = outcomes(LIVE_STATES.index(model.form.state))[1:]
    levels = {"from_state": [model.form.state], "to_state": exits, "column": list(map(str, model.columns))}
    table = pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(index=False)
    return table.assign(estimate=model.coefficients.ravel(), std_error=np.sqrt(np.diag(model.covariance)))


def _checks_table(tried: list[Tried]) -> pd.DataFrame:
    rows = [(each.state, each.form, each.used, *check) for each in tried for check in each.checks]
    return pd.DataFrame(rows, columns=["from_state", "form", "used", *Check._fields])


def fitted_without_checks(portfolio: Portfolio) -> bool:
    """As the models of format 1 were."""
    return portfolio.file("forecast_models", "checks.parquet") is None


def check_forecast_models(portfolio: Portfolio) -> list[str]:
    """Publish the checks, running them if the fit did not. Returns what a reader must be warned of."""
    if unchecked := fitted_without_checks(portfolio):
        chosen = vet_stored(_approved(portfolio), past_of(portfolio), portfolio.workers)
        stand_ins = {state: model.to_json() for state, model in chosen.models.items()}
        (portfolio.out / _STAND_INS).write_text(json.dumps(stand_ins), encoding="utf-8")
    checks = _checks_table(chosen.tried) if unchecked else portfolio.read("forecast_models", "checks")
    portfolio.save("forecast_checks", checks)
    rows = [_status(str(state), own, unchecked) for state, own in checks.groupby("from_state", sort=False)]
    status = pd.DataFrame(rows, columns=["from_state", "form", "status", "needs_refit", "text"])
    portfolio.save("forecast_status", status)
    return status.loc[status["status"] == "attention", "text"].tolist()


def _status(state: str, checks: pd.DataFrame, stored: bool) -> tuple[str, str, str, bool, str]:
    def first_failure(rows: pd.DataFrame) -> str:
        failed = rows.loc[~rows["passed"], list(Check._fields)]
        return str(Check(*failed.iloc[0])) if len(failed) else ""

    used = checks[checks["used"]]
    form, name, fails = used["form"].iloc[0], _NAMES[state], first_failure(used)
    gave_way = (
        first_failure(checks[checks["form"] == checks["form"].iloc[0]]) if not checks["used"].iloc[0] else ""
    )
    if not gave_way and not fails:
        found = "passed its checks against the book" if state == "P" else "converged, which is its only check"
        return state, form, "passed", False, f"The {name} {found}."
    sentences = []
    if gave_way and stored:
        sentences.append(
            f"The approved {name} needs a refit: {gave_way}. Until `mspd refresh --refit`, {form} stand in."
        )
    elif gave_way:
        sentences.append(
            f'The {FULL} {name} failed its checks: {gave_way}. The simpler form "{form}" is used.'
        )
    if fails:
        remedy = "It needs a refit." if stored and not gave_way else "No other form does better."
        sentences.append(f"The {name} in use fails a check: {fails}. {remedy}")
    return state, form, "attention", stored, " ".join(sentences)


def _approved(portfolio: Portfolio) -> dict[str, Landmark]:
    return _read(portfolio.read_model("forecast_models", "forecast"))


def _read(stored: dict[str, Any]) -> dict[str, Landmark]:
    return {state: read_landmark(model) for state, model in stored.items()}


def read_landmarks(portfolio: Portfolio) -> dict[str, Landmark]:
    """The approved models, but for any that failed its checks after it was approved."""
    checked = "forecast_checks" in portfolio.manifest.assets
    stand_ins = portfolio.file("forecast_checks", _STAND_INS) if checked else None
    return _approved(portfolio) | (_read(json.loads(stand_ins.read_bytes())) if stand_ins else {})
