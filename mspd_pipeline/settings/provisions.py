"""The settings that turn PDs into stages and losses."""

from pydantic import Field, PositiveFloat

from mspd_pipeline.settings.section import Section


class Ecl(Section):
    lgd: float | None = Field(default=None, ge=0, le=1)
    ccf: float | None = Field(default=None, ge=0, le=1)
    stage_2_multiple: float = Field(default=3.0, ge=1)
    discount_rate: float | None = Field(default=None, ge=0, lt=1)
    # What one unit of each currency is worth in the currency of the results.
    exchange_rates: dict[str, PositiveFloat] = {}
