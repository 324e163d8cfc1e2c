"""The allowance on simulated books, against what their loans go on to lose.

python -m benchmarks.allowance [BOOK ...]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.payments.behaviour import DEFAULT_AFTER, OPEN, WRITTEN_OFF, owed, step
from benchmarks.payments.books import AHEAD, PAST, REVOLVING_LIFE, Book, simulate
from benchmarks.payments.lenders import Lender
from mspd_pipeline import open_results
from mspd_pipeline.cli import main as mspd

WRITE_OFF_LOSS = 0.6
BOOKS = {
    "annuity": Lender(1, 9000, 60, term=84, default_rate=0.06, roll=0.5),
    "one_year": Lender(2, 30000, 36, term=12, default_rate=0.1, roll=0.5, charge_off=6),
    "interest_only": Lender(3, 9000, 60, repayment="interest_only", default_rate=0.06, roll=0.5, cycle=0.2),
    "bankruptcies": Lender(4, 9000, 60, repayment="straight_line", default_rate=0.06, bankrupt_share=0.3),
    "revolving": Lender(5, 8000, 60, repayment="revolving", default_rate=0.08, roll=0.5, charge_off=6),
    "slow_write_offs": Lender(6, 7000, 120, term=240, default_rate=0.05, roll=0.6, charge_off=24),
    "charged_off_at_90_days": Lender(7, 9000, 48, term=36, default_rate=0.06, charge_off=3),
}


def true_lgd(book: Book, loan_ids: pd.Index, futures: int = 100) -> float:
    """What these live loans lose in write-offs, discounted, as a share of today's balance."""
    lender, rng = book.lender, np.random.default_rng([book.lender.seed, 4])
    chosen = np.flatnonzero(np.isin(book.live.number, loan_ids.str[1:].astype(int)))
    loans = book.live.take(np.repeat(chosen, futures))
    balance, lost = owed(lender, loans).sum(), 0.0
    for month in range(1, REVOLVING_LIFE if lender.repayment == "revolving" else AHEAD):
        fate = step(lender, loans, book.miss, book.climate[PAST + month], rng)
        failed = loans.take(fate == WRITTEN_OFF)
        lost += (owed(lender, failed) / (1 + failed.rate) ** month).sum()
        if not len((loans := loans.take(fate == OPEN)).age):
            break
    return WRITE_OFF_LOSS * lost / balance


def against_truth(book: Book, loan_pd: pd.DataFrame, paths: int = 200_000) -> dict[str, float]:
    """Estimates over the truth. `loan_pd` is from a run with WRITE_OFF_LOSS and the lender's ccf."""
    loans = loan_pd[loan_pd["scenario"] == "weighted"].set_index("loan_id")
    performing, defaulted = (loans[loans["state"] == state] for state in "PD")
    truth = book.truth(paths).loc[performing.index]
    covered = truth["exposure_12m"].where(performing["stage"] == 1, truth["exposure_lifetime"])
    found = {"PD × exposure": (performing["ecl"] / performing["lgd"]).sum() / covered.sum()}
    behind = defaulted["payments_behind"]
    for name, group in (
        ("in probation", behind < DEFAULT_AFTER),
        ("deep in arrears", behind > DEFAULT_AFTER),
    ):
        if group.any():
            lgd = defaulted.loc[group, "ecl"].sum() / defaulted.loc[group, "balance"].sum()
            found[f"LGD {name}"] = lgd / true_lgd(book, defaulted.index[group])
    return found


def measure(lender: Lender, folder: Path) -> dict[str, float]:
    book, config = simulate(lender), folder / "settings.toml"
    arguments = book.write(folder)
    config.write_text(f"[ecl]\nwrite_off_loss = {WRITE_OFF_LOSS}\nccf = {lender.ccf}\n")
    if mspd(["run", *arguments, "--config", str(config), "--dir", str(folder / "out")]):
        raise SystemExit(1)
    results = open_results(folder / "out")
    never_late = (
        results.table("staging_performance").set_index("measure").loc["never_late_in_stage_2", "share"]
    )
    return against_truth(book, results.table("loan_pd")) | {"never late, in stage 2": never_late}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("books", nargs="*", choices=list(BOOKS))
    rows = {}
    for name in parser.parse_args().books or BOOKS:
        with tempfile.TemporaryDirectory() as folder:
            rows[name] = measure(BOOKS[name], Path(folder))
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
