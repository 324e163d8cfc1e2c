"""Loan ids: how they are cleaned, which are no loan's, and which a spreadsheet has spoilt."""

import re
from collections.abc import Sequence
from pathlib import Path

from mspd_pipeline.domain.sql_text import file_pattern, literal
from mspd_pipeline.ingest.files.table import Field
from mspd_pipeline.ingest.findings import counted, listed
from mspd_pipeline.ingest.panel.layout import PanelRequest
from mspd_pipeline.ingest.reading import ColumnReading
from mspd_pipeline.ingest.values.source import MISSING, Source, as_text, trimmed

# 1.23E+15 and 1E+15, but not 12E45, which may be a real id.
_SCIENTIFIC = r"\d(?:[.,]\d+[eE]\+?|[eE]\+)\d+"
_LONGEST_ID = 200
_TOTAL = (
    r"(?:(?:grand|sub|sous|month|monthly|portfolio|book|overall)[\s_-]?)?"
    r"(?:totals?|totaal|totale?s?|totali|totaux|totalt|(?:gesamt|zwischen)?summe|gesamt(?:ergebnis)?|"
    r"average|insgesamt|eindtotaal|razem|ogółem|celkem|összesen|yhteensä|i alt|toplam|итого|всего)"
    r"(?: g[eé]n[eé]rale?| geral| loans)?"
)
# "Total:" and "** Total 2020-01 **" are no loans. "Total North" may be a subtotal or a borrower.
_IS_TOTAL = rf"(?i)[[:punct:]\s]*{_TOTAL}(?:[[:punct:]\s]+(?:for )?\d{{4}}[-/.]\d\d[-/.\d]*)?[[:punct:]\s]*"
_MAY_BE_TOTAL = r"(?i)(?:^|[\W_])(?:sub)?(?:totals?|totaal|totale|summe|gesamt)(?:$|[\W_])"


class LoanIds:
    """Ids are judged once each, and not for each of their rows."""

    def __init__(self, source: Source, request: PanelRequest) -> None:
        self._source, self._request = source, request
        self._field = source.fields["loan_id"]
        self.clean = self._clean("written")  # SQL

    def _clean(self, written: str) -> str:
        clean = f"nfc_normalize({trimmed(as_text(Field(written, self._field.storage)))})"
        # The agencies' files may have 123.0 for 123.
        return rf"regexp_replace({clean}, '^(\d+)\.0$', '\1')" if self._request.agency else clean

    def _is_among(self, ids: Sequence[str]) -> str:
        return self._source.is_among(f"coalesce({self._clean(self._field.sql)}, '')", ids)

    def check(self) -> None:
        """Drop the rows that are no loan's, and refuse ids that cannot be trusted."""
        source, options = self._source, self._request.settings.input
        patterns = (
            re.escape(text.strip()).replace(r"\*", ".*").replace("\\ ", " ") for text in options.not_loans
        )
        kinds = {
            "named": f"regexp_full_match(id, {literal('(?i)' + '|'.join(patterns))})"
            if options.not_loans
            else "false",
            "blank": f"lower(id) in ({', '.join(map(literal, sorted(MISSING)))})",
            "long": f"length(id) > {_LONGEST_ID}",
            "total": f"regexp_full_match(id, {literal(_IS_TOTAL)})",
            "subtotal": f"regexp_matches(id, {literal(_MAY_BE_TOTAL)})",
            "scientific": f"regexp_full_match(id, {literal(_SCIENTIFIC)})",
        }
        cases = " ".join(f"when {test} then {literal(kind)}" for kind, test in kinds.items())
        found = source.partials(
            f"select id, case {cases} end as kind "
            f"from (select coalesce({self.clean}, '') as id "
            f"from (select distinct {self._field.sql} as written from delivered)) where kind is not null",
            source.parts_with("loan_id"),
        )
        odd: dict[str, list[str]] = dict(
            source.fetch(f"select kind, list(distinct id) from {found} group by 1")
        )
        for kind, what in (("total", "totals, dropped"), ("named", "rows named in input.not_loans, dropped")):
            if kind in odd:
                source.drop(self._is_among(odd[kind]), what)
        if "totals" in options.accept:
            odd.pop("subtotal", None)
        subtotals = listed(sorted(odd.get("subtotal", []))[:20], 20)
        for kind, what, fix in (
            (
                "blank",
                "is blank",
                'Fill it in or, if those rows are notes or totals, set input.not_loans = [""].',
            ),
            ("long", f"is longer than {_LONGEST_ID} characters", "Check the column."),
            (
                "subtotal",
                "seems to name a total",
                f"To leave those rows out, set input.not_loans = [{subtotals}], where * stands for any text. "
                'If they are loans, set input.accept = ["totals"].',
            ),
            (
                "scientific",
                "has ids in scientific notation, with digits lost to a spreadsheet or a floating-point "
                "column",
                "Export the file again with the ids as text.",
            ),
        ):
            if kind in odd:
                source.refuse("loan_id", self._is_among(odd[kind]), what, fix)

    def check_twins(self, id_files: Sequence[Path]) -> None:
        """One file that went through a spreadsheet, or had its ids as floats, splits its loans in two."""
        source, files = self._source, ", ".join(literal(file_pattern(path)) for path in id_files)
        ids = f"read_parquet([{files}], hive_partitioning = false)"

        def twins(condition: str, other: str) -> list[str]:
            query = f"select loan_id from {ids} where {condition} and {other} in (from {ids}) order by 1"
            return [loan for (loan,) in source.fetch(query)]

        if decimals := twins("ends_with(loan_id, '.0')", "loan_id[:-3]"):
            what, fix = (
                'has ids that occur both with and without ".0"',
                "Export every file with the ids as text.",
            )
            source.refuse("loan_id", self._is_among(decimals), what, fix)
        if len(source.tables) > 1 and (padded := twins("starts_with(loan_id, '0')", "ltrim(loan_id, '0')")):
            source.context.findings.warnings.append(
                f"The ids {listed(padded, 3)} also occur without their leading zeros, and "
                "those count as other loans. Check that no file has lost its zeros to a spreadsheet."
            )

    def reading(self, loans: int | None = None) -> ColumnReading:
        understood = "text" if loans is None else f"text, {counted(loans, 'loan')}"
        header = self._source.header("loan_id")
        return ColumnReading(name="loan_id", source=header, kind="id", understood_as=understood)
