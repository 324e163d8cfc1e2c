"""A loan's record of arrears and defaults, and the records that it would have at other times."""

import numpy as np
import pandas as pd

from mspd_pipeline.portfolio.loan_frames import STATE

_UP_TO_DATE = {
    STATE: 0,
    "payments_behind": 0,
    "delinquency": "0",
    "arrears": 0.0,
    "days_past_due": 0,
    "delinquency_sd_6": 0.0,
    "arrears_direction": "milling",
    "months_since_breach": np.nan,
    "months_in_state": 1,
}
_NO_RECORD = _UP_TO_DATE | {
    "delinquency_sd_9": 0.0,
    "delinquency_changes": 0,
    "rolls_24": 0,
    "arrears_direction": "missing",
    "months_at_delinquency": 1,
    "state_spell_number": 1,
    "months_seen": 1,
}
RECORD = tuple(name for name in _NO_RECORD if name != "months_seen")


def with_no_record(frame: pd.DataFrame) -> pd.DataFrame:
    """The loans as if first seen in this month, and up to date."""
    return overwritten(frame, _NO_RECORD)


def just_cured(frame: pd.DataFrame, probation_months: int) -> pd.DataFrame:
    """Defaulted loans as they would be in the month of their cure."""
    behind = frame["_payments_behind"] > 0
    steady = np.where(behind, 1, frame["_months_at_delinquency"])
    record = {
        "state_spell_number": frame["_state_spell_number"] + 1,
        "delinquency_changes": frame["_delinquency_changes"] + behind,
        "months_at_delinquency": np.maximum(steady, probation_months + 1),
    }
    return overwritten(frame, _UP_TO_DATE | record)


def overwritten(frame: pd.DataFrame, values: dict[str, object]) -> pd.DataFrame:
    """A name may stand in the frame as a model's input, as a feature, or as both."""
    return frame.assign(
        **{column: value for name, value in values.items() for column in columns_of(frame, name)}
    )


def columns_of(frame: pd.DataFrame, name: str) -> list[str]:
    return [column for column in (name, f"_{name}") if column in frame]
