"""A small simulated book of annuities, and the rows that any honest export of it must be read as."""

import tomllib

import numpy as np
import pandas as pd

from mspd_pipeline_tests.ingest.books import read, refusal

MONTHS = 18
RATE = 0.09


def simulate(loans=130, terms=(36, 60, 84), oldest=30):
    """Months count from January 2020."""
    rng, rows = np.random.default_rng(5), []
    for number in range(loans):
        start, term, behind = int(rng.integers(-oldest, MONTHS - 2)), int(rng.choice(terms)), 0
        principal = balance = 500.0 * rng.integers(10, 60)
        instalment = principal * RATE / 12 / (1 - (1 + RATE / 12) ** -term)
        for month in range(start, MONTHS):
            fate = None
            if month > start:
                missed = month > 0 and rng.random() < (0.7 if behind else 0.04)
                balance = balance * (1 + RATE / 12) - (0 if missed else (1 + behind) * instalment)
                behind = behind + 1 if missed else 0
                if behind == 5:
                    fate = "written_off"
                elif not behind and (month - start >= term or (month > 0 and rng.random() < 0.02)):
                    fate = "settled"
            if month >= 0:
                amounts = principal, 0.0 if fate else round(balance, 2), round(instalment, 2)
                rows.append((f"A{number:03}", month, 30 * behind, fate, start, term, *amounts, RATE))
            if fate:
                break
    names = "loan_id month days_past_due closure origination_month term principal balance instalment"
    return pd.DataFrame(rows, columns=[*names.split(), "interest_rate"])


BOOK = simulate()
LAST = BOOK["month"] == MONTHS - 1
FATES = BOOK.groupby("loan_id")["closure"].transform("last")


def some_loans(every, book=BOOK):
    return book["loan_id"].str[1:].astype(int) % every == 0


def dates(months, day="start"):
    periods = pd.PeriodIndex.from_ordinals(months.fillna(0).astype(int) + 50 * 12, freq="M")
    return pd.Series(periods.to_timestamp(how=day), months.index).where(months.notna())


def labelled(frame, form="%Y-%m"):
    counts = [n for n in ("month", "origination_month") if n in frame and frame[n].dtype.kind == "i"]
    return frame.assign(**{name: dates(frame[name]).dt.strftime(form) for name in counts})


def _delivered(tape):
    return labelled(tape).to_csv(index=False) if isinstance(tape, pd.DataFrame) else tape


def read_tape(folder, tape, settings="", **options):
    """`tape` is a frame or a path, and `settings` is TOML."""
    return read(folder, _delivered(tape), tomllib.loads(settings), **options)


def question(folder, tape, settings="", **options):
    return refusal(folder, _delivered(tape), tomllib.loads(settings), **options)


def assert_reads_as(result, book=BOOK):
    """In every column of the book."""
    months = [name for name in ("month", "origination_month") if name in book]
    expected = book.assign(**{name: book[name] + 2020 * 12 for name in months}).reset_index(drop=True)
    found = pd.DataFrame(result.rows)[list(book)]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=0.006, rtol=0)
