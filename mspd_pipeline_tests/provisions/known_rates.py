"""A basis whose monthly hazards are set by hand, and loans to value on it."""

from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pandas as pd

from mspd_pipeline.forecast.forecaster import Forecaster
from mspd_pipeline.ingest.scenarios.outlook import WeightedScenario
from mspd_pipeline.provisions.allowance import LOAN_FEATURES, value_loans
from mspd_pipeline.provisions.basis import Approved, Basis
from mspd_pipeline.settings.tables import MAX_HORIZON, Settings

NOW = 200


@dataclass(frozen=True)
class KnownForecaster(Forecaster):
    """A hazard is a number, or a function of the loans, their future ages and the future `stress`."""

    hazards: dict = field(default_factory=dict)
    inputs = ("score",)
    missed_before_write_off = 1.0

    def blocks(self, state, frame, at_most=MAX_HORIZON):
        if state not in self.hazards or frame.empty:
            return
        horizons = np.minimum(self.horizons(state, frame), at_most)
        ahead, by_path = np.arange(horizons.max()), []
        ages, open_ = frame["_age"].to_numpy()[:, None] + ahead, ahead < horizons[:, None]
        for path in self.paths:
            stress = path.monthly["stress"].loc[self.month + 1 + ahead].to_numpy()
            rates = np.array(
                [open_ * (h(frame, ages, stress) if callable(h) else h) for h in self.hazards[state]]
            )
            stays = 1 - rates.sum(axis=0)
            by_path.append(rates * np.cumprod(stays, axis=1) / stays)
        weighted = np.tensordot([path.weight for path in self.paths], by_path, 1)
        yield np.arange(len(frame)), np.array([*by_path, weighted])

    def cohort_blocks(self, frame, cohorts):
        for own, cohort in cohorts:
            for loans, marginal in own.blocks("P", frame.iloc[cohort]):
                yield own.month, (cohort[loans], marginal)


@dataclass(frozen=True)
class KnownBasis(Basis):
    hazards: dict = field(default_factory=dict)

    @cached_property
    def forecaster(self):
        return KnownForecaster(**vars(super().forecaster), hazards=self.hazards)


def basis(P=None, D=None, stress=None, fresh=None, growth=0.0, write_offs=100, **settings):
    """`stress` gives each of some equally likely scenarios its level."""
    hazards, stress = (
        {state: rates for state, rates in (("P", P), ("D", D)) if rates},
        stress or {"base": 0.0},
    )
    models = {state: SimpleNamespace(form=SimpleNamespace(probation=6)) for state in hazards}
    fresh = loans(state=1) if fresh is None else fresh
    approved = Approved("1", models, {"stress": 0.0}, fresh, growth, write_offs)
    scenarios = [WeightedScenario(name, 1 / len(stress), {"stress": [x] * 600}) for name, x in stress.items()]
    macro, settings = pd.DataFrame({"stress": 0.0}, range(NOW + 1)), Settings.model_validate(settings)
    return KnownBasis(
        approved, macro, scenarios, NOW, settings, settings.ecl.write_off_loss is not None, hazards
    )


def loans(count=1, score=1.0, **features):
    plain = {"loan_id": [f"L{n}" for n in range(count)], "state": 0, "month": NOW, "payments_behind": 0}
    plain |= {"term": 240, "age": 0, "months_seen": 1, "balance": 1000.0, "interest_rate": 0.12}
    plain |= {"state_spell_number": 1, "months_in_state": 1, "repayment": "annuity"}
    every = dict.fromkeys(LOAN_FEATURES, np.nan) | plain | features
    every["months_left"] = np.subtract(every["term"], every["age"])
    return pd.DataFrame({f"_{name}": values for name, values in every.items()} | {"score": score})


def at_origination(frame):
    return frame.assign(
        _month=frame["_month"] - frame["_age"], _age=0, _months_left=frame["_term"], score=1.0
    )


def valued(basis, frame):
    return value_loans(basis, frame, at_origination(frame))[0]


def weighted(basis, frame):
    return valued(basis, frame).table().query("scenario == 'weighted'").reset_index(drop=True)
