import csv

import pytest

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.text import read_text
from mspd_pipeline_tests.ingest.books import CLEAN, ROWS, as_csv, changed, read, refusal, write

TEXT = as_csv()
LINES = TEXT.splitlines(keepends=True)
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
FORMS = {
    "windows line ends": TEXT.replace("\n", "\r\n"),
    "old mac line ends": TEXT.replace("\n", "\r"),
    "mixed line ends": TEXT.replace("\n", "\r\n", 3),
    "doubled returns": TEXT.replace("\n", "\r\r\n"),
    "no last line end": TEXT.rstrip(),
    "a title": 'Loan book, "final\nmonth,2020-03\n\n' + TEXT,
    "excel's separator line": "sep=;\n" + as_csv(delimiter=";"),
    "empty rows": "".join([*LINES[:3], "\n,,,,,,\n", *LINES[3:], "  \n\n"]),
    "files joined with their headers": as_csv(ROWS[:3]) + "\ufeff" + as_csv(ROWS[3:]),
    "a delimiter after each line": TEXT.replace("\n", ",\n"),
    "a delimiter after each row": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "everything quoted": as_csv(quoting=csv.QUOTE_ALL),
    "padding": as_csv(delimiter="|").replace("|", "  |  "),
    "headers for people": "Loan ID, MONTH ,Payments In Arrears,Balance,Interest-Rate,Closure,PaymentMethod\n"
    + "".join(LINES[1:]),
    "codes for people": as_csv(changed(closure=lambda code: code.replace("_", " ").title())),
    "one level in two spellings": TEXT.replace("débit order", "Débit_Order", 1),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_clean_rows(tmp_path, encoding):
    assert read(tmp_path, TEXT.encode(encoding)).rows == CLEAN


@pytest.mark.parametrize("form", FORMS)
def test_untidy_text_gives_the_clean_rows(tmp_path, form):
    assert read(tmp_path, FORMS[form]).rows == CLEAN


def test_a_guessed_code_page_is_reported_and_can_be_set(tmp_path):
    content = TEXT.replace("débit", "účet č").encode("cp1250")
    assert "input.encoding" in read(tmp_path, content).reading.warnings[0]
    result = read(tmp_path, content, {"input": {"encoding": "cp1250"}})
    assert result.rows[0]["payment_method"] == "účet č order"


def test_a_file_in_two_encodings_is_refused(tmp_path):
    assert "partly UTF-8" in refusal(tmp_path, TEXT.encode() + LINES[1].encode("cp1252"))


@pytest.mark.parametrize("line", ["8,2020-01,0,1,5,0.07,,\n", "8,2020-01,0\n", '8,2020-01,0,1,0.07,,"cash\n'])
def test_a_line_of_the_wrong_width_is_named(tmp_path, line):
    assert "loans.csv, line 8" in refusal(tmp_path, TEXT + line)


def test_line_numbers_allow_for_titles_blank_lines_and_quoted_line_breaks(tmp_path):
    text = f'Title\n{LINES[0]}\n8,2020-01,0,1,0.07,,"two\nlines"\n8,never,0,1,0.07,,\n'
    assert 'loans.csv, line 6: "never"' in refusal(tmp_path, text)


@pytest.mark.parametrize("content", ["", "\ufeff\n\n", LINES[0], LINES[0] + ",,,,,,\n"])
def test_an_empty_file_is_refused_as_such(tmp_path, content):
    assert "the file is empty" in refusal(tmp_path, content)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_settings_file_is_read_in_any_encoding(tmp_path, encoding, line_end):
    text = '[columns]\nloan_id = "N° prêt"\n'
    assert read_text(write(tmp_path, text.replace("\n", line_end).encode(encoding))) == text


def test_a_missing_settings_file_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: cannot be read"):
        read_text(tmp_path / "absent.toml")
