"""A text file of any size as UTF-8, which is all that DuckDB reads without an extension."""

import codecs
from pathlib import Path

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.text import blocks, evident_encoding, has_utf8_letters
from mspd_pipeline.ingest.files.paths import PlainFile, first_bytes, scratch_file
from mspd_pipeline.ingest.files.table import ReadingContext


def as_utf8(file: PlainFile, context: ReadingContext) -> Path:
    """The file itself where it can be, else a copy."""
    encoding = evident_encoding(first_bytes(file.path)) or context.options.encoding
    if encoding is None:
        if _is_utf8(file, context):
            return file.path
        if any(map(has_utf8_letters, blocks(file.path))):
            raise InputError(
                f"{file.name}: is partly UTF-8 and partly not. "
                f"Save it as UTF-8, or set {context.section}.encoding."
            )
        encoding = "cp1252"
        context.findings.warnings.append(
            f"{file.name} is not UTF-8 and was read as Windows-1252. "
            f"If accented letters look wrong, set {context.section}.encoding."
        )
    copy = scratch_file(context.scratch)
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        with copy.open("wb") as target:
            for block in blocks(file.path):
                target.write(_without_zeros(decoder.decode(block).encode(), file, context))
            decoder.decode(b"", final=True)
    except UnicodeError:
        raise InputError(
            f"{file.name}: is not {encoding} text throughout. "
            f"Save it as UTF-8, or set {context.section}.encoding."
        ) from None
    return copy


def _is_utf8(file: PlainFile, context: ReadingContext) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in blocks(file.path):
            if not _without_zeros(block, file, context).isascii() or decoder.getstate()[0]:
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _without_zeros(block: bytes, file: PlainFile, context: ReadingContext) -> bytes:
    if b"\0" in block:
        raise InputError(
            f"{file.name}: holds zero bytes, so it is damaged or is not text, Parquet, Excel or SAS data. "
            f"Export it again, or set {context.section}.encoding."
        )
    return block
