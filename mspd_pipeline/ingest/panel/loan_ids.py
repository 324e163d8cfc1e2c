"""Loan ids, cleaned, checked and hashed once for each loan and not for each row."""

from mspd_pipeline.compute.database import BUCKET_SQL
from mspd_pipeline.domain.sql_text import literal
from mspd_pipeline.ingest.findings import counted, listed
from mspd_pipeline.ingest.reading import ColumnReading
from mspd_pipeline.ingest.values.source import MISSING, Source, trimmed

# 1.23E+15 and 1E+15, but not 12E45, which may be a real id.
_SCIENTIFIC = r"\d(?:[.,]\d+[eE]\+?|[eE]\+)\d+"
_LONGEST_ID = 200


def read_loan_ids(source: Source, strip_decimal: bool) -> ColumnReading:
    """Create the table loan_ids (written, loan_id, bucket). `strip_decimal` reads 123.0 as 123."""
    field = source.fields["loan_id"]
    clean = f"nfc_normalize({trimmed(source.text('loan_id'))})"
    if strip_decimal:
        clean = rf"regexp_replace({clean}, '^(\d+)\.0$', '\1')"
    source.context.connection.execute(
        f"create table loan_ids as select written, loan_id, {BUCKET_SQL} as bucket from ("
        f"select {field.sql} as written, {clean} as loan_id "
        f"from (select distinct {field.sql} from {source.rows(source.parts_with('loan_id'))}))"
    )

    def refuse(fault: str, what: str, fix: str) -> None:
        faulty = f"select written from loan_ids where {fault}"
        if found := source.fetch(f"select written is null from ({faulty}) group by 1"):
            blank = f" or {field.sql} is null" if (True,) in found else ""
            source.refuse("loan_id", f"({field.sql} in ({faulty}){blank})", what, fix)

    refuse(
        f"coalesce(lower(loan_id), '') in ({', '.join(map(literal, sorted(MISSING)))})",
        "is blank",
        "Fill it in, or remove those rows if they are notes or totals.",
    )
    refuse(
        f"regexp_full_match(loan_id, {literal(_SCIENTIFIC)})",
        "has ids in scientific notation, with digits lost to a spreadsheet or a floating-point column",
        "Export the file again with the ids as text.",
    )
    refuse(
        f"length(loan_id) > {_LONGEST_ID}", f"is longer than {_LONGEST_ID} characters", "Check the column."
    )
    # 123.0 beside 123 is one loan that went through a floating-point column in some files only.
    refuse(
        "ends_with(loan_id, '.0') and loan_id[:-3] in (select loan_id from loan_ids)",
        'has ids that occur both with and without ".0"',
        "Export every file with the ids as text.",
    )
    if len(source.tables) > 1:
        _warn_of_lost_zeros(source)
    ((loans,),) = source.fetch("select count(distinct loan_id) from loan_ids")
    return ColumnReading(
        name="loan_id",
        source=source.header("loan_id"),
        kind="id",
        understood_as=f"text, {counted(loans, 'loan')}",
    )


def _warn_of_lost_zeros(source: Source) -> None:
    """One file that went through a spreadsheet would split each of its loans in two."""
    twins = source.fetch(
        "select distinct loan_id from loan_ids where starts_with(loan_id, '0') "
        "and ltrim(loan_id, '0') in (select loan_id from loan_ids) order by 1"
    )
    if twins:
        source.context.findings.warnings.append(
            f"The ids {listed((loan for (loan,) in twins), 3)} also occur without their leading zeros, and "
            "those count as other loans. Check that no file has lost its zeros to a spreadsheet."
        )
