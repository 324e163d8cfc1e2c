"""An invented economy that ends in 2021-12, and ways to deliver and read it."""

import numpy as np
import pandas as pd
import pytest

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.macro.history import read_macro
from mspd_pipeline.ingest.scenarios.outlook import outlook
from mspd_pipeline.ingest.scenarios.reader import read_scenarios
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline_tests.ingest.books import write

LAST = 2021 * 12 + 11
MONTHS = pd.period_range("2016-01", "2021-12", freq="M")
QUARTERS = pd.period_range("2022Q1", "2023Q4", freq="Q")


def economy():
    time = np.arange(len(MONTHS))
    return pd.DataFrame(
        {
            "month": MONTHS.astype(str),
            "policy_rate": np.round(0.013 - 0.012 * np.cos(time / 8), 4),
            "house_prices": np.round(150 + 1.2 * time + 3 * np.cos(time / 5), 1),
        }
    )


def ahead(**columns):
    return pd.DataFrame(
        {"quarter": QUARTERS.astype(str), "policy_rate": 0.024, "house_prices": 238.0} | columns
    )


def deliver(folder, contents, stem):
    """`contents` are tables or texts, in a list or by file name."""
    named = contents if isinstance(contents, dict) else {f"{stem}{n}.csv": c for n, c in enumerate(contents)}
    texts = {name: c.to_csv(index=False) if isinstance(c, pd.DataFrame) else c for name, c in named.items()}
    return [str(write(folder, text, name)) for name, text in texts.items()]


def history(folder, *contents, **macro):
    return read_macro(deliver(folder, contents, "macro"), Settings(macro=macro))


def scenarios(folder, contents, past, weights=None, last=LAST, **macro):
    settings = Settings(macro=macro, scenarios={"weights": weights or {}})
    reading = read_scenarios(deliver(folder, contents, "scenario"), settings, past, last + 1)
    return outlook(reading, past, settings, last)


def refusal(read, *arguments, **settings):
    with pytest.raises(InputError) as caught:
        read(*arguments, **settings)
    return str(caught.value)
