"""Small hand-made result tables."""

import pandas as pd

from mspd_pipeline.domain.states import TRANSITIONS
from mspd_pipeline.report.figures import FIGURES, draw_figure
from mspd_pipeline.report.published import Published


def published(**tables):
    return Published({name: pd.DataFrame(rows) for name, rows in tables.items()})


def move(transition, **columns):
    return {"from_state": transition[0], "to_state": transition[1], **columns}


def comparison(beta=0.0015, mlr=0.001, margin=0.0001, defaults=500, floor=0.0008):
    """The Markov chain's AD is 0.002 everywhere, and the other models match it except on P→D."""
    discrepancy, differences = [], []
    for name in TRANSITIONS:
        ad = dict.fromkeys(["markov", "beta", "mlr"], 0.002) | (
            {"beta": beta, "mlr": mlr} if name == "PD" else {}
        )
        shared = move(name, noise_floor=floor, events=defaults if name == "PD" else 1000)
        discrepancy += [shared | {"model": m, "ad": ad[m], "improvement": 1 - ad[m] / 0.002} for m in ad]
        for model, against in [("beta", "markov"), ("mlr", "markov"), ("mlr", "beta")]:
            gap = ad[model] - ad[against]
            interval = {"difference": gap, "low": gap - margin, "high": gap + margin}
            differences.append(move(name, model=model, against=against, **interval))
    return {"discrepancy": discrepancy, "discrepancy_differences": differences}


def forecast(**changes):
    total = {"scenario": "weighted", "loans": 100, "performing": 90, "pd_12m": 0.0123, "pd_lifetime": 0.1}
    return [total | {"balance": 1e6, "ecl": 25_000.0, "loans_without_ecl": 0} | changes]


def draw_figures(tables, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in FIGURES.items():
        if set(figure.tables) <= set(tables):
            own = [tables.get(table, pd.DataFrame()) for table in (*figure.tables, *figure.optional)]
            draw_figure(name, own, folder / f"{name}.png")
