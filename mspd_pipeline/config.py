"""The settings file. Every setting is optional, and an unknown one is an error."""

import difflib
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import tomli_w
from pydantic import AfterValidator, BaseModel, Field, ValidationError

from mspd_pipeline.errors import InputError
from mspd_pipeline.ingest.settings import ReadingSettings
from mspd_pipeline.ingest.text import read_text
from mspd_pipeline.models.terms import parse_terms
from mspd_pipeline.months import month_label, month_number
from mspd_pipeline.settings_section import Section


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


class Ecl(Section):
    lgd: float | None = Field(default=None, ge=0, le=1)
    stage_2_multiple: float = Field(default=3.0, ge=1)
    discount_rate: float | None = Field(default=None, ge=0, lt=1)


class Monitoring(Section):
    actual_over_expected: float = Field(default=1.25, gt=1)
    psi: float = Field(default=0.25, gt=0)
    pd_move: float = Field(default=0.2, gt=0)
    ecl_move: float = Field(default=0.2, gt=0)


class Refresh(Section):
    lost_share: float = Field(default=0.1, ge=0, le=1)
    quiet_seconds: int = Field(default=60, ge=1)
    cron: str = Field(default="0 6 5 * *", pattern=r"^\S+( \S+){4}$")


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
    monitoring: Monitoring = Monitoring()
    refresh: Refresh = Refresh()
    compute: Compute = Compute()

    def to_toml(self) -> str:
        return tomli_w.dumps(self.model_dump(exclude_none=True))


# The tables that define a model version: they change only with a refit.
MODEL_TABLES = ("states", "sample", "models", "comparison")


def load_settings(path: Path | None, stored: Settings | None = None) -> Settings:
    """The file's settings. Each table that it lacks comes from `stored`, or has its defaults."""
    if path is None:
        return stored or Settings()
    try:
        tables = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Text needs straight double quotes.") from None
    try:
        return Settings.model_validate((stored.model_dump(exclude_none=True) if stored else {}) | tables)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem) for problem in error.errors())
        raise InputError("\n".join(f"{path}: {problem}" for problem in problems)) from None


def _explain(problem: Any) -> str:
    # Pydantic's places also name the branch of a union that it tried.
    place = [str(part) for part in problem["loc"] if "[" not in str(part)]
    name = ".".join(place)
    if problem["type"] != "extra_forbidden":
        message = problem["msg"].removeprefix("Value error, ").replace("Input should", "It should")
        return f"{name} = {problem['input']!r} cannot be used. {message.rstrip('.')}."
    known = _setting_names(Settings)
    by_last_part = {setting.rpartition(".")[2]: setting for setting in reversed(known)}
    siblings = [setting for setting in known if setting.rpartition(".")[0] == ".".join(place[:-1])]
    by_last_part |= {setting.rpartition(".")[2]: setting for setting in siblings}
    nearest = difflib.get_close_matches(place[-1].lower(), by_last_part, n=1)
    if nearest:
        return f"there is no setting {name}. Did you mean {by_last_part[nearest[0]]}?"
    return f"there is no setting {name}. The settings there are {', '.join(siblings)}."


def _setting_names(section: type[BaseModel], prefix: str = "") -> list[str]:
    names = []
    for name, field in section.model_fields.items():
        names.append(prefix + name)
        *keys, inner = get_args(field.annotation) or (field.annotation,)
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            for key in [f"{key}." for key in get_args(keys[0])] if keys else [""]:
                names += _setting_names(inner, f"{prefix}{name}.{key}")
    return names
