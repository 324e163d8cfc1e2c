"""Well-formed delimited text, cut at line ends into pieces that Arrow parses one at a time."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from mspd_pipeline.ingest.files.paths import scratch_file
from mspd_pipeline.settings.reading import DecimalMark

PIECE_BYTES = 1 << 24
_BLOCK_BYTES = 1 << 20  # parsed at once, within the processor's cache
_HEAD_BYTES = 1 << 16
_QUOTE, _ZERO = ord('"'), ord("0")
# No convention takes this mark for a separator of thousands.
_SHOWS_MARK = r"^-?(?:\d+[.,](?:\d\d?|\d{4,})|(?:0|\d{4,})[.,]\d+)$"


@dataclass(frozen=True)
class TextPiece:
    path: Path
    start: int  # in bytes
    stop: int
    delimiter: str
    width: int  # values in a row
    named: int  # those after these must be empty
    used: Sequence[int]
    numbers: frozenset[int]  # columns to store as numbers, if each value plainly is one
    line_bytes: int


@dataclass(frozen=True)
class StagedPiece:
    path: Path
    rows: int
    lines: int
    numbers: Mapping[int, DecimalMark | None]  # the columns stored as numbers, with the mark that they show


def cut(path: Path, skip: int) -> list[tuple[int, int]]:
    """Byte ranges after the first `skip` lines, each ending at a line end outside quotes."""
    with path.open("rb") as stream:
        start, quotes, ranges = 0, 0, []
        for _ in range(skip):
            line = stream.readline(PIECE_BYTES)
            start += end.end() if (end := re.search(rb"\r\n?|\n", line)) else len(line)
            stream.seek(start)
        while block := stream.read(min(PIECE_BYTES, _BLOCK_BYTES)):
            quotes += block.count(b'"') if b'"' in block else 0
            while stream.tell() - start >= PIECE_BYTES and (line := stream.readline(PIECE_BYTES)):
                quotes += line.count(b'"')
                # A quotation that never closes makes the piece irregular, wherever it is cut.
                if quotes % 2 == 0 or stream.tell() - start > 2 * PIECE_BYTES:
                    ranges.append((start, start := stream.tell()))
        return ranges + [(start, stream.tell())] * (start < stream.tell())


def stage_piece(scratch: Path, piece: TextPiece) -> StagedPiece | None:
    """The piece as Parquet. None if it is not well formed, which a slower reader must look into."""
    with piece.path.open("rb") as stream:
        stream.seek(piece.start)
        text = stream.read(piece.stop - piece.start).removesuffix(b"\x1a")
    if not _lines_fit(text, piece.line_bytes) or not _quotes_are_regular(text, piece.delimiter):
        return None
    # A column that begins with plain decimals is parsed as such at once, which is much the fastest way.
    head = (
        _parse(text[: text.rfind(b"\n", 0, _HEAD_BYTES) + 1], piece, {}) if len(text) > _HEAD_BYTES else None
    )
    numbers = {at: mark for at, (_, mark) in _plain_columns(head or {}, piece).items() if mark}
    if len(set(numbers.values())) != 1 or not (columns := _parse(text, piece, numbers)):
        numbers, columns = {}, _parse(text, piece, {})
    if not columns:
        return None
    plain = _plain_columns({at: column for at, column in columns.items() if at not in numbers}, piece)
    marks = numbers | {at: mark for at, (_, mark) in plain.items()}
    table = pa.table({f"c{at}": plain[at][0] if at in plain else column for at, column in columns.items()})
    staged, words = scratch_file(scratch), [f"c{at}" for at in columns if at not in marks]
    pq.write_table(table, staged, compression="lz4", use_dictionary=words, write_statistics=False)
    return StagedPiece(staged, len(table), _count_lines(text) + (not text.endswith(b"\n")), marks)


def _parse(
    text: bytes, piece: TextPiece, numbers: Mapping[int, DecimalMark]
) -> dict[int, pa.ChunkedArray] | None:
    """The used columns by position: as text, but for the `numbers`, which share their mark."""
    names = [f"c{position}" for position in range(piece.width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=max(_BLOCK_BYTES, piece.line_bytes), column_names=names
            ),
            pyarrow.csv.ParseOptions(delimiter=piece.delimiter, newlines_in_values=b'"' in text),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types={
                    name: pa.float64() if at in numbers else pa.string() for at, name in enumerate(names)
                },
                decimal_point=min(numbers.values(), default="."),
                null_values=[""],
                strings_can_be_null=True,
                include_columns=[*(names[position] for position in piece.used), *names[piece.named :]],
            ),
        )
    except (pa.ArrowInvalid, IndexError):
        return None
    spare_values = any(table[name].null_count < len(table) for name in names[piece.named :])
    if spare_values or not all(math.isfinite(pc.sum(table[names[at]]).as_py() or 0) for at in numbers):
        return None
    return {position: table[names[position]] for position in piece.used}


def _plain_columns(
    columns: Mapping[int, pa.ChunkedArray], piece: TextPiece
) -> dict[int, tuple[pa.Array, DecimalMark | None]]:
    candidates = piece.numbers.intersection(columns)
    return {at: plain for at in candidates if (plain := _plain_numbers(columns[at].combine_chunks()))}


def _count_lines(text: bytes) -> int:
    codes = np.frombuffer(text, np.uint8)
    starts = range(0, len(codes), _BLOCK_BYTES)
    return sum(int(np.count_nonzero(codes[at : at + _BLOCK_BYTES] == ord("\n"))) for at in starts)


def _lines_fit(text: bytes, line_bytes: int) -> bool:
    start = 0
    while len(text) - start > line_bytes:
        if not (start := text.rfind(b"\n", start, start + line_bytes) + 1):
            return False
    return True


def _quotes_are_regular(text: bytes, delimiter: str) -> bool:
    """Each quotation opens and closes a whole value. Arrow would let one that does not swallow lines."""
    if b'"' not in text:
        return True
    codes = np.frombuffer(b"\n" + text.removeprefix(b"\xef\xbb\xbf") + b"\n", np.uint8)
    quotes, may_adjoin = np.flatnonzero(codes == _QUOTE), np.zeros(256, bool)
    may_adjoin[list(f'{delimiter}\r\n"'.encode())] = True
    before, after = codes[quotes[::2] - 1], codes[quotes[1::2] + 1]
    return len(quotes) % 2 == 0 and bool(may_adjoin[before].all() and may_adjoin[after].all())


def _plain_numbers(texts: pa.Array) -> tuple[pa.Array, DecimalMark | None] | None:
    """The values, if all are bare numbers that can be read in one way only, and their decimal mark."""
    if texts.null_count == len(texts):
        return texts.cast(pa.float64()), None
    offsets = np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1)
    written = texts.buffers()[2][: offsets[-1]].to_pybytes()
    marks = written.translate(None, b"0123456789").replace(b"e-", b"").replace(b"-", b"")
    mark: DecimalMark | None = "," if b"," in marks else "." if marks else None
    if mark and (marks.strip(mark.encode()) or not _shows_mark(texts)):
        return None
    # 00123 may be a label.
    codes, starts = np.frombuffer(written, np.uint8), offsets[:-1][np.diff(offsets) > 1]
    if (codes[starts[codes[starts] == _ZERO] + 1] >= _ZERO).any():
        return None
    try:
        return (pc.replace_substring(texts, ",", ".") if mark == "," else texts).cast(pa.float64()), mark
    except pa.ArrowInvalid:
        return None


def _shows_mark(texts: pa.Array) -> bool:
    return any(pc.any(pc.match_substring_regex(some, _SHOWS_MARK)).as_py() for some in (texts[:500], texts))
