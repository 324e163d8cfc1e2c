"""Publications made without computing anything, for tests of the store alone."""

from contextlib import contextmanager

import pandas as pd

from mspd_pipeline.domain.months import month_number
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.manifest import PANEL_DELIVERY, Partition
from mspd_pipeline.store.publishing import publish
from mspd_pipeline.store.tables import write_table


def _store_table(draft, asset, table, value):
    workspace = draft.workspace()
    write_table(workspace / "results", table, pd.DataFrame({"value": [value]}))
    draft.manifest.assets[asset] = draft.seal(asset, workspace, frozen=asset == "models")


@contextmanager
def month_end(folder, month, refit=False, ecl=None):
    """Yields the draft, and publishes it. `loan_pd` holds the ECL, or the month; `model` its version."""
    with writing(folder, "test") as draft:
        manifest, workspace = draft.manifest, draft.workspace()
        (workspace / "rows").write_text(month)
        delivery = Partition(folder=draft.seal(PANEL_DELIVERY, workspace), version=workspace.name, rows=1)
        manifest.set_month(PANEL_DELIVERY, month_number(month), delivery)
        if refit or not manifest.publication:
            manifest.model_version = manifest.next_model_version
            manifest.development = manifest.only({PANEL_DELIVERY})
            _store_table(draft, "models", "model", manifest.model_version)
        _store_table(draft, "forecasts", "loan_pd", ecl or month)
        yield draft
        publish(folder, manifest, "test", "test")


def publish_months(folder, *months, **options):
    for month in months:
        with month_end(folder, month, **options):
            pass
    return folder
