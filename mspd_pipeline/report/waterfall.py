"""The allowance's movement over all stages, as the steps of a waterfall."""

from typing import NamedTuple

import pandas as pd

from mspd_pipeline.provisions.movement import CAUSES

_SHORT_NAMES = CAUSES | {"correction": "Corrections", "left_book": "Loans that vanished"}
_HALF_A_CENT = 0.005


class Step(NamedTuple):
    cause: str
    name: str
    ecl: float


class Waterfall(NamedTuple):
    opening_month: str
    opening: float
    steps: list[Step]  # those that moved it, in order
    closing: float

    @classmethod
    def of(cls, movement: pd.DataFrame) -> "Waterfall | None":
        """None on a first run, or without an ECL."""
        if movement.empty or movement["ecl"].isna().all():
            return None
        ecl = movement.groupby("cause", sort=False)["ecl"].sum()
        causes = ecl.drop(["opening", "closing"])
        steps = [Step(c, _SHORT_NAMES[c], x) for c, x in causes.items() if abs(x) >= _HALF_A_CENT]
        return cls(movement["opening_month"].iloc[0], ecl["opening"], steps, ecl["closing"])
