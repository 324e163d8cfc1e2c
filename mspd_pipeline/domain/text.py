"""Bytes to text, whatever the encoding and line ending that a file was saved with."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from mspd_pipeline.domain.errors import InputError

BLOCK_BYTES = 1 << 22
_SETTINGS_BYTES = 10_000_000
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def evident_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes give away: a mark, or UTF-16's zero in every other byte."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) == 0:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) == 0:
        return "utf-16-be"
    return None


def has_utf8_letters(content: bytes) -> bool:
    """Accented letters or punctuation in UTF-8, which text in a code page hardly ever resembles."""
    return bool(re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\x82][\x80-\xbf]", content))


def blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as stream:
        while block := stream.read(BLOCK_BYTES):
            yield block


def read_text(path: str | Path) -> str:
    """A small text file, with \\n line endings and plain spaces."""
    try:
        with Path(path).open("rb") as stream:
            content = stream.read(_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(content) > _SETTINGS_BYTES:
        raise InputError(f"{path}: is too large to be a settings file. Check the path.")
    evident = evident_encoding(content)
    guesses = ["utf-8"] if has_utf8_letters(content) else ["utf-8", "cp1252"]
    for encoding in [evident] if evident else guesses:
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r+\n|\r", "\n", text).replace("\xa0", " ").lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
