"""Columns of codes and categories, interpreted once for each distinct value."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from mspd_pipeline.ingest.findings import listed, quoted
from mspd_pipeline.ingest.reading import ColumnReading
from mspd_pipeline.ingest.values.source import MISSING, SPACE, Column, Source
from mspd_pipeline.settings.reading import Code

ANY_OTHER = "*"
_MOST_SPELLINGS = 20_000


def level_key(text: str) -> str:
    """What "Debit Order" and "debit_order" have in common. "A+" and "A-" stay apart."""
    folded = unicodedata.normalize("NFKC", text).casefold().strip(SPACE)
    return re.sub(r"(?<=\w)[\s_-]+(?=\w)|\s+", " ", folded)


def code_key(text: str) -> str:
    """As `level_key`, and "01", "1" and "1.0" are one code."""
    key = level_key(text)
    whole = re.fullmatch(r"(-?)0*(\d+)(?:[.,]0+)?", key)
    return whole[1] + whole[2] if whole else re.sub(r"(?<=\D) | (?=\D)", "", key)


class CodeBook:
    """One column's table under [codes]: the file's value = ours."""

    def __init__(self, codes: Mapping[str, Code]) -> None:
        self.codes = dict(codes)
        self._by_key = {code_key(text): code for text, code in codes.items()}

    def get(self, text: str) -> Code | None:
        return self.codes.get(text, self._by_key.get(code_key(text)))


@dataclass(frozen=True)
class Vocabulary:
    kind: Literal["category", "flag"]
    sql_type: str
    spellings: Mapping[Code | None, str]  # each value with its spellings, separated by commas

    def choices(self) -> str:
        return listed(str(v).lower() if isinstance(v, bool) else v for v in self.spellings if v is not None)

    def meanings(self) -> dict[str, Code | None]:
        blank: Code | None = False if self.kind == "flag" else None
        found = {
            code_key(word): value for value, words in self.spellings.items() for word in words.split(",")
        }
        return dict.fromkeys(map(code_key, [*MISSING, "-"]), blank) | found


VOCABULARIES = {
    "state": Vocabulary(
        "category",
        "varchar",
        {
            "P": "P,performing",
            "D": "D,default,defaulted",
            "S": "S,settled",
            "W": "W,written off,write off",
        },
    ),
    "closure": Vocabulary(
        "category",
        "varchar",
        {
            "settled": "settled,settlement,paid off,paid up,repaid,prepaid,matured",
            "written_off": "written off,write off,charged off,charge off",
            "censored": "censored",
            "sold": "sold",
            None: "open,active,live",
        },
    ),
    "default_flag": Vocabulary("flag", "boolean", {True: "1,true,t,yes,y", False: "0,false,f,no,n"}),
    "forborne": Vocabulary(
        "flag", "boolean", {True: "1,true,t,yes,y,forborne,forbearance", False: "0,false,f,no,n,not forborne"}
    ),
    "repayment": Vocabulary(
        "category",
        "varchar",
        {
            "annuity": "annuity,amortising,amortizing,fully amortising,fully amortizing,repayment,french,"
            "level payment,capital and interest,capital & interest,c&i,principal and interest,"
            "principal & interest,p&i,instalment,installment,emi",
            "interest_only": "interest only,io,i/o,bullet",
            "straight_line": "straight line,linear,equal principal,constant principal,fixed principal,"
            "constant amortisation,constant amortization,serial",
            "revolving": "revolving,revolver,revolving credit,credit card,card,overdraft,line of credit,"
            "credit line",
        },
    ),
    "stage": Vocabulary("category", "tinyint", {stage: f"{stage},stage {stage}" for stage in (1, 2, 3)}),
}


def read_codes(source: Source, name: str, codes: CodeBook) -> Column:
    """A column whose values must each mean one of ours."""
    vocabulary, key = VOCABULARIES[name], source.text(name)
    meanings = vocabulary.meanings()
    ours = vocabulary.choices()
    for text, target in codes.codes.items():
        if code_key(str(target)) not in meanings:
            source.context.findings.problems.append(
                f'codes.{name} sets {quoted(text)} to {quoted(target)}. Use one of {ours}, or "" for blank.'
            )
    rows = source.distinct(name, _MOST_SPELLINGS)
    if rows is None:
        source.refuse(name, "true", "does not hold codes", "Check which column the settings name for it.")
    found: dict[str, Code | None] = {}
    totals: Counter[Code | None] = Counter()
    unknown: list[str | None] = []
    for value, count in (rows or {}).items():
        text = (value or "").strip(SPACE)
        code = codes.get(text)
        if code is None and code_key(text) not in meanings:
            code = codes.get(ANY_OTHER)
            if code is None:
                unknown.append(value)
                continue
        if code is not None:
            source.context.findings.changed[f"{name} translated from a code"] += count * (code != "")
        found[value or ""] = meanings.get(code_key(text if code is None else str(code)))
        totals[found[value or ""]] += count
    if unknown:
        source.refuse(
            name,
            source.is_among(key, unknown),
            f"has values that mean nothing here ({listed(sorted(map(str, unknown)))})",
            f'Under [codes.{name}], set each to one of {ours}, or to "" for blank. '
            f'If the column means something else, set {name} = "" under [columns].',
        )
    shown = sorted(f"{value} {count:,}" for value, count in totals.items() if value is not None)
    reading = ColumnReading(
        name=name,
        source=source.header(name),
        kind=vocabulary.kind,
        understood_as=f"rows by value: {'; '.join(shown)}" if shown else "blank throughout",
    )
    if found.get("") is not None:
        key = f"coalesce({key}, '')"
    return Column(source.lookup(key, found, vocabulary.sql_type), reading)


def read_category(
    source: Source, name: str, codes: CodeBook, earlier: ColumnReading | None, why: str = ""
) -> Column:
    """Free text as levels. Spellings that differ in case or spacing become the commonest of them."""
    findings, most = source.context.findings, source.context.limits.category_levels
    rows = source.distinct(name, max(_MOST_SPELLINGS, 4 * most))
    texts: dict[str, str] = {}
    uses: Counter[str] = Counter()
    for value, count in (rows or {}).items():
        text = unicodedata.normalize("NFC", (value or "").strip(SPACE))
        code = codes.get(text)
        if code is None and text.lower() in MISSING - {"none"}:
            findings.changed[f"{name} read as missing from a marker such as NA"] += count * bool(text)
            continue
        if code is None:
            code = codes.get(ANY_OTHER)
        if code is not None:
            findings.changed[f"{name} translated from a code"] += count
            text = str(code)
        if text:
            texts[value or ""] = text
            uses[text] += count
    spelling: dict[str, str] = {}
    for text in [*(earlier.levels if earlier else []), *sorted(uses, key=lambda text: (-uses[text], text))]:
        spelling.setdefault(level_key(text), text)
    levels = {value: spelling[level_key(text)] for value, text in texts.items()}
    findings.changed[f"{name} respelt to match the case and spacing of other rows"] += sum(
        count for text, count in uses.items() if spelling[level_key(text)] != text
    )
    if rows is None or len(spelling) > most:
        findings.problems.append(
            f"{source.label(name)} is a category with more than {most:,} levels.{why}\n"
            f"Correct, blank or group values under [codes.{name}], or raise limits.category_levels."
        )
    elif why:
        findings.warnings.append(f"{source.label(name)} is read as a category.{why}")
    present = sorted(set(levels.values()))
    reading = ColumnReading(
        name=name,
        source=source.header(name),
        kind="category",
        understood_as=f"categories: {listed(present, 6)}" if present else "blank throughout",
        levels=sorted(spelling.values()),
    )
    key = f"coalesce({source.text(name)}, '')" if "" in levels else source.text(name)
    return Column(source.lookup(key, levels, "varchar"), reading)
