"""The settings that turn PDs into stages and losses."""

from typing import Literal

from pydantic import Field, PositiveFloat

from mspd_pipeline.settings.section import Section


class Ecl(Section):
    lgd: float | None = Field(default=None, ge=0, le=1)
    write_off_loss: float | None = Field(default=None, ge=0, le=1)
    ccf: float | None = Field(default=None, ge=0, le=1)
    stage_2_multiple: float = Field(default=3.0, ge=1)
    discount_rate: float | None = Field(default=None, ge=0, lt=1)
    # What one unit of each currency is worth in the currency of the results.
    exchange_rates: dict[str, PositiveFloat] = {}


class Staging(Section):
    rule: Literal["lifetime_pd", "origination_pd"] = "lifetime_pd"
    ratio: float = Field(default=2.0, ge=1)
    difference: float = Field(default=0.005, ge=0, le=1)
    probation_months: int = Field(default=6, ge=0, le=60)


# Of a portfolio that was stored before there was such a table.
EARLIER_STAGING = Staging(rule="origination_pd", probation_months=0)
