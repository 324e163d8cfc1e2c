"""The data that a model version is fitted on, and a profile of its inputs."""

import json
from functools import partial

import numpy as np
import pandas as pd

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.inputs import Catalogue
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.models import draws
from mspd_pipeline.models.monthly import at_months
from mspd_pipeline.models.terms.profiles import CategoryProfile, NumberProfile, Profile, merge, profile
from mspd_pipeline.portfolio.features import (
    read_monthly,
    transition_counts,
)
from mspd_pipeline.portfolio.loan_frames import KEY, MONTH, LoanFrames, leaving, loan_frames
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.settings.named_inputs import named_columns
from mspd_pipeline.store.manifest import MACRO_DELIVERY, PANEL_DELIVERY

_QUANTILE_ROWS = 500_000
_QUANTILES = {"p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9}


def freeze_development_data(portfolio: Portfolio) -> None:
    manifest, asset = portfolio.manifest, portfolio.graph["development_data"]
    if manifest.refit:
        data_assets = {ancestor.name for ancestor in asset.upstream}
        manifest.development = manifest.only(data_assets | {PANEL_DELIVERY, MACRO_DELIVERY})
        manifest.model_version = manifest.next_model_version
    counts = transition_counts(portfolio)
    if not counts[0].sum():
        raise InputError(
            "The training set has no loan with rows in two consecutive months, so there is nothing to fit. "
            "Supply more loans or months, or raise sample.loans."
        )
    portfolio.facts |= {
        "model_version": manifest.model_version,
        "first_month": month_label(portfolio.data.first_month),
        "last_month": month_label(portfolio.data.last_month),
        "training_transitions": int(counts[0].sum()),
        "validation_transitions": int(counts[1].sum()),
    }
    portfolio.save("model_version", pd.DataFrame([portfolio.facts]))
    (portfolio.out / "inputs.json").write_text(json.dumps(asset.inputs(manifest)), encoding="utf-8")


def sample_frames(portfolio: Portfolio) -> list[LoanFrames]:
    return loan_frames(
        portfolio.book, portfolio.book.monthly("state_spell_features"), read_monthly(portfolio)
    )


def loan_inputs(portfolio: Portfolio) -> list[str]:
    """The loan-level inputs that this book's models may use."""
    catalogue = portfolio.book.catalogue
    named = [name for name in named_columns(portfolio.settings) if not catalogue.find(name).monthly]
    return list(dict.fromkeys([*catalogue.names("delinquency"), *catalogue.names("loan"), *named]))


def summarise_inputs(portfolio: Portfolio) -> None:
    names, counts = loan_inputs(portfolio), transition_counts(portfolio)[0]
    shares = np.minimum(1, _QUANTILE_ROWS / np.maximum(counts.sum(axis=(0, 2)), 1))
    parts = portfolio.workers.map(partial(_profile_shard, names, shares), sample_frames(portfolio))
    moments, tallies = {}, []
    for start, state in enumerate(LIVE_STATES):
        for name in names:
            merged = merge([part[start][name] for part in parts])
            moments[f"{state}:{name}"] = {
                k: v for k, v in vars(merged).items() if not isinstance(v, np.ndarray)
            }
            if isinstance(merged, NumberProfile):
                tallies.append(
                    pd.DataFrame({"key": f"{state}:{name}", "value": merged.values, "count": merged.counts})
                )
    (portfolio.out / "profiles.json").write_text(json.dumps(moments), encoding="utf-8")
    portfolio.keep("tallies", pd.concat(tallies).astype({"key": "category"}))

    catalogue, months = portfolio.book.catalogue, range(portfolio.data.first_month, portfolio.data.last_month)
    series = at_months(
        read_monthly(portfolio), [*catalogue.names("portfolio"), *catalogue.names("macro")], months
    )
    described = [
        (state, name, merge([p[s][name] for p in parts]))
        for name in names
        for s, state in enumerate(LIVE_STATES)
    ]
    described += [("months", name, profile(series[name])) for name in series]
    _save_summaries(portfolio, catalogue, described)


def _profile_shard(names: list[str], shares: np.ndarray, frames: LoanFrames) -> list[dict[str, Profile]]:
    frame, profiles = frames.load(names, "split = 'train'"), []
    for start, share in enumerate(shares):
        rows = leaving(frame, start)
        tallied = draws.uniform(rows[KEY], rows[MONTH], draws.QUANTILES) < share
        profiles.append({name: profile(rows[name], tallied) for name in names})
    return profiles


def _save_summaries(
    portfolio: Portfolio, catalogue: Catalogue, described: list[tuple[str, str, Profile]]
) -> None:
    numbers, levels = [], []
    for over, name, column in described:
        if isinstance(column, CategoryProfile):
            total = sum(column.counts.values())
            levels += [(name, over, level, count, count / total) for level, count in column.counts.items()]
        elif column.present:
            quantiles = column.quantiles(list(_QUANTILES.values()))
            moments = (column.present, column.missing, column.mean, column.deviation)
            numbers.append(
                (name, catalogue.find(name).theme, over, *moments, column.minimum, *quantiles, column.maximum)
            )
    columns = ["input", "theme", "over", "rows", "missing", "mean", "sd", "minimum", *_QUANTILES, "maximum"]
    portfolio.save("input_summary", pd.DataFrame(numbers, columns=columns))
    portfolio.save("input_levels", pd.DataFrame(levels, columns=["input", "over", "level", "rows", "share"]))


def read_profiles(portfolio: Portfolio, state: str, names: list[str]) -> dict[str, Profile]:
    """The inputs' profiles over the training transitions from one state."""
    stored = json.loads((portfolio.path("input_summary") / "profiles.json").read_bytes())
    tallies, monthly = portfolio.read("input_summary", "tallies"), read_monthly(portfolio)
    at_risk = transition_counts(portfolio)[0, :, LIVE_STATES.index(state)].sum(axis=-1).astype(np.int64)
    profiles: dict[str, Profile] = {}
    for name in names:
        fields = stored.get(f"{state}:{name}")
        if fields is None:
            values = at_months(monthly, [name], np.arange(len(at_risk)) + portfolio.data.first_month)[
                name
            ].to_numpy()
            profiles[name] = _repeated(values, at_risk)
        elif "counts" in fields:
            profiles[name] = CategoryProfile(**fields)
        else:
            tally = tallies[tallies["key"] == f"{state}:{name}"]
            profiles[name] = NumberProfile(
                **fields, values=tally["value"].to_numpy(), counts=tally["count"].to_numpy()
            )
    return profiles


def _repeated(values: np.ndarray, times: np.ndarray) -> Profile:
    """The profile of a column that holds each of `values` so many times."""
    known = np.isfinite(values) & (times > 0)
    parts = [
        NumberProfile(int(n), 0, float(x), 0.0, float(x), float(x), np.array([x]), np.array([n]))
        for x, n in zip(values[known], times[known], strict=True)
    ]
    return merge([*parts, profile(pd.Series([], dtype=float))])
