"""A restated month is read in the light of the stored months after it."""

import pytest

from mspd_pipeline.portfolio.intake import amend, start
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline_tests.ingest.tapes.book import BOOK, FATES, labelled

MONTH_AFTER_THE_LAST = (BOOK.groupby("loan_id")["month"].transform("max") + 1).where(FATES.notna())
DATED = labelled(BOOK.assign(month=MONTH_AFTER_THE_LAST.fillna(0).astype(int)))["month"].where(FATES.notna())
FATE_ON_EVERY_ROW = {
    "closes in the last row": (BOOK.assign(closure=FATES), {"closure_rows": "last"}),
    "dated after the last row": (BOOK.assign(closure=FATES, closure_date=DATED), {}),
}


@pytest.mark.parametrize("case", FATE_ON_EVERY_ROW)
def test_months_delivered_again_move_no_closure(tmp_path, case):
    tape, reading = FATE_ON_EVERY_ROW[case]
    settings = Settings.model_validate({"input": reading})

    def delivery(name, rows):
        labelled(rows).to_csv(tmp_path / name, index=False)
        return Delivery((str(tmp_path / name),))

    with writing(Folder.create(tmp_path / "portfolio"), "test") as draft:
        start(draft, settings, delivery("all.csv", tape))
        for months in ([9], [5, 12]):
            assert amend(draft, settings, delivery("again.csv", tape[tape["month"].isin(months)])) == []
