"""How well staging works: today's rules, applied to sampled loans in the last months of the model's data."""

import numpy as np
import pandas as pd

from mspd_pipeline.portfolio.loan_frames import KEY, MONTH
from mspd_pipeline.provisions.staging import Outlook, stage_loans
from mspd_pipeline.settings.tables import Settings

MONTHS_BEFORE = (1, 3, 6, 12)
MONTHS_FOLLOWED = 12
_FLIP_MONTHS = 3


def staging_performance(past: pd.DataFrame, settings: Settings, never_late: np.ndarray) -> pd.DataFrame:
    """`past` is `development_loans`' table. `never_late` counts those live loans, and those in stage 2."""
    outlook = Outlook(*(past[name].to_numpy(float) for name in Outlook._fields))
    staged = past.assign(raised=stage_loans(past, outlook, settings).stage >= 2)
    rows = []
    for months in MONTHS_BEFORE:
        before = staged.loc[staged["months_to_default"] == months, "raised"]
        rows.append(("defaults_in_stage_2", months, len(before), before.sum()))

    followed = staged[staged["followed"]].sort_values([KEY, MONTH])
    previous = followed.groupby(KEY)[[MONTH, "raised"]].shift()
    changes = followed[(followed[MONTH] == previous[MONTH] + 1) & (followed["raised"] != previous["raised"])]
    flips = changes[changes.groupby(KEY)[MONTH].diff() <= _FLIP_MONTHS]
    loans = followed[KEY].nunique()
    rows += [
        ("stage_changes", MONTHS_FOLLOWED, loans, changes[KEY].nunique()),
        ("flips", MONTHS_FOLLOWED, loans, flips[KEY].nunique()),
        ("never_late_in_stage_2", 0, never_late[0], never_late[1]),
    ]
    table = pd.DataFrame(rows, columns=["measure", "months", "loans", "count"])
    return table.assign(share=table["count"] / table["loans"].replace(0, np.nan))
