"""What the book holds, and every row and loan that was dropped or changed."""

import pandas as pd

from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.portfolio.book import Shard
from mspd_pipeline.portfolio.history.checkpoints import read_record, state_shards
from mspd_pipeline.portfolio.view import Portfolio

# What is counted: its unit, its line in data_quality, and what the report says where there is any.
_IRREGULARITIES = {
    "after_closure": ("rows", "Rows after a closure, dropped", ""),
    "loans_with_gaps": ("loans", "Loans with a gap in their history", ""),
    "missing_months": ("months", "Months missing in those gaps, which give no transition", ""),
    "vanished": (
        "loans",
        "Loans that vanish without a closure, censored",
        "{:,} loans vanish before the last month without a closure. They are censored. If they were in fact "
        "settled or written off, those rates are too low.",
    ),
    "removed": ("loans", "Loans sold or removed, censored, and their closing rows dropped", ""),
    "reopened": (
        "loans",
        "Loans reopened, whose closure is reversed",
        "{:,} loans are open with a balance after a closure. They are reopened, as if they had not closed.",
    ),
    "repaid": (
        "loans",
        "Loans left open at a zero balance, settled in the first such month",
        "{:,} loans stay at a zero balance with no closure, and count as settled. If they can be drawn "
        "again, give their repayment or limit, or set states.settle_at_zero = false.",
    ),
    "delinquency_carried": ("rows", "Rows with blank delinquency, kept at the last known", ""),
    "live_carried": (
        "loans",
        "Live loans whose delinquency is unknown at the last month",
        "{:,} live loans have a blank delinquency in the last month. Each stays at its last known arrears, "
        "or up to date if it never had any.",
    ),
    "conflicting": (
        "rows",
        "Rows whose measures of delinquency conflict, where the worse decides",
        "In {:,} rows the measures of delinquency disagree, and the worse one decides.",
    ),
    "instalment_carried": ("rows", "Rows in arrears with no instalment, counted by an earlier one", ""),
}


def summarise_book(portfolio: Portfolio) -> None:
    book, data = portfolio.book, portfolio.data
    months, rows = list(data.months()), book.panel().rows
    variables = {"month_before": months[-2] if months[1:] else -1}
    shards = state_shards(book, "stretches", "closures", "recent_rows", variables=variables)
    counts = portfolio.total(_summarise, shards).to_dict() | read_record(book).counts
    counts["after_closure"] = rows - counts["kept_rows"] - counts["removed"]
    summary = {
        "first_month": month_label(data.first_month),
        "last_month": month_label(data.last_month),
        "months": len(months),
        "rows": rows,
        **portfolio.read("loan_sample", "sizes").to_dict("records")[0],
        **{name: int(counts[name]) for name in ("live", "settled", "written_off", "ever_defaulted")},
    }
    portfolio.save("data_summary", pd.DataFrame([summary]))

    quality = [(change.what, change.rows, "rows") for r in book.readings.values() for change in r.adjustments]
    for name, (unit, what, note) in _IRREGULARITIES.items():
        quality.append((what, counts[name], unit))
        if note and counts[name]:
            portfolio.note(note.format(int(counts[name])), "attention")
    table = pd.DataFrame(quality, columns=["what", "count", "unit"]).astype({"count": int})
    portfolio.save(
        "data_quality", table.groupby(["what", "unit"], as_index=False, sort=False).sum()[table.columns]
    )
    if counts["just_vanished"]:
        owed = (
            f", owing {counts['just_vanished_balance']:,.0f}," if "balance" in book.catalogue.columns else ""
        )
        portfolio.note(
            f"{int(counts['just_vanished']):,} loans were open in {month_label(months[-2])}{owed} and have "
            f"no row in {month_label(months[-1])}, so they have no ECL. Check that the file is complete.",
            "attention",
        )
    if absent := set(range(data.first_month, data.last_month)) - set(months):
        portfolio.note(f"The panel has no rows for {describe_months(absent)}.", "attention")
    for reading in book.readings.values():
        for warning in reading.warnings:
            portfolio.note(warning, "attention")


def _summarise(shard: Shard) -> pd.Series:
    with shard.session() as session:
        return session.sql(query("book_summary")).df().iloc[0]
