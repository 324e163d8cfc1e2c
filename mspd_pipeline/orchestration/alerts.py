"""Sending an alert by e-mail and to a webhook. Without [alerts] in the settings, nothing is sent."""

import json
import os
import smtplib
import ssl
import time
import urllib.request
from collections.abc import Callable
from dataclasses import asdict, dataclass
from email.message import EmailMessage
from email.utils import formatdate
from http.client import HTTPException
from typing import Literal

from mspd_pipeline.settings.operations import Alerts

_TIMEOUT_SECONDS, _PAUSES = 5, (0, 1, 3)  # all tries of both channels fit into a sensor's minute
_SUBJECTS = {
    "refusal": "a delivery was refused",
    "failure": "a run failed",
    "overdue": "a month is overdue",
    "breach": "a monitoring threshold was breached",
}
Channel = Callable[["Alert", Alerts], None]


@dataclass(frozen=True)
class Alert:
    kind: Literal["refusal", "failure", "overdue", "breach"]
    portfolio: str
    detail: str

    @property
    def subject(self) -> str:
        return " ".join(f"mspd, {self.portfolio}: {_SUBJECTS[self.kind]}".split())


def channels(settings: Alerts) -> dict[str, Channel]:
    webhook = settings.webhook_url_env or settings.webhook_url
    wanted = {"e-mail": (settings.email_to, _mail), "webhook": (webhook, _post)}
    return {name: channel for name, (address, channel) in wanted.items() if address}


def send(alert: Alert, channel: Channel, settings: Alerts) -> str | None:
    """None once it is sent, or else why it could not be."""
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            channel(alert, settings)
        except (OSError, HTTPException, ValueError) as error:
            fault = f"{type(error).__name__}: {error}"
        else:
            return None
    return fault


def _webhook_url(settings: Alerts) -> str:
    """The settings are published with the results, so an address that holds a secret is kept out of them."""
    if not settings.webhook_url_env:
        return str(settings.webhook_url)
    if not (url := os.environ.get(settings.webhook_url_env, "")).startswith(("http://", "https://")):
        raise ValueError(f"Set {settings.webhook_url_env} to the webhook's address where Dagster runs mspd.")
    return url


def _post(alert: Alert, settings: Alerts) -> None:
    body = json.dumps({"text": f"{alert.subject}\n{alert.detail}", **asdict(alert)}).encode()
    request = urllib.request.Request(_webhook_url(settings), body, {"Content-Type": "application/json"})
    urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS).close()


def _mail(alert: Alert, settings: Alerts) -> None:
    message = EmailMessage()
    message["Subject"], message["Date"] = alert.subject, formatdate()
    message["From"], message["To"] = settings.email_from, ", ".join(settings.email_to)
    message.set_content(alert.detail)
    with smtplib.SMTP(str(settings.smtp_host), settings.smtp_port, timeout=_TIMEOUT_SECONDS) as server:
        if settings.smtp_starttls:
            server.starttls(context=ssl.create_default_context())
        if settings.smtp_user:
            server.login(settings.smtp_user, os.environ.get("MSPD_SMTP_PASSWORD", ""))
        server.send_message(message)
