"""The lineage page: the audit's verdict, and where each result and model input came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mspd_pipeline.report.asset_graph import lay_out
from mspd_pipeline.report.rendering import render


class PublicationRow(NamedTuple):
    name: str
    model_version: int
    held: bool  # or else deleted from history/
    digest: str


@dataclass(frozen=True)
class Lineage:
    about: dict[str, str]
    problems: list[str]  # empty when the audit passed
    notes: list[str]
    # In dependency order: asset, group, description, deps, sql, monthly, frozen, status, data_version,
    # code_version, run_id, created.
    assets: pd.DataFrame
    inputs: pd.DataFrame  # input, models, meaning, sources, sql
    files: pd.DataFrame  # kind, file, months, sha256
    months: pd.DataFrame  # month, rows, version, files
    queries: dict[str, str]  # SQL text by file stem
    publications: Sequence[PublicationRow] = ()


def write_lineage(lineage: Lineage, path: Path) -> None:
    render("lineage.html", path, lineage=lineage, graph=lay_out(lineage.assets))
