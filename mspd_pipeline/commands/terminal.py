"""Paragraphs and tables as a terminal shows them."""

import textwrap

import pandas as pd

_WIDTH = 108
# Not every terminal has the report's signs.
_PLAIN = str.maketrans({"−": "-", "–": "-", "→": "->", "×": "x"})


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text.translate(_PLAIN),
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=f"{indent}  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def table(title: str, rows: pd.DataFrame, formats: dict[str, str]) -> str:
    if rows.empty:
        return f"{title}\n  nothing to show"
    cells = {
        name: ["-" if pd.isna(value) else form.format(value).translate(_PLAIN) for value in rows[name]]
        for name, form in formats.items()
    }
    return f"{title}\n{pd.DataFrame(cells).to_string(index=False, col_space=10)}"
