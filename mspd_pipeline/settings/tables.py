"""The settings file. Every setting is optional, and an unknown one is an error."""

from typing import Annotated, Literal

import tomli_w
from pydantic import AfterValidator, Field

from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.domain.terms import parse_terms
from mspd_pipeline.settings.operations import Alerts, Refresh
from mspd_pipeline.settings.provisions import Ecl, Staging
from mspd_pipeline.settings.reading import ReadingSettings
from mspd_pipeline.settings.section import Section


def _readable_terms(terms: list[str]) -> list[str]:
    parse_terms(terms)
    return terms


Month = Annotated[str, AfterValidator(lambda label: month_label(month_number(label)))]
Terms = Annotated[list[str], AfterValidator(_readable_terms)]
Link = Literal["loglog", "logit", "probit", "cloglog"]
ModelName = Literal["all", "P", "D", "PP", "PD", "PS", "DD", "DS", "DW"]
MAX_HORIZON = 600


class States(Section):
    default_after: int = Field(default=3, ge=1, le=12)
    probation_months: int = Field(default=6, ge=0, le=36)
    arrears_tolerance: float = Field(default=0.1, ge=0, lt=1)
    settle_at_zero: bool = True


class Sample(Section):
    loans: int = Field(default=200_000, ge=1)
    share: float | None = Field(default=None, gt=0, le=1)
    train_share: float = Field(default=0.7, gt=0, lt=1)
    seed: int = Field(default=1, ge=0, lt=2**31)


class BetaTerms(Section):
    mean: Terms | None = None
    precision: Terms | None = None
    link: Link | None = None
    drop_months: list[Month] | None = None


class Models(Section):
    selection: Literal["none", "forward"] = "none"
    criterion: Literal["aic", "bic"] = "bic"
    selection_loans: int = Field(default=50_000, ge=1)
    pin: Terms | dict[ModelName, Terms] = []
    ban: Terms | dict[ModelName, Terms] = []
    extra_inputs: list[str] = []
    prime_spread: float = Field(default=0.0, gt=-0.5, lt=0.5)
    link: Link = "loglog"
    influential_months: int = Field(default=3, ge=0, le=3)
    mlr: dict[Literal["P", "D"], Terms] = {}
    beta: dict[Literal["PP", "PD", "PS", "DD", "DS", "DW"], BetaTerms] = {}
    forecast_macro: list[str] | None = None


class Comparison(Section):
    cohort: Month | None = None
    resamples: int = Field(default=200, ge=20, le=1000)


class Forecast(Section):
    horizon_months: int = Field(default=120, ge=12, le=MAX_HORIZON)
    reversion_months: int = Field(default=24, ge=1, le=MAX_HORIZON)
    segments: list[str] = []
    backtest: bool = True


class Monitoring(Section):
    actual_over_expected: float = Field(default=1.25, gt=1)
    psi: float = Field(default=0.25, gt=0)
    pd_move: float = Field(default=0.2, gt=0)
    ecl_move: float = Field(default=0.2, gt=0)


class Compute(Section):
    memory_gb: float = Field(default=4.0, ge=1)
    threads: int | None = Field(default=None, ge=1, le=256)
    shard_rows: int = Field(default=1_500_000, ge=1000)
    scheduler: str | None = None


class Settings(ReadingSettings):
    states: States = States()
    sample: Sample = Sample()
    models: Models = Models()
    comparison: Comparison = Comparison()
    forecast: Forecast = Forecast()
    ecl: Ecl = Ecl()
    staging: Staging = Staging()
    monitoring: Monitoring = Monitoring()
    refresh: Refresh = Refresh()
    alerts: Alerts = Alerts()
    compute: Compute = Compute()

    def to_toml(self) -> str:
        return tomli_w.dumps(self.model_dump(exclude_none=True))


# The tables that define a model version: they change only with a refit.
MODEL_TABLES = ("states", "sample", "models", "comparison")
