"""The study's finding in sentences: which of its three models fits best, and by how much."""

from collections.abc import Iterator

import pandas as pd

from mspd_pipeline.domain.states import TRANSITIONS
from mspd_pipeline.report.formats import MODEL_PHRASES, counted, fixed, listed, percent, rate
from mspd_pipeline.report.published import FEW_EVENTS, FILLED_IN, Published

_DEFAULTS = "P→D"
_CHALLENGERS = ("mlr", "beta")
_WITHIN_NOISE = 1.05


def finding(published: Published) -> list[str]:
    """Paragraphs, the verdict first."""
    parts = (*_defaults(published), _all_transitions(published))
    return [paragraph for part in parts if (paragraph := " ".join(part))]


def mean_improvements(published: Published) -> dict[str, float]:
    """Each model's gain on the Markov chain, as a plain mean over the transitions that occur."""
    table = published.table("discrepancy")
    if table.empty:
        return {}
    return table[table["events"] > 0].groupby("model")["improvement"].mean().dropna().to_dict()


def _gain(improvement: float) -> str:
    return f"{percent(1)(abs(improvement))} {'lower' if improvement >= 0 else 'higher'}"


def _defaults(published: Published) -> list[list[str]]:
    rows = {row.model: row for row in published.rows("discrepancy", transition=_DEFAULTS)}
    if not rows or not all(row.events and pd.notna(row.improvement) for row in rows.values()):
        return [["The models cannot be compared on defaults (P→D): the validation set has none to measure."]]
    best, *others = sorted(rows.values(), key=lambda row: row.ad)
    name = MODEL_PHRASES[best.model]
    sizes = (
        f"The one-month logit's average discrepancy (AD) from the actual monthly P→D rate is "
        f"{_gain(rows['mlr'].improvement)} than the Markov chain's, "
        f"and beta regression's is {_gain(rows['beta'].improvement)}."
    )
    if best.events < FEW_EVENTS:
        verdict = f"The validation set has too few defaults ({best.events}) to tell the models apart."
        return [[verdict], [f"On those few, {name} comes closest.", sizes]]

    clear = [other.model for other in others if _beyond_interval(published, best.model, other.model)]
    unclear = [MODEL_PHRASES[other.model] for other in others if other.model not in clear]
    verdict = f"On the validation set, {name} tracks defaults (P→D) best"
    if not unclear:
        verdict += ", and its lead over both other models is beyond the 95% intervals."
    elif clear:
        verdict += (
            f". Its lead over {MODEL_PHRASES[clear[0]]} is beyond the 95% interval, "
            f"but that over {unclear[0]} could be chance."
        )
    else:
        verdict += f", but its lead over {listed(unclear)} could be chance."
    return [[verdict], [sizes, *_noise_floor(best.ad, best.noise_floor)]]


def _beyond_interval(published: Published, better: str, worse: str) -> bool:
    gaps = published.rows("discrepancy_differences", transition=_DEFAULTS)
    return any(
        ((gap.model, gap.against) == (better, worse) and gap.high < 0)
        or ((gap.model, gap.against) == (worse, better) and gap.low > 0)
        for gap in gaps
    )


def _noise_floor(ad: float, floor: float) -> Iterator[str]:
    if not floor > 0:
        return
    yield (
        f"The best AD is {rate(ad)}, or {fixed(2)(ad / floor)} times the noise floor of {rate(floor)} "
        "that sampling alone would give a perfect model."
    )
    if ad > floor * _WITHIN_NOISE:
        yield f"A perfect model would be expected to cut it by {percent(0)(1 - floor / ad)}."
    else:
        yield "No model can be expected to do much better on this many loans."


def _all_transitions(published: Published) -> Iterator[str]:
    means = mean_improvements(published)
    if not set(_CHALLENGERS) <= set(means):
        return
    rows = [row for row in published.rows("discrepancy") if row.events and pd.notna(row.improvement)]
    seen = [row.transition for row in rows if row.model == "mlr"]
    over = (
        "all eight transitions"
        if len(seen) == len(TRANSITIONS)
        else f"the {counted(len(seen), 'transition')} seen"
    )
    leader = MODEL_PHRASES[max(means, key=means.__getitem__)]
    yield (
        f"As a mean over {over}, the logit's AD is {_gain(means['mlr'])} than the Markov chain's and beta "
        f"regression's is {_gain(means['beta'])}, which puts {leader} first."
    )
    for model in _CHALLENGERS:
        if worse := [row.transition for row in rows if row.model == model and row.improvement < 0]:
            name = MODEL_PHRASES[model]
            yield f"{name[0].upper()}{name[1:]} is behind the chain on {listed(worse)}."
    if filled := [name for name in FILLED_IN if name in seen]:
        yield f"On {listed(filled)} the beta model is flattered: it uses that month's training rate."
    if thin := [name for name in seen if published.validation_events(name) < FEW_EVENTS]:
        yield f"The figures for {listed(thin)} rest on fewer than {FEW_EVENTS} events."
