import bz2
import gzip
import hashlib
import io
import lzma
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mspd_pipeline_tests.ingest.books import CLEAN, HEADER, ROWS, as_csv, changed, read, refusal, write

# Written from ROWS by R haven: write_sas(frame, path), with month as a Date.
SAS_FILE = Path(__file__).with_name("loans.sas7bdat")


def as_parquet(rows=ROWS, header=HEADER):
    sink = io.BytesIO()
    pq.write_table(pa.table(list(map(list, zip(*rows, strict=True))), names=header), sink)
    return sink.getvalue()


def as_zip(members):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return sink.getvalue()


def as_workbook(**sheets):
    workbook, sink = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(sink)
    return sink.getvalue()


def at_midnight(zone):
    return changed(month=lambda day: datetime(day.year, day.month, 1, tzinfo=zone))


CONTAINERS = {
    "csv": as_csv,
    "tabs": lambda: as_csv(delimiter="\t"),
    "pipes": lambda: as_csv(delimiter="|"),
    "semicolons": lambda: as_csv(delimiter=";"),
    "gzip": lambda: gzip.compress(as_csv().encode()),
    "bzip2": lambda: bz2.compress(as_csv().encode()),
    "xz": lambda: lzma.compress(as_csv().encode()),
    "zip": lambda: as_zip(
        {"a.csv": as_csv(ROWS[:2]), "b/b.txt": as_csv(ROWS[2:]), "__MACOSX/a.csv": "\0", "notes.pdf": "%PDF"}
    ),
    "zip in a zip": lambda: as_zip({"q1.zip": as_zip({"../../loans.parquet": as_parquet()})}),
    "parquet": as_parquet,
    "parquet of text": lambda: as_parquet(changed(month=str, balance=str, payments_in_arrears=str)),
    "parquet of decimals": lambda: as_parquet(changed(balance=Decimal, payments_in_arrears=float)),
    "parquet in UTC": lambda: as_parquet(at_midnight(UTC)),
    "parquet in Johannesburg": lambda: as_parquet(at_midnight(ZoneInfo("Africa/Johannesburg"))),
    "parquet at an offset": lambda: as_parquet(at_midnight(timezone(timedelta(hours=5, minutes=30)))),
    "xlsx": lambda: as_workbook(notes=[["Prepared by Risk"]], book=[[], ["Loan book"], HEADER, [], *ROWS]),
    "sas": SAS_FILE.read_bytes,
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_clean_rows_whatever_its_name(tmp_path, container):
    path = write(tmp_path, CONTAINERS[container](), "export.dat")
    result = read(tmp_path, path)
    assert result.rows == CLEAN
    assert result.reading.files[0].sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize("pattern", ["", "*", "**/part*"])
def test_a_folder_or_glob_of_mixed_files_with_columns_in_any_order_is_one_panel(tmp_path, pattern):
    folder = tmp_path / "book"
    german = changed(
        ROWS[2:4],
        balance=lambda x: str(x).replace(".", ","),
        interest_rate=lambda x: f"{x}".replace(".", ","),
    )
    write(folder, as_parquet(ROWS[:2]), "part1.parquet")
    write(folder, as_csv([row[::-1] for row in german], HEADER[::-1], delimiter=";"), "part2.csv")
    write(folder, as_workbook(book=[HEADER, *ROWS[4:]]), "later/part3.xlsx")
    write(folder, b"\0", ".DS_Store")
    assert read(tmp_path, folder / pattern).rows == CLEAN


@pytest.mark.parametrize("container", ["csv", "parquet"])
def test_a_path_is_never_taken_as_a_pattern_or_as_sql(tmp_path, container):
    folder = tmp_path / 'o\'brien "prêts" [1] *'
    write(tmp_path / 'o\'brien "prêts" 1 x', as_csv(ROWS[:1]), "a[1].csv")
    assert read(folder, write(folder, CONTAINERS[container](), "a[1].csv"), rows_per_shard=2).rows == CLEAN


def test_a_partitioned_export_takes_its_months_from_the_folder_names(tmp_path):
    for month in (1, 2, 3):
        rows = [[row[0], *row[2:]] for row in ROWS if row[1].month == month]
        write(tmp_path, as_parquet(rows, [HEADER[0], *HEADER[2:]]), f"book/month=2020-0{month}/0.parquet")
    assert read(tmp_path, tmp_path / "book").rows == CLEAN


def test_two_sheets_with_a_table_need_the_setting(tmp_path):
    workbook = as_workbook(old=[HEADER, *ROWS[:3]], new=[HEADER, *ROWS[3:]])
    assert "input.sheet" in refusal(tmp_path, workbook)
    assert read(tmp_path, workbook, {"input": {"sheet": "New"}}).rows == CLEAN[3:]
    assert read(tmp_path, workbook, {"input": {"sheet": "*"}}).rows == CLEAN


def test_a_fault_in_a_workbook_is_placed_by_the_row_that_excel_shows(tmp_path):
    rows = [[None, *row] for row in [HEADER, ROWS[0], ["8", "soon", *ROWS[0][2:]]]]
    assert 'sheet "book", row 5: "soon"' in refusal(tmp_path, as_workbook(book=[[], [], *rows]))


STATIC = "Loan ID,term,origination_month\n007,240,2015-03\n7,360,2018-11\n7,360,2018-11\nunused,12,2019-01\n"


@pytest.mark.parametrize("named", [True, False])
def test_a_loan_file_gives_its_fields_to_every_month(tmp_path, named):
    panel, static = write(tmp_path, as_csv()), write(tmp_path, STATIC, "static.csv")
    result = read(tmp_path, panel, loan_files=[str(static)]) if named else read(tmp_path, [static, panel])
    assert result.column("term") == [240] * 3 + [360] * 3
    assert result.column("origination_month") == [2015 * 12 + 2] * 3 + [2018 * 12 + 10] * 3
    assert sorted(result.adjustments.values()) == [1, 1]


@pytest.mark.parametrize(
    ("static", "cause"),
    [("loan_id,term\n7,240\n7,360\n", "one row per loan"), ("loan_id,term\n07,240\n", "none of its loans")],
)
def test_a_loan_file_that_cannot_be_joined_is_refused(tmp_path, static, cause):
    assert cause in refusal(tmp_path, as_csv(), loan_files=[str(write(tmp_path, static, "static.csv"))])


def test_a_monthly_file_without_its_month_is_not_taken_for_a_loan_file(tmp_path):
    other = write(tmp_path, as_csv(ROWS[:1], ["loan_id", "period", *HEADER[2:]]), "april.csv")
    assert 'april.csv: has no column "month"' in refusal(tmp_path, [write(tmp_path, as_csv()), other])


def test_a_column_that_only_some_files_have_is_refused(tmp_path):
    other = write(tmp_path, "loan_id,month,payments_in_arrears\n8,2020-01,0\n", "b.csv")
    message = refusal(tmp_path, [write(tmp_path, as_csv()), other])
    assert 'b.csv: has no column "closure", though other files have it' in message


def test_a_path_that_matches_nothing_is_named(tmp_path):
    assert "absent*.csv: no such file" in refusal(
        tmp_path, [write(tmp_path, as_csv()), tmp_path / "absent*.csv"]
    )


def test_error_cells_in_a_workbook_are_reported(tmp_path):
    result = read(tmp_path, as_workbook(book=[HEADER, *changed(balance=lambda _: "#REF!")]))
    assert "#REF!" in result.reading.warnings[0]


def test_a_file_that_may_have_lost_its_leading_zeros_is_reported(tmp_path):
    files = [
        write(tmp_path, as_csv(ROWS[:1])),
        write(tmp_path, as_csv(changed(ROWS[1:3], loan_id=int)), "b.csv"),
    ]
    assert '"007" also occur without their leading zeros' in read(tmp_path, files).reading.warnings[0]
