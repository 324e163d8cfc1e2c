"""Whether the next month's panel is overdue."""

from calendar import monthrange
from datetime import UTC, date, datetime

import dagster as dg

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.portfolio.freshness import DELIVERED
from mspd_pipeline.store.manifest import Manifest

CHECK = "month_has_arrived"


def due_date(month: int, due_day: int) -> date:
    """A month's panel is due in the month after it, on its last day at the latest."""
    first = date.fromisoformat(f"{month_label(month + 1)}-01")
    return first.replace(day=min(due_day, monthrange(first.year, first.month)[1]))


def arrival(served: Served, manifest: Manifest, today: date | None = None) -> dg.AssetCheckEvaluation:
    awaited, due_day = manifest.last_month + 1, manifest.settings.refresh.due_day
    late, detail = False, "No month is ever overdue, because refresh.due_day is not set."
    if due_day:
        due = due_date(awaited, due_day)
        late = (today or datetime.now(UTC).date()) > due
        detail = f"The panel of {month_label(awaited)} {'was' if late else 'is'} due by {due}."
    return dg.AssetCheckEvaluation(served.key(DELIVERED), CHECK, not late, description=detail)


def arrival_check(served: Served) -> dg.AssetChecksDefinition:
    @dg.asset_check(asset=served.key(DELIVERED), name=CHECK)
    def check() -> dg.AssetCheckResult:
        """The next month's panel is not later than refresh.due_day of the month after it."""
        if (manifest := served.published()) is None:
            raise dg.Failure(served.how_to_start)
        found = arrival(served, manifest)
        return dg.AssetCheckResult(passed=found.passed, description=found.description)

    return check
