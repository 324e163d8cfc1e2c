"""Every column of some of a tape's loans, as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from mspd_pipeline.ingest.files.opening import open_files, open_reading, refusing_damage
from mspd_pipeline.ingest.files.paths import find_files
from mspd_pipeline.ingest.files.table import Heading, ReadingContext, Table
from mspd_pipeline.ingest.panel.agencies import AGENCIES
from mspd_pipeline.ingest.panel.aliases import likely_headers
from mspd_pipeline.ingest.panel.layout import PANEL_COLUMNS
from mspd_pipeline.ingest.panel.shapes.wide import dated_header
from mspd_pipeline.ingest.values.dates import readings
from mspd_pipeline.ingest.values.source import MISSING, SPACE, Source
from mspd_pipeline.settings.reading import ReadingSettings

_CELLS = 2_000_000  # about as many as are looked at
_FEWEST_DATED = 3


@dataclass(frozen=True)
class TapeSample:
    agency: str | None = None  # whose layout the files have
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)  # of the largest table and those like it
    loan_id: str | None = None  # the header that the loans were drawn by
    wide_fields: dict[str, pd.Series] = field(default_factory=dict)  # the values of all their months
    other_headers: list[str] = field(default_factory=list)  # of the other tables


class _EveryColumn:
    has_header = True

    def likeness(self, cells: Sequence[str]) -> tuple[int, int]:
        if _agency_of(cells):
            return len(PANEL_COLUMNS), 0
        words = {cell for cell in cells if any(map(str.isalpha, cell[:100]))}
        return int(len(words) > 1 and not any(re.fullmatch(r"[-\d.,]+", cell) for cell in cells[:2])), len(
            words
        )

    def heading(self, cells: Sequence[str], table: str) -> Heading:
        names = [" ".join(cell.split()) for cell in cells]
        return Heading(names, {name: (at,) for at, name in enumerate(names) if name})


def _agency_of(cells: Sequence[str]) -> str | None:
    return next(
        (name for name, agency in AGENCIES.items() if any(kind.fits(cells) for kind in agency.kinds)), None
    )


def draw_sample(paths: Sequence[str], settings: ReadingSettings) -> TapeSample:
    with open_reading(settings.input, "input", settings.limits, threads=2) as context:
        files = open_files(find_files(paths, context.findings), _EveryColumn(), context)
        context.findings.raise_problems()
        tables = [table for file in files for table in file.tables]
        largest = max(tables, key=lambda table: table.rows)
        if agency := _agency_of(largest.heading.names):
            return TapeSample(agency)
        headers = largest.heading.positions.keys()
        with refusing_damage(files, context):
            rows, loan_id = _draw(
                [table for table in tables if table.heading.positions.keys() == headers], context
            )
    others = [name for table in tables for name in table.heading.positions if name not in headers]
    dated = {name: header.field for name in headers if (header := dated_header(name, settings.input))}
    if len(dated) < _FEWEST_DATED:
        dated = {}
    fields = {one: pd.concat([rows[name] for name in dated if dated[name] == one]) for one in dated.values()}
    return TapeSample(None, rows.drop(columns=list(dated)), loan_id, fields, list(dict.fromkeys(others)))


def _draw(tables: list[Table], context: ReadingContext) -> tuple[pd.DataFrame, str | None]:
    source = Source(tables, context)
    if not source.fields:
        return pd.DataFrame(), None
    most = max(_CELLS // len(source.fields), 1000)

    def rows(condition: str) -> pd.DataFrame:
        found = source.fetch(
            f"select {', '.join(map(source.text, source.fields))} from {source.rows()} where {condition} "
            f"limit {most}"
        )
        texts = pd.DataFrame(found, columns=list(source.fields), dtype="str").apply(
            lambda one: one.str.strip(SPACE)
        )
        return texts.mask(texts.apply(lambda one: one.str.lower().isin(MISSING))) if found else texts

    head, total = rows("true"), sum(table.rows for table in tables)
    loan_id = next(
        iter(likely_headers("loan_id", head.columns) or filter(lambda name: _may_be_ids(head[name]), head)),
        None,
    )
    if loan_id is None or total <= most:
        return head, loan_id
    return rows(f"hash({source.fields[loan_id].sql}) % {2 * total // most} = 0"), loan_id


def _may_be_ids(texts: pd.Series) -> bool:
    distinct = pd.Series(texts.dropna().unique()[:500], dtype="str")
    is_date = distinct.map(lambda text: bool(readings(text)) and not re.fullmatch(r"\d{4,5}", text))
    is_label = distinct.str.fullmatch(r"[^.,]*\d[^.,]*").all()
    return bool(
        texts.notna().all()
        and len(distinct) > 1
        and 600 * texts.nunique() > len(texts)
        and is_label
        and not is_date.all()
    )
