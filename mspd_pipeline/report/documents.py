"""The two results that people read, made from all the others."""

from pathlib import Path

from mspd_pipeline.report.page import write_page
from mspd_pipeline.report.published import Published
from mspd_pipeline.report.workbook import write_workbook

PAGE, WORKBOOK = "report.html", "allowance.xlsx"


def write_documents(results: Path, into: Path) -> None:
    published = Published.read(results)
    write_page(published, results, into / PAGE)
    write_workbook(published, into / WORKBOOK)
