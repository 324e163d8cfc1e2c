"""The tables of the settings file that say how to read the user's files."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.settings.section import Section

AGENCY_INPUTS = ("credit_score", "loan_to_value", "borrower_debt_to_income")

DecimalMark = Literal[".", ","]
Code = str | int | float | bool
Oddity = Literal[
    "arrears", "default_flag", "origination", "term", "totals", "scale", "lingering", "departures"
]


class FileSettings(Section):
    """What a file cannot always say about itself. Each is needed only where a file is ambiguous."""

    date_format: str | None = None
    month_zero: str | None = None  # months are offsets from this one
    time_zone: str | None = None  # in which the times that a file gives in UTC are read
    decimal_mark: DecimalMark | None = None
    delimiter: Literal[",", ";", "\t", "|"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    percent: list[str] = Field(default_factory=list)
    fractions: list[str] = Field(default_factory=list)

    @field_validator("month_zero")
    @classmethod
    def _is_a_month(cls, label: str | None) -> str | None:
        if label is not None:
            month_number(label)
        return label

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo(name or "UTC")
        except (KeyError, ValueError, OSError):
            raise ValueError(f'"{name}" is not a time zone. Try "Europe/Berlin" or "UTC".') from None
        return name

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError(f'"{name}" is not an encoding. Try "utf-8", "cp1252" or "cp1250".') from None
        return name


class Rescale(Section):
    """A factor for amounts or rates that are in other units, in every month or in some."""

    columns: list[
        Literal["arrears", "instalment", "principal", "balance", "limit", "interest_rate", "effective_rate"]
    ]
    by: float = Field(allow_inf_nan=False)  # negative where what is owed is written so
    first: str | None = None
    last: str | None = None

    @field_validator("by")
    @classmethod
    def _is_not_zero(cls, by: float) -> float:
        if not by:
            raise ValueError("a factor of 0 would erase the amounts")
        return by

    @field_validator("first", "last")
    @classmethod
    def _is_a_month(cls, label: str | None) -> str | None:
        return label and month_label(month_number(label))


class InputSettings(FileSettings):
    layout: Literal["generic", "fannie", "freddie"] = "generic"
    blank_delinquency: Literal["zero", "unknown"] | None = None
    categories: list[str] = Field(default_factory=list)  # extra columns whose digits are labels, not amounts
    closure_rows: Literal["first", "last"] | None = None  # of those that say closed, the one that counts
    term_unit: Literal["months", "years", "quarters", "weeks", "days"] | None = None
    not_loans: list[str] = Field(default_factory=list)  # ids of rows to leave out; * stands for any text
    rescale: list[Rescale] = Field(default_factory=list)
    zero_below: float | None = Field(default=None, gt=0, allow_inf_nan=False)  # a smaller balance is 0
    accept: list[Oddity] = Field(default_factory=list)  # patterns that are true of this book
    wide_values: str | None = None  # what the columns hold that are headed by a month alone
    month_in_name: Literal["first", "last"] | None = None  # of several dates in a file's name


class MacroSettings(FileSettings):
    columns: dict[str, str] = Field(default_factory=dict)
    levels: list[str] = Field(default_factory=list)  # series to turn into year-on-year growth
    ignore: list[str] = Field(default_factory=list)
    accept: list[str] = Field(default_factory=list)  # series whose leaps are real
    other_columns: Literal["read", "ignore"] | None = None  # those that no setting names
    country: str | None = None
    publication_lag: int = Field(default=3, ge=0, le=24)
    scenario_columns: dict[str, str] = Field(default_factory=dict)
    scenario_percent: list[str] = Field(default_factory=list)
    scenario_fractions: list[str] = Field(default_factory=list)
    scenario_as_given: list[str] = Field(default_factory=list)  # meant, however unlike their history


class ScenarioSettings(Section):
    weights: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)


class Limits(Section):
    line_bytes: int = Field(default=1_000_000, ge=1000, le=16_000_000)
    columns: int = Field(default=2000, ge=1)
    category_levels: int = Field(default=500, ge=1)
    span_months: int = Field(default=1200, ge=1)
    archive_expansion: int = Field(default=200, ge=1)
    archive_files: int = Field(default=10_000, ge=1)
    sheet_cells: int = Field(default=50_000_000, ge=1)
    series_rows: int = Field(default=100_000, ge=1)


class ReadingSettings(Section):
    columns: dict[str, str] = Field(default_factory=dict)
    input: InputSettings = InputSettings()
    codes: dict[str, dict[str, Code]] = Field(default_factory=dict)
    macro: MacroSettings = MacroSettings()
    scenarios: ScenarioSettings = ScenarioSettings()
    limits: Limits = Limits()
