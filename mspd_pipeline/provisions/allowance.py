"""The cheap half of an allowance: from loans' risk to their stage and ECL, by scenario and weighted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.forecast.forecaster import EXITS
from mspd_pipeline.forecast.model.features import FEATURES, Array, feature
from mspd_pipeline.forecast.model.roll_rates import CROSSING
from mspd_pipeline.portfolio.loan_frames import STATE
from mspd_pipeline.provisions.basis import Basis
from mspd_pipeline.provisions.exposure import EXPOSURE_FEATURES
from mspd_pipeline.provisions.features import Flags, known_or
from mspd_pipeline.provisions.origination import expected_now, expected_pds
from mspd_pipeline.provisions.repayment import KINDS
from mspd_pipeline.provisions.risk import OnDefaults, Risk, assess
from mspd_pipeline.provisions.staging import STAGING_FEATURES, Outlook, Stages, stage_loans

LOAN_FEATURES = tuple(dict.fromkeys([*FEATURES, "loan_id", "lgd", *EXPOSURE_FEATURES, *STAGING_FEATURES]))


@dataclass(frozen=True)
class Allowance:
    basis: Basis
    frame: pd.DataFrame
    risk: Risk
    expected_pd: Array  # at origination, for each loan's remaining life

    def pds(self, weights: Array) -> Array:
        """Shaped (12 months and lifetime, loans), and NaN in default."""
        performing = self.frame[STATE].to_numpy() == 0
        return np.where(performing, np.minimum(weights @ self.risk.chances[:, :, CROSSING], 1), np.nan)

    def outlook(self, weights: Array) -> Outlook:
        pd_12m, lifetime = self.pds(weights)
        return Outlook.of(pd_12m, lifetime, self.expected_pd, self.risk.life)

    @cached_property
    def stages(self) -> Stages:
        return stage_loans(self.frame, self.outlook(self.basis.weights), self.basis.settings)

    @property
    def given_lgd(self) -> Array:
        return known_or(feature(self.frame, "lgd"), self.basis.settings.ecl.lgd)

    def by_scenario(self, stage: np.ndarray) -> Array:
        """The ECL of loans in these stages, shaped (scenarios, loans)."""
        loss = self.basis.settings.ecl.write_off_loss
        modelled = (np.nan if loss is None else loss) * _covered(self.risk.lost, stage)
        return np.where(
            np.isnan(self.given_lgd), modelled, self.given_lgd * _covered(self.risk.exposed, stage)
        )

    def ecl(self, stage: np.ndarray | None = None) -> Array:
        return self.basis.weights @ self.by_scenario(self.stages.stage if stage is None else stage)

    def restaged(self) -> Array:
        """Each scenario's total ECL, were it certain, so that it set the stages too."""
        totals = []
        for place, certain in enumerate(np.eye(len(self.basis.scenarios))):
            stages = stage_loans(self.frame, self.outlook(certain), self.basis.settings)
            totals.append(np.nansum(self.by_scenario(stages.stage)[place]))
        return np.array(totals)

    def table(self) -> pd.DataFrame:
        """One row per scenario and loan, scenario by scenario, and then the weighted ones."""
        frame, stage, scenarios = self.frame, self.stages.stage, self.basis.forecaster.scenarios
        state, chances = frame[STATE].to_numpy(), self.risk.chances
        ecl, exposed = (
            self._weighted(x) for x in (self.by_scenario(stage), _covered(self.risk.exposed, stage))
        )
        by_scenario = {}
        for span, name in enumerate(("12m", "lifetime")):
            crossing, *others = (self._weighted(chances[span, :, exit]).clip(max=1) for exit in range(3))
            by_scenario[f"pd_{name}"] = np.where(state == 0, crossing, 1.0)
            by_scenario[f"cure_{name}"] = np.where(state == 0, np.nan, crossing)
            by_scenario |= {f"{exit}_{name}": x for exit, x in zip(EXITS["P"][1:], others, strict=True)}
        implied = np.divide(ecl, exposed, np.full_like(ecl, np.nan), where=exposed > 0)
        by_scenario |= {"ecl": ecl, "lgd": np.where(np.isnan(self.given_lgd), implied, self.given_lgd)}
        by_loan = {
            "loan_id": frame["_loan_id"].array,
            "state": pd.array(LIVE_STATES, dtype=str).take(state),
            "stage": stage,
            "horizon": self.risk.horizon,
            "payments_behind": known_or(feature(frame, "payments_behind"), 0).astype(np.int32),
            "balance": feature(frame, "balance"),
            "stage_reason": pd.array(self.stages.reason, dtype=str),
            "sicr_ratio": self.outlook(self.basis.weights).ratio,
            "repayment": pd.array(KINDS, dtype=str).take(self.risk.repayment.kind),
        }
        table = pd.concat([pd.DataFrame(by_loan)] * len(scenarios), ignore_index=True)
        table["scenario"] = pd.array(scenarios, dtype=str).repeat(len(frame))
        return table.assign(**{name: values.ravel() for name, values in by_scenario.items()})[_COLUMNS]

    def _weighted(self, by_scenario: Array) -> Array:
        return np.vstack([by_scenario, self.basis.weights @ by_scenario])


def value_loans(
    basis: Basis,
    frame: pd.DataFrame,
    first_rows: pd.DataFrame,
    carried: pd.DataFrame | None = None,
    year_only: Flags | None = None,
    on_defaults: OnDefaults | None = None,
) -> tuple[Allowance, pd.DataFrame]:
    """Also returns the origination forecasts, to be `carried` to the next month-end.

    Those of defaulted loans are among them, to be at hand when they cure.
    """
    judged = np.ones(len(frame), bool) if year_only is None else ~year_only
    forecasts, expected = expected_pds(basis, first_rows[judged], carried), np.full(len(frame), np.nan)
    expected[judged] = expected_now(forecasts, basis.month)
    expected[frame[STATE].to_numpy() != 0] = np.nan
    return Allowance(basis, frame, assess(basis, frame, year_only, on_defaults), expected), forecasts


_COLUMNS = [
    *("loan_id", "scenario", "state", "pd_12m", "pd_lifetime", "stage", "ecl"),
    *(f"{exit}_{span}" for exit in EXITS["D"] for span in ("12m", "lifetime")),
    *("horizon", "payments_behind", "balance", "lgd", "stage_reason", "sicr_ratio", "repayment"),
]


def _covered(by_stage: Array, stage: np.ndarray) -> Array:
    return by_stage[stage - 1, :, np.arange(len(stage))].T
