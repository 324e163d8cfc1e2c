"""A restated month is read in the light of the stored months after it."""

import pytest

from mspd_pipeline.portfolio.book import Book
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


def delivery(path, rows):
    labelled(rows).to_csv(path, index=False)
    return Delivery((str(path),))


@pytest.mark.parametrize("case", FATE_ON_EVERY_ROW)
def test_months_delivered_again_move_no_closure(tmp_path, case):
    tape, reading = FATE_ON_EVERY_ROW[case]
    settings = Settings.model_validate({"input": reading})
    with writing(Folder.create(tmp_path / "portfolio"), "test") as draft:
        start(draft, settings, delivery(tmp_path / "all.csv", tape))
        for months in ([9], [5, 12]):
            again = delivery(tmp_path / "again.csv", tape[tape["month"].isin(months)])
            assert amend(draft, settings, again) == []


def test_a_month_end_asks_for_the_month_in_which_leavers_would_close(tmp_path):
    tape, settings = FATE_ON_EVERY_ROW["dated after the last row"][0], Settings()
    leavers = (BOOK["closure"].notna() & (BOOK["month"] == 14)).sum()
    with writing(Folder.create(tmp_path / "portfolio"), "test") as draft:
        start(draft, settings, delivery(tmp_path / "all.csv", tape[tape["month"] <= 14]))
        amend(draft, settings, delivery(tmp_path / "new.csv", tape[tape["month"] == 15]))
        *_, reading = Book(draft.folder, draft.manifest, settings.compute).readings.values()
        assert f"closure of {leavers} loans was dated ahead in 2021-03" in " ".join(reading.warnings)
