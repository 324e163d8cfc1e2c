"""What each of a loan's drivers adds to its log-odds of default, or of cure if it is in default."""

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.model.features import months_left
from mspd_pipeline.forecast.model.form import INTERCEPT, Column, Form
from mspd_pipeline.forecast.model.landmark import Landmark
from mspd_pipeline.forecast.model.roll_rates import CROSSING

_MONTHS = 12
ARREARS = "payments behind"


def contributions(model: Landmark, frame: pd.DataFrame, macro: np.ndarray) -> pd.DataFrame:
    """One column a driver: its mean over 12 months, against an average loan that was never late.

    `macro` holds the economy's drivers by month ahead.
    """
    form, h = model.form, np.tile(np.arange(_MONTHS), len(frame))
    rows = frame.take(np.repeat(np.arange(len(frame)), _MONTHS))
    parts = model.coefficients[CROSSING, :, None] * form.matrix(model.columns, rows, h, macro[:, h])
    names = [_name(form, column, set(form.arrears(frame))) for column in model.columns]
    table = pd.DataFrame(parts, names).groupby(level=0, sort=False).sum().T.drop(columns=INTERCEPT)
    if rates := model.roll_rates:
        clean = rates.log_odds(0 * h + (form.state == "D") * form.default_after, months_left(rows), h)
        table[ARREARS] = table.get(ARREARS, 0) + (rates.for_loans(rows, h) - clean)[CROSSING]
    return table.groupby(np.arange(len(h)) // _MONTHS).mean().set_axis(frame.index)


def _name(form: Form, column: Column, arrears: set[str]) -> str:
    if column.kind == "economy":
        return "economy"
    if column.kind == "clock":
        return "age and term"
    if column.kind == "input":
        driver = form.bends.get(column.driver, column.driver)
        return next(block.column for block in form.loan.blocks if driver in block.names)
    return ARREARS if column.driver in arrears else column.driver
