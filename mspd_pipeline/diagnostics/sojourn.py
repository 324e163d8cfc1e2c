"""Time spent in a state, against the geometric distribution that a Markov chain implies."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtrc

from mspd_pipeline.diagnostics.comparison import ratio
from mspd_pipeline.domain.states import TRANSITIONS, cell

_LEAST_EXPECTED = 5


def sojourn_tables(counts: NDArray[np.float64]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The distributions and their tests, from transition counts shaped (months in state - 1, 2, 4).

    `expected` applies the chain's constant rate to the spells still at risk, so unlike the plain
    geometric share it allows for spells that the panel cuts short.
    """
    distributions, tests = [], []
    for transition in (name for name in TRANSITIONS if name[0] != name[1]):
        start, end = cell(transition)
        at_risk, count = counts[:, start].sum(axis=-1), counts[:, start, end]
        months = np.arange(1, len(counts) + 1)
        rate, stay = (float(ratio(counts[:, start, to].sum(), at_risk.sum())) for to in (end, start))
        names = {"from_state": transition[0], "to_state": transition[1]}
        table = pd.DataFrame(
            {
                **names,
                "months": months,
                "at_risk": at_risk.astype(int),
                "count": count.astype(int),
                "expected": at_risk * rate,
                "share": ratio(count, count.sum()),
                "geometric_share": (1 - stay) * stay ** (months - 1),
            }
        )
        distributions.append(table[at_risk > 0])
        statistic, df = _constant_rate_test(at_risk, count, rate)
        tests.append(
            {
                **names,
                "spells": int(count.sum()),
                "mean_months": float(ratio(count @ months, count.sum())),
                "expected_mean_months": float(ratio(at_risk * rate @ months, count.sum())),
                "statistic": statistic,
                "df": df,
                "p_value": chdtrc(df, statistic) if df else np.nan,
            }
        )
    return pd.concat(distributions, ignore_index=True), pd.DataFrame(tests)


def _constant_rate_test(
    at_risk: NDArray[np.float64], count: NDArray[np.float64], rate: float
) -> tuple[float, int]:
    """Pearson's chi-square, on runs of months that each expect at least five exits."""
    groups, open_group = [], np.zeros(2)
    for month in np.column_stack([at_risk, count]):
        open_group = open_group + month
        if open_group[0] * min(rate, 1 - rate) >= _LEAST_EXPECTED:
            groups.append(open_group)
            open_group = np.zeros(2)
    if len(groups) < 2:
        return np.nan, 0
    groups[-1] = groups[-1] + open_group
    spells, exits = np.array(groups).T
    return float(((exits - spells * rate) ** 2 / (spells * rate * (1 - rate))).sum()), len(groups) - 1
