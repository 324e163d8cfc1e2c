"""Simulated rows for tests of the multinomial logit."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import softmax

from mspd_pipeline.models.multinomial.held_rows import hold
from mspd_pipeline.models.multinomial.logit import fit_rows
from mspd_pipeline.models.rows import Chunk

OUTCOMES = ("P", "D", "S", "W")


def draw(linear, random):
    """One outcome per column of log-odds."""
    return (
        (random.random(linear.shape[1]) > softmax(linear, axis=0).cumsum(axis=0)[:-1])
        .sum(axis=0)
        .astype(np.int8)
    )


def common_events(rows, seed=0):
    random = np.random.default_rng(seed)
    x = np.vstack([np.ones(rows), random.normal(size=(3, rows))])
    return Chunk(x, draw(random.normal(scale=0.6, size=(4, 4)) @ x, random))


def rare_events(rows, seed=0):
    """Columns: 1, two numbers, behind, a rare flag. Default needs behind; write-off needs no flag."""
    random = np.random.default_rng(seed)
    score, skewed = random.normal(size=rows), random.exponential(size=rows)
    behind, flag = random.random(rows) < 0.03, random.random(rows) < 0.002
    default = np.where(behind, 0.5 * score - 1, -np.inf)
    write_off = np.where(flag, -np.inf, behind - 6.5)
    linear = np.vstack([np.zeros(rows), default, 0.3 * skewed + 2 * flag - 4.5, write_off])
    return Chunk(np.vstack([np.ones(rows), score, skewed, behind, flag]), draw(linear, random))


def take(chunk, rows):
    return Chunk(chunk.x[:, rows], chunk.outcome[rows], None if chunk.weight is None else chunk.weight[rows])


def without(chunk, column):
    return chunk._replace(x=np.delete(chunk.x, column, axis=0))


def split(chunk, parts):
    return [take(chunk, rows) for rows in np.array_split(np.arange(len(chunk.outcome)), parts)]


def held(chunk, parts=1):
    return hold([partial(list, [part]) for part in split(chunk, parts)])


def fit(chunk, parts=1):
    with held(chunk, parts) as rows:
        return fit_rows(rows, OUTCOMES)


def arithmetic_frame():
    """The rows that the R code in test_multinomial.py makes."""
    i = np.arange(1, 901)
    x, margin, method, chance = ((i * i * a + i * 7) % 1009 / 1009 for a in (37, 101, 211, 389))
    x, margin, method = 4 * x - 2, margin**2, np.array(["a", "b", "c"])[(3 * method).astype(int)]
    odds = np.vstack(
        [np.ones(900), np.exp(-1 + 0.8 * x + (method == "b")), np.exp(-0.5 + np.sin(5 * margin))]
    )
    y = np.array(["P", "D", "S"])[(chance > odds.cumsum(axis=0) / odds.sum(axis=0)).sum(axis=0)]
    return pd.DataFrame({"x": x, "margin": margin, "method": method, "y": y})
