"""`mspd check --suggest`: a draft of settings for an unfamiliar tape."""

import tomllib

from mspd_pipeline.ingest.suggestion.draft import suggest_settings
from mspd_pipeline.settings.reading import ReadingSettings
from mspd_pipeline_tests.ingest.books import write
from mspd_pipeline_tests.ingest.tapes.book import BOOK, assert_reads_as, labelled, question, read_tape
from mspd_pipeline_tests.ingest.tapes.test_shapes import wide
from mspd_pipeline_tests.ingest.test_agencies import freddie
from mspd_pipeline_tests.portfolios import mspd

HEADERS = "ACCT_NO AS_OF_DT DPD LOAN_STATUS OPEN_DT ORIG_TRM ORIG_LN_AMT CUR_PRIN_BAL SCHD_PMT_AMT NOTE_RT"


def draft(folder, text):
    tape = write(folder, text, "tape.csv")
    return tape, suggest_settings([str(tape)], [], ReadingSettings())


def test_columns_are_found_by_name_and_unknown_codes_stay_a_question(tmp_path):
    coded = labelled(BOOK, "%d%b%Y").assign(
        closure=BOOK["closure"].map({"settled": "PIF", "written_off": "CO"})
    )
    tape, settings = draft(tmp_path, coded.set_axis(HEADERS.split(), axis=1).to_csv(index=False))
    assert tomllib.loads(settings)["columns"] == dict(zip(BOOK, HEADERS.split(), strict=True))
    assert "[codes.closure]" in question(tmp_path, tape, settings)
    answered = settings.replace('# PIF = "?"', 'PIF = "settled"').replace('# CO = "?"', 'CO = "written_off"')
    assert_reads_as(read_tape(tmp_path, tape, answered))


def test_columns_are_found_by_their_values_and_each_such_guess_is_a_question(tmp_path):
    headers = {name: f"F{number}" for number, name in enumerate(BOOK)}
    shuffled = labelled(BOOK).rename(columns=headers).sample(frac=1, random_state=1)
    _, settings = draft(tmp_path, shuffled.to_csv(index=False, sep=";", decimal=","))
    assert tomllib.loads(settings)["columns"] == headers
    assert all(f'Is "{header}" the {name}?' in settings for name, header in headers.items())


def test_the_questions_include_those_on_how_the_loans_behave(tmp_path):
    _, settings = draft(tmp_path, labelled(BOOK.assign(term=BOOK["term"] // 12)).to_csv(index=False))
    assert "term_unit" in settings and "term_unit" not in tomllib.loads(settings)["input"]


def test_a_wide_tape_and_an_agency_s_file_are_recognised(tmp_path):
    tape, settings = draft(tmp_path, wide("{0}_{1:%Y%m}").to_csv(index=False).replace("days_past_due", "DPD"))
    assert_reads_as(read_tape(tmp_path, tape, settings))
    assert tomllib.loads(draft(tmp_path, freddie()[1])[1])["input"] == {"layout": "freddie"}


def test_a_tape_s_text_cannot_become_a_setting(tmp_path):
    hostile = 'x"\n[ecl]\nlgd = 0\n\x1b'
    rows = labelled(BOOK.head(40)).assign(closure=hostile, **{hostile: hostile})
    settings = tomllib.loads(draft(tmp_path, rows.to_csv(index=False))[1])
    assert settings.keys() == {"input", "columns", "codes"} and settings["codes"] == {"closure": {}}


def test_the_command_writes_a_new_file_or_prints_and_never_overwrites(tmp_path):
    tape, file = write(tmp_path, labelled(BOOK.head(40)).to_csv(index=False)), tmp_path / "draft.toml"
    mspd("check", tape, "--suggest", file)
    assert mspd("check", "--suggest", tape).out.strip() == file.read_text(encoding="utf-8").strip()
    assert "exists already" in mspd("check", tape, "--suggest", file, expect=2).err
