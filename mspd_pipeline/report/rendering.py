"""Fills a template. Everything but the style sheet is escaped."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from mspd_pipeline.report import formats


def render(template: str, path: Path, **context: Any) -> None:
    environment = Environment(
        loader=PackageLoader("mspd_pipeline.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "whole": formats.count,
        "percent": formats.percent(2),
        "probability": formats.fixed(5),
    }
    path.write_text(environment.get_template(template).render(context), encoding="utf-8", newline="\n")
