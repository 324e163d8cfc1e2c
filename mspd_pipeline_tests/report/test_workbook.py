"""The workbook, as another library reads it."""

import shutil
import zipfile

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from mspd_pipeline.report.published import Published
from mspd_pipeline.report.workbook import write_workbook


def sheet(path, name):
    return CalamineWorkbook.from_path(path).get_sheet_by_name(name).to_python()


def test_amounts_are_numbers_in_full_that_add_up_to_the_loans(demo_folder):
    path = demo_folder / "results" / "allowance.xlsx"
    loans = pd.read_parquet(demo_folder / "results" / "loan_pd.parquet").query("scenario == 'weighted'")
    by_stage = [*loans.groupby("stage")["ecl"].sum(), loans["ecl"].sum()]
    rows = sheet(path, "Movement")
    end = [row[0] for row in rows].index("Closing")
    assert rows[end][1:] == pytest.approx(by_stage, rel=1e-12)
    assert pd.DataFrame(rows[2:end]).iloc[:, 1:].sum().tolist() == pytest.approx(by_stage, rel=1e-12)
    assert b'formatCode="#,##0.00"' in zipfile.ZipFile(path).read("xl/styles.xml")
    assert any("simulated" in row[0] for row in sheet(path, "Summary"))


def test_users_text_becomes_no_formula_link_or_number(tiny_folder, tmp_path):
    names = {"base": "=1+1", "upside": "007", "downside": "http://example.com/<b>"}
    tables = dict(Published.read(shutil.copytree(tiny_folder / "results", tmp_path / "results")).tables)
    tables["scenario_ecl"] = tables["scenario_ecl"].replace({"scenario": names})
    write_workbook(Published(tables), tmp_path / "book.xlsx")
    assert set(names.values()) <= {row[1] for row in sheet(tmp_path / "book.xlsx", "Scenarios")}
    with zipfile.ZipFile(tmp_path / "book.xlsx") as book:
        sheets = b"".join(book.read(name) for name in book.namelist() if "worksheets" in name)
    assert b"<f>" not in sheets and b"<hyperlink" not in sheets
