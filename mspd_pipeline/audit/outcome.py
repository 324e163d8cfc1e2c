"""What an audit finds."""

from dataclasses import dataclass, field
from pathlib import Path

from mspd_pipeline.report.lineage import Lineage
from mspd_pipeline.store.manifest import PANEL_DELIVERY


@dataclass
class Audit:
    problems: list[str] = field(default_factory=list)  # empty when it passed
    notes: list[str] = field(default_factory=list)
    statuses: dict[str, str] = field(default_factory=dict)  # of the assets that are not fresh
    files: int = 0
    digest: str = ""  # of the newest publication
    lineage: Lineage | None = None  # none where the newest record cannot be trusted
    page: Path | None = None

    def fault(self, asset: str, status: str, problem: str) -> None:
        self.statuses.setdefault("raw_loan_panel" if asset == PANEL_DELIVERY else asset, status)
        self.problems.append(problem)
