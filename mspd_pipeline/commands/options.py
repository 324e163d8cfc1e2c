"""From the command line's options to settings and a delivery."""

import sys
from argparse import Namespace

from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.settings.loading import load_settings
from mspd_pipeline.settings.tables import Settings


def settings_of(arguments: Namespace, stored: Settings | None = None) -> Settings:
    settings = load_settings(arguments.config, stored)
    if layout := getattr(arguments, "layout", None):
        return settings.model_copy(update={"input": settings.input.model_copy(update={"layout": layout})})
    return settings


def delivery_of(arguments: Namespace) -> Delivery:
    return Delivery(
        tuple(arguments.panels),
        tuple(arguments.loan_file),
        tuple(arguments.macro),
        tuple(arguments.scenarios),
    )


def progress(line: str) -> None:
    """Progress goes to standard error, so that results can be piped."""
    print(line, file=sys.stderr, flush=True)
