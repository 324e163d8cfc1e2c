"""The stored columns that follow from others: amounts in one currency, the term and the closing row."""

from collections import Counter
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mspd_pipeline.ingest.panel.currencies import Exchange
from mspd_pipeline.ingest.panel.shards.histories import Histories, Mask

# A stored row is never changed by a later delivery, so it cannot take the closure.
CLOSED_UNSEEN = "loans that left the tape after a closure was dated, censored"


def convert_amounts(table: pa.Table, exchange: Exchange) -> pa.Table:
    if not exchange.unsigned:
        return table
    rates = pa.array(exchange.by_level.values(), pa.float64())
    if len(rates) > 1:
        rate = rates.take(pc.index_in(table["_currency"], pa.array(exchange.by_level.keys())))
    else:
        rate = rates[0]
    for name in exchange.unsigned:
        table = table.set_column(table.column_names.index(name), name, pc.multiply(table[name], rate))
    return table


def gives_term(names: Collection[str]) -> bool:
    return "origination_month" in names and ("_maturity_date" in names or "_remaining_term" in names)


def derive_term(histories: Histories) -> Histories:
    if not gives_term(histories.table.column_names):
        return histories
    remaining, dated = histories["_remaining_term"], histories["_maturity_date"]
    months = np.where(np.isnan(dated), histories.month + remaining, dated) - histories["origination_month"]
    term = np.where(np.isnan(histories["term"]), np.where(months > 0, months, np.nan), histories["term"])
    # A count of the months left stops at 0, so a loan that runs on keeps the term that it had.
    stopped = (remaining == 0) & np.isnan(dated) & np.isnan(histories["term"]) & histories.follows
    term = term[np.maximum.accumulate(np.where(stopped, 0, np.arange(len(term))))]
    return histories.with_column("term", pa.array(term, from_pandas=True).cast(pa.int32()))


def without_padding(histories: Histories, last_month: int, changed: Counter[str]) -> Histories:
    """A table with a cell for every loan and month has zeros where a loan did not yet exist."""
    if not histories.has("origination_month", "balance"):
        return histories
    unborn = (histories.month < histories["origination_month"]) & (histories.month < last_month)
    rows = np.flatnonzero(unborn)
    unborn[rows] = (
        (histories["balance"][rows] == 0) & ~(histories.behind(rows) > 0) & ~histories.revolves(rows)
    )
    changed["rows of zeros before the loan's origination, dropped"] += int(
        (unborn & histories.delivered).sum()
    )
    return histories.where(~unborn)


def moves_closures(names: Collection[str], in_last_row: bool) -> bool:
    return "closure" in names and (in_last_row or "_closure_date" in names)


def place_closures(
    histories: Histories, in_last_row: bool, last_month: int, held: pa.Table | None, changed: Counter[str]
) -> Histories:
    """Take a loan's fate off the rows before its closure's date or, if so told, before its last row.

    In a restatement, `held` has each loan's `last_seen` and `last_owing` among the stored months that stay.
    """
    date, goes_on = histories["_closure_date"], _comes_before(histories, held, "last_seen")
    early = histories.month < date
    # A loan that leaves the tape before the month of its closure has no later row to close in.
    leaving = histories.lasts[(early & ~goes_on & (histories.month < last_month))[histories.lasts]]
    early[leaving] = False
    changed["closures dated after the loan's last row, placed in that row"] += int(
        histories.filled("closure")[leaving].sum()
    )
    changed[CLOSED_UNSEEN] += int((~histories.delivered[leaving]).sum())
    if in_last_row:
        ends_later = _comes_before(histories, held, "last_owing") | (goes_on & ~(histories["balance"] <= 0))
        stamped = np.isnan(date) & (_before_the_end(histories) | ends_later) & histories.filled("closure")
        changed["closures on rows before the loan's last, removed"] += int(
            (stamped & histories.delivered).sum()
        )
        early |= stamped
    return histories.with_column("closure", pc.if_else(early, None, histories.table["closure"]))


def _comes_before(histories: Histories, held: pa.Table | None, column: str) -> Mask:
    if held is None:
        return np.zeros(len(histories), bool)
    loans = histories.table["loan_id"]
    months = held[column].take(pc.index_in(loans, held["loan_id"].cast(loans.type).combine_chunks()))
    before: Mask = histories.month < pc.fill_null(months, -1).to_numpy()
    return before


def _before_the_end(histories: Histories) -> Mask:
    """A loan ends in its last row, or in the first of the rows at a balance of 0 that end its history."""
    rows, sizes = np.arange(len(histories)), histories.lasts - histories.firsts + 1
    if not len(rows):
        return np.zeros(0, bool)
    last_owing = np.maximum.reduceat(np.where(histories["balance"] <= 0, -1, rows), histories.firsts)
    ends = np.where(last_owing < 0, histories.lasts, np.minimum(last_owing + 1, histories.lasts))
    before: Mask = rows < np.repeat(ends, sizes)
    return before
