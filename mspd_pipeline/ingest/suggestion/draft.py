"""The draft as TOML. Every guess has its reason beside it, and what is left open is a comment."""

import tempfile
import textwrap
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd
import tomli_w

from mspd_pipeline.ingest.findings import UnreadableInput, counted, listed, quoted
from mspd_pipeline.ingest.panel.agencies import AGENCIES
from mspd_pipeline.ingest.panel.layout import CONTRACT_COLUMNS, PANEL_COLUMNS
from mspd_pipeline.ingest.panel.reader import read_panel
from mspd_pipeline.ingest.suggestion.guesses import Guess, guess_columns
from mspd_pipeline.ingest.suggestion.sample import TapeSample, draw_sample
from mspd_pipeline.ingest.values.buckets import lower_bound
from mspd_pipeline.ingest.values.codes import VOCABULARIES, code_key
from mspd_pipeline.settings.reading import Code, ReadingSettings

_MOST_CODES = 30
_MEASURES = ("payments_in_arrears", "days_past_due")


def suggest_settings(panels: Sequence[str], loan_files: Sequence[str], given: ReadingSettings) -> str:
    """What `given` says of the columns, the input and the codes is kept."""
    sample = draw_sample([*panels, *loan_files], given)
    guesses = {} if sample.agency else guess_columns(sample, given.columns)
    tables = "\n".join(
        [*_input(sample, given), *_columns(sample, guesses, given), *_codes(sample, guesses, given)]
    )
    drafted = ReadingSettings.model_validate(tomllib.loads(tables) | {"limits": given.limits})
    questions = [
        f"Is {quoted(guess.header)} the {name}? It is a guess: it {guess.why}."
        for name, guess in guesses.items()
        if not guess.by_name
    ]
    questions += _trial(panels, loan_files, drafted)
    lines = _comment(
        f"A draft of settings for {listed((Path(panel).name for panel in panels), 3)}. Check every line, "
        "and then run `mspd check` on the tape with this file as its --config."
    )
    lines += [
        "#",
        *_comment(
            "Open questions:" if questions else "With these settings the tape is read without a problem."
        ),
    ]
    for number, question in enumerate(questions, 1):
        lines += ["#", *_comment(f"{number}. {question}")]
    return "\n".join([*lines, "", tables])


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)
    wrapped = (
        textwrap.wrap(line, 116, break_long_words=False, break_on_hyphens=False)
        for line in printable.split("\n")
    )
    return [f"# {part}" for parts in wrapped for part in parts]


def _setting(key: str, value: object) -> str:
    return tomli_w.dumps({key: value}).strip()


def _input(sample: TapeSample, given: ReadingSettings) -> Iterator[str]:
    options = given.input.model_dump(exclude_defaults=True)
    if sample.agency:
        options["layout"] = sample.agency
        yield from _comment(f"The first row fits a layout of {AGENCIES[sample.agency].name}'s.")
    yield tomli_w.dumps({"input": options})


def _columns(sample: TapeSample, guesses: Mapping[str, Guess], given: ReadingSettings) -> Iterator[str]:
    yield "[columns]"
    yield from (_setting(name, header) for name, header in given.columns.items())
    for name, guess in guesses.items():
        why = guess.why if guess.by_name else f"A guess: it {guess.why}."
        yield from _comment(f"{why} {_examples(_values(sample, guess.header))}")
        yield _setting(name, guess.header)
    used = {*given.columns.values(), *(guess.header for guess in guesses.values())}
    if unused := [
        name
        for name in (*sample.rows.columns, *sample.wide_fields, *sample.other_headers)
        if name not in used
    ]:
        yield ""
        yield from _comment("Not used. Name any of them above, or in models.extra_inputs:")
        for header in unused[:100]:
            yield from _comment(f"  {quoted(header)}. {_examples(_values(sample, header))}")
    yield ""


def _values(sample: TapeSample, header: str) -> pd.Series:
    return (
        sample.rows[header]
        if header in sample.rows
        else sample.wide_fields.get(header, pd.Series(dtype="str"))
    )


def _examples(values: pd.Series) -> str:
    commonest = values.value_counts().index[:4]
    return f"It holds values such as {listed(commonest)}." if len(commonest) else ""


def _codes(sample: TapeSample, guesses: Mapping[str, Guess], given: ReadingSettings) -> Iterator[str]:
    if given.codes:
        yield tomli_w.dumps({"codes": given.codes})
    headers = {name: guess.header for name, guess in guesses.items()} | given.columns
    for name in (name for name in (*_MEASURES, *VOCABULARIES) if name in headers and name not in given.codes):
        counts = _values(sample, headers[name]).value_counts()
        meanings: Mapping[str, Code | None]
        if name in _MEASURES:
            counts = counts[~counts.index.str.fullmatch(r"\d+([.,]0+)?")]
            meanings = {
                text: bound
                for text in counts.index
                if (bound := lower_bound(text, name == "days_past_due")) is not None
            }
            choices = 'a number, or "" for not known'
        else:
            known = VOCABULARIES[name].meanings()
            meanings = {text: known[code_key(text)] for text in counts.index if code_key(text) in known}
            choices = f'{VOCABULARIES[name].choices()}, or "" for blank'
        if not len(counts):
            continue
        if meanings.keys() != set(counts.index):
            yield from _comment(f'Put one of these in place of each "?", and remove its #: {choices}.')
        yield f"[codes.{name}]"
        for text, rows in counts.iloc[:_MOST_CODES].items():
            meaning = meanings.get(text, "?")
            note = f"{counted(rows, 'row')} of the sample{'; it needs no line' * (text in meanings)}"
            yield f"# {_setting(str(text), '' if meaning is None else meaning)}  # {note}"
        yield from _comment(f"And {len(counts) - _MOST_CODES:,} more." * (len(counts) > _MOST_CODES))
        yield ""


def _trial(panels: Sequence[str], loan_files: Sequence[str], settings: ReadingSettings) -> list[str]:
    """What reading the whole tape with the draft asks, or warns of."""
    extras = [name for name in settings.columns if name not in (*PANEL_COLUMNS, *CONTRACT_COLUMNS)]
    with tempfile.TemporaryDirectory(prefix="mspd-") as name:
        scratch = Path(name)
        try:
            reading = read_panel(
                panels,
                settings,
                scratch / "panel",
                scratch=scratch,
                loan_files=loan_files,
                optional_columns=extras,
            )
        except UnreadableInput as error:
            return error.problems
    return reading.warnings
