import re

import pytest

from mspd_pipeline import InputError
from mspd_pipeline.settings.loading import _setting_names, load_settings
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline_tests.shared_data import CHECKOUT


def loaded(tmp_path, text, stored=None, encoding="utf-8"):
    (tmp_path / "mspd.toml").write_text(text, encoding=encoding)
    return load_settings(tmp_path / "mspd.toml", stored)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[states]\nprobation_month = 3", "Did you mean states.probation_months"),
        ("[smaple]\nloans = 3", "Did you mean sample?"),
        ("lgd = 0.2", "Did you mean ecl.lgd"),
        ("[models.beta.PD]\nmaen = []", "Did you mean models.beta.PD.mean"),
        ("[sample]\ntrain_share = 70", "sample.train_share = 70 cannot be used"),
        ('[sample]\nloans = "many"', "sample.loans = 'many' cannot be used"),
        ('[models]\nselection = "backward"', "'none' or 'forward'"),
        ('[models.mlr]\nP = ["ns(margin, 5000)"]', "between 1 and 20"),
        ('[comparison]\ncohort = "Jan 2007"', "YYYY-MM"),
        ("[sample\n", "line 1"),
    ],
)
def test_a_bad_setting_is_named_with_its_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=f"mspd.toml.*{re.escape(message)}"):
        loaded(tmp_path, text)


def test_settings_survive_being_written_out_and_saved_as_utf_16(tmp_path):
    settings = loaded(tmp_path, '[columns]\nloan_id = "Réf"\n[models.beta.PD]\nmean = ["-1", "inflation"]')
    assert loaded(tmp_path, settings.to_toml(), encoding="utf-16") == settings


def test_a_file_replaces_only_the_stored_tables_that_it_has(tmp_path):
    stored = loaded(tmp_path, "[states]\nprobation_months = 3\n[ecl]\nlgd = 0.2\nstage_2_multiple = 2")
    amended = loaded(tmp_path, "[ecl]\nlgd = 0.4", stored)
    assert (amended.states.probation_months, amended.ecl.lgd, amended.ecl.stage_2_multiple) == (3, 0.4, 3)


def test_every_setting_is_documented():
    pages = ("settings.md", "input.md", "economy.md")
    manual = "".join((CHECKOUT / "docs" / page).read_text() for page in pages)
    assert [name for name in _setting_names(Settings) if name.rpartition(".")[2] not in manual] == []
