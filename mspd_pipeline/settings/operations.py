"""The settings of unattended month-ends."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mspd_pipeline.settings.section import Section

Address = Annotated[str, Field(pattern=r"^[^@\s,]+@[^@\s,]+$")]
Url = Annotated[str, Field(pattern=r"^https?://\S+$")]


class Refresh(Section):
    lost_share: float = Field(default=0.1, ge=0, le=1)
    quiet_seconds: int = Field(default=60, ge=1)
    cron: str = Field(default="0 6 5 * *", pattern=r"^\S+( \S+){4}$")
    due_day: int | None = Field(default=None, ge=1, le=31)
    retries: int = Field(default=3, ge=0, le=20)
    retry_seconds: int = Field(default=30, ge=0)
    folder_url: Url | None = None


class Alerts(Section):
    email_to: list[Address] = []
    email_from: Address = "mspd@localhost"
    smtp_host: str | None = None
    smtp_port: int = Field(default=25, ge=1, le=65535)
    smtp_starttls: bool = False
    smtp_user: str | None = None
    webhook_url: Url | None = None
    webhook_url_env: str | None = None

    @model_validator(mode="after")
    def _can_send(self) -> Self:
        if self.email_to and not self.smtp_host:
            raise ValueError("email_to needs smtp_host")
        if self.smtp_user and not self.smtp_starttls:
            raise ValueError("smtp_user needs smtp_starttls = true, or the password would travel unencrypted")
        return self
