"""Parting a delivery of several new months, so that each is a month-end with a publication of its own."""

from collections.abc import Iterator

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.manifest import PANEL_DELIVERY, SCENARIO_DELIVERY, Snapshot


def month_by_month(draft: Draft) -> Iterator[int]:
    """Cuts the draft back to each new month in turn. The caller publishes it before asking for the next."""
    before = draft.folder.published()
    whole = draft.manifest.only({PANEL_DELIVERY, SCENARIO_DELIVERY})
    if before:
        for month in (month for month in whole.months() if before.last_month < month < whole.last_month):
            _show(draft, whole, month, before)  # new scenarios start after the last of the new months
            yield month
    _show(draft, whole, whole.last_month, whole)
    yield whole.last_month


def _show(draft: Draft, whole: Snapshot, last: int, with_scenarios: Snapshot) -> None:
    manifest, scenarios = draft.manifest, with_scenarios.only({SCENARIO_DELIVERY})
    manifest.partitions[PANEL_DELIVERY] = {month_label(m): p for m, p in whole.months().items() if m <= last}
    manifest.assets.pop(SCENARIO_DELIVERY, None)
    manifest.assets |= scenarios.assets
    manifest.folders |= whole.folders | scenarios.folders
