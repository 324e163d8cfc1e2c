"""The frozen logits' scores of the months since the fit. Each is scored again only if its inputs change."""

import hashlib
import json

import numpy as np

from mspd_pipeline.diagnostics.scoring import Array, Scorer, both_states
from mspd_pipeline.portfolio.features import read_monthly
from mspd_pipeline.portfolio.fitting.study_models import read_logits
from mspd_pipeline.portfolio.loan_frames import loan_frames
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.fingerprints import version_of

_ASSET, _BANDS, _VERSIONS = "transition_rates", "bands.npy", "months.json"


def score_since_fit(portfolio: Portfolio, months: range) -> tuple[Array, float]:
    """The banded sums, with months as the second axis, and the error of the worst row that was scored now."""
    versions, stored, parts, error = _versions(portfolio, months), portfolio.manifest.stored(_ASSET), [], 0.0
    kept = 0
    if stored and _VERSIONS in stored.files:
        before = set(json.loads(portfolio.book.file(_ASSET, _VERSIONS).read_bytes()))
        kept = sum(version in before for version in versions)
        parts.append(np.load(portfolio.book.file(_ASSET, _BANDS))[:, :kept])
    if new := months[kept:]:
        features = portfolio.book.monthly("state_spell_features", range(new.start, new.stop + 1))
        frames = loan_frames(portfolio.book, features, read_monthly(portfolio))
        scores = portfolio.total(Scorer(read_logits(portfolio), new), frames)
        parts.append(both_states(scores.sums, "bands", 2))
        error = scores.error
    bands = np.concatenate(parts, axis=1)
    np.save(portfolio.out / _BANDS, bands)
    (portfolio.out / _VERSIONS).write_text(json.dumps(versions), encoding="utf-8")
    portfolio.facts["months_scored"] = len(months) - kept
    return bands, error


def _versions(portfolio: Portfolio, months: range) -> list[str]:
    """Each covers the models, the series up to its month, and the features up to the month after."""
    manifest, monthly = portfolio.manifest, read_monthly(portfolio)
    features, found = manifest.months("state_spell_features"), []
    chain = version_of([portfolio.graph[_ASSET].code_version, manifest.version("mlr_models"), [*monthly]])
    for month in months:
        series = hashlib.sha256(monthly.loc[:month].to_numpy(float).tobytes()).hexdigest()
        ends = [features[end].version for end in (month, month + 1) if end in features]
        found.append(chain := version_of([chain, month, series, ends]))
    return found
