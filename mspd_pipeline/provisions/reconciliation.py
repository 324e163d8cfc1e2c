"""The tape's last month as delivered, against what is provided for and what is excluded by name."""

import numpy as np
import pandas as pd

from mspd_pipeline.portfolio.book import ShardDatabase, thread_count
from mspd_pipeline.portfolio.history.checkpoints import HISTORIES
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.manifest import PANEL_DELIVERY
from mspd_pipeline.store.shards import read_files

ITEMS = {
    "tape": "Open on the tape's last month",
    "provided_for": "Provided for",
    "no_balance": "Live, with no balance on the tape",
    "no_lgd": "Live, with no LGD",
    "repaid": "Repaid, and left on the tape at zero",
    "written_off_earlier": "Written off earlier, and still on the tape",
    "closed_earlier": "Settled, sold or removed earlier, and still on the tape",
}
_HALF_A_CENT = 0.005
_FAULTS = {
    "have neither an ECL nor a named exclusion": "item is null",
    "have a forecast but are not open on the tape": "not on_tape",
    "are provided for at another balance": "on_tape and balance is distinct from tape_balance",
}


def reconcile(portfolio: Portfolio) -> tuple[bool, str]:
    """Whether every loan and every unit of balance is accounted for, and the figures in words."""
    book, forecasts = portfolio.book, portfolio.path("loan_forecasts") / "results" / "loan_pd.parquet"
    [whole] = book.shards(
        1,
        {"lgd_is_set": int(portfolio.settings.ecl.lgd is not None)},
        panel=book.monthly(PANEL_DELIVERY, [portfolio.data.last_month]),
        loans=book.whole("loan_sample"),
        closures=book.whole(HISTORIES, "closures"),
    )
    with whole.session(thread_count(book.compute)) as session:
        session.define("loan_pd", f"from {read_files([forecasts])}")
        session.materialise("reconciliation")
        table, faults = _totals(session), _faults(session)
    portfolio.save("reconciliation", table.reset_index())

    tape, provided, parts = table.loc["tape"], table.loc["provided_for"], table.drop("tape").sum()
    if not np.allclose(parts, tape, rtol=1e-12, atol=_HALF_A_CENT):
        faults.append(f"The items sum to {_in_words(parts)}.")
    for item in ("written_off_earlier", "closed_earlier"):
        if table.loc[item, "loans"]:
            portfolio.note(f"{ITEMS[item]}: {_in_words(table.loc[item])}. They have no ECL.", "attention")
    portfolio.facts |= {"tape_balance": tape["balance"], "provided_for_balance": provided["balance"]}
    figures = f"The tape has {_in_words(tape)}, and {_in_words(provided)} are provided for."
    return not faults, " ".join([figures, *faults])


def _totals(session: ShardDatabase) -> pd.DataFrame:
    # Decimals add up the same in any order. The tape's side is summed apart from the items.
    tape = """select 'tape' as item, count(*) as loans, sum(balance::decimal(38, 6))::double as balance
        from panel where closure is null and coalesce(state not in ('S', 'W'), true)"""
    items = "select item, count(*), sum(balance::decimal(38, 6))::double from reconciliation group by item"
    table = session.sql(f"{tape} union all {items}").df().set_index("item").reindex(list(ITEMS))
    return table.fillna(0).astype({"loans": int})


def _faults(session: ShardDatabase) -> list[str]:
    found = []
    for what, condition in _FAULTS.items():
        [(count, examples)] = session.sql(
            f"select count(*), min(loan_id, 3) from reconciliation where {condition}"
        ).fetchall()
        if count:
            found.append(f"{count:,} loans {what}, such as {', '.join(examples)}.")
    return found


def _in_words(row: pd.Series) -> str:
    return f"{row['loans']:,.0f} loans owing {row['balance']:,.2f}"
