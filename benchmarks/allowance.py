"""The allowance on simulated books, against what their loans go on to lose.

python -m benchmarks.allowance [--draw N] [BOOK ...]

On a book with an economy, it then changes one thing at a time, and shows where the movement puts each change.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.payments.behaviour import DEFAULT_AFTER, OPEN, WRITTEN_OFF, owed, step
from benchmarks.payments.books import AHEAD, PAST, REVOLVING_LIFE, Book, simulate
from benchmarks.payments.lenders import Lender
from mspd_pipeline import open_results
from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import amend, start
from mspd_pipeline.portfolio.request import Delivery
from mspd_pipeline.results import Results
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.publishing import publish

WRITE_OFF_LOSS = 0.6
BOOKS = {
    "annuity": Lender(1, 9000, 60, term=84, default_rate=0.06, roll=0.5),
    "one_year": Lender(2, 30000, 36, term=12, default_rate=0.1, roll=0.5, charge_off=6),
    "interest_only": Lender(3, 9000, 60, repayment="interest_only", default_rate=0.06, roll=0.5, cycle=0.2),
    "bankruptcies": Lender(4, 9000, 60, repayment="straight_line", default_rate=0.06, bankrupt_share=0.3),
    "revolving": Lender(5, 8000, 60, repayment="revolving", default_rate=0.08, roll=0.5, charge_off=6),
    "slow_write_offs": Lender(6, 7000, 120, term=240, default_rate=0.05, roll=0.6, charge_off=24),
    "charged_off_at_90_days": Lender(7, 9000, 48, term=36, default_rate=0.06, charge_off=3),
    "young": Lender(8, 8000, 30, term=240, default_rate=0.06, roll=0.6, charge_off=12),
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
        ("in all", behind >= 0),
        ("in probation", behind < DEFAULT_AFTER),
        ("just defaulted", behind == DEFAULT_AFTER),
        ("deep in arrears", behind > DEFAULT_AFTER),
    ):
        if group.any():
            lgd = defaulted.loc[group, "ecl"].sum() / defaulted.loc[group, "balance"].sum()
            found[f"LGD {name}"] = lgd / true_lgd(book, defaulted.index[group])
    if len(defaulted):
        found["probation's share of ECL"] = (
            defaulted.loc[behind < DEFAULT_AFTER, "ecl"].sum() / loans["ecl"].sum()
        )
    return found


def month_end(folder: Path, delivery: Delivery | None = None, refit: bool = False, **tables: Any) -> Results:
    """Publish as far as the allowance, without the study's diagnostics. `tables` are of the settings."""
    with writing(Folder.create(folder / "out"), "allowance") as draft:
        settings = Settings.model_validate(draft.manifest.settings.model_dump() | tables)
        if draft.manifest.publication:
            amend(draft, settings, delivery or Delivery(), refit)
        else:
            start(draft, settings, delivery or Delivery())
        build_stale(GRAPH, with_upstream(GRAPH, "loan_forecasts", "book_summary"), draft, "allowance")
        publish(draft.folder, draft.manifest, "allowance", "allowance")
    return open_results(folder / "out")


def scenarios(folder: Path, weight: float, since: str = "2025-01", stress: float = 0.03) -> tuple[str]:
    """Two years of the true path, and with this weight a worse one."""
    path = pd.concat([pd.read_csv(folder / "macro.csv"), pd.read_csv(folder / "path.csv")])
    path = path[path["month"] >= since].head(24)
    worse = path.assign(scenario="worse", weight=weight, unemployment=path["unemployment"] + stress)
    both = pd.concat([path.assign(scenario="true", weight=1 - weight), worse])
    both.to_csv(folder / "ahead.csv", index=False)
    return (str(folder / "ahead.csv"),)


def measure(lender: Lender, folder: Path) -> dict[str, float]:
    book = simulate(lender)
    panel, *flags = book.write(folder)
    delivery = Delivery((panel,), (), tuple(flags[1:2]), tuple(flags[3:4]))
    results = month_end(folder, delivery, ecl={"write_off_loss": WRITE_OFF_LOSS, "ccf": lender.ccf})
    staging = results.table("staging_performance").set_index(["measure", "months"])["share"]
    return against_truth(book, results.table("loan_pd")) | {
        "never late, in stage 2": staging["never_late_in_stage_2", 0],
        "defaults in stage 2, 6 months before": staging["defaults_in_stage_2", 6],
        "flips": staging["flips", 12],
    }


def one_change_at_a_time(folder: Path) -> pd.DataFrame:
    """After `measure`. A row a change, with the ECL that it moved under its cause and under all others."""
    changes = {
        "macro": lambda: month_end(folder, Delivery(scenarios=scenarios(folder, 0.3))),
        "weights": lambda: month_end(folder, Delivery(scenarios=scenarios(folder, 0.6))),
        "lgd": lambda: month_end(folder, ecl={"write_off_loss": 0.8}),
        "model": lambda: month_end(folder, refit=True, sample={"seed": 2}),
    }
    rows = {}
    for cause, change in changes.items():
        ecl = change().table("allowance_movement").set_index("cause")["ecl"]
        others = ecl.drop([cause, "opening", "closing"]).abs().sum()
        rows[cause] = {"opening": ecl["opening"].sum(), "its cause": ecl[cause].sum(), "others": others}
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("books", nargs="*", metavar="BOOK", help=", ".join(BOOKS))
    parser.add_argument("--draw", type=int, default=0, metavar="N", help="other loans of the same lenders")
    arguments = parser.parse_args()
    names = arguments.books
    if unknown := set(names) - set(BOOKS):
        parser.error(f"there is no book {unknown.pop()}")
    for name in names or BOOKS:
        with tempfile.TemporaryDirectory() as folder:
            figures = measure(
                replace(BOOKS[name], seed=BOOKS[name].seed + 100 * arguments.draw), Path(folder)
            )
            print(f"{name}: " + "; ".join(f"{what} {x:.3f}" for what, x in figures.items()), flush=True)
            if BOOKS[name].cycle:
                print(one_change_at_a_time(Path(folder)).round(2).to_string())


if __name__ == "__main__":
    main()
