"""PD and ECL against the truth, on simulated books drawn at random.

python -m benchmarks.accuracy [--first SEED] [--books N] [--drift LOG_ODDS] [--save FILE]

The model's form was chosen with the seeds below 48 and from 100 in view. Those between judge it.
"""

import argparse
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.payments.books import simulate
from benchmarks.payments.lenders import random_lender
from benchmarks.payments.scoring import ARREARS, score

MANY_DEFAULTS = 1000
AIMS = {"pd_12m": 0.10, **dict.fromkeys(ARREARS, 0.20), "ecl": 0.15, "pd_lifetime": np.inf}
_DESCRIBED = ["months", "term", "repayment", "charge_off", "defaults", "form"]


def scored(seed: int, drift: float) -> dict[str, object]:
    """With a drift, odd seeds improve and even ones worsen, and there is no macro series."""
    lender = random_lender(seed)
    lender = replace(lender, cycle=0.0, drift=drift * (-1) ** seed) if drift else lender
    with TemporaryDirectory() as folder:
        return asdict(lender) | score(simulate(lender), Path(folder))


def summary(books: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for name, aim in AIMS.items():
        error = (books[name] - 1).dropna()
        worst = error.abs().idxmax()
        rows[name] = {
            "mean error": f"{error.mean():+.1%}",
            "mean size": f"{error.abs().mean():.1%}",
            "worst": f"{error[worst]:+.1%} (seed {worst})",
            "within aim": f"{(error.abs() <= aim).sum()} of {len(error)}" if aim < 1 else "",
            "inside interval": f"{books[f'{name} inside'].sum()} of {len(books)}"
            if name not in ARREARS
            else "",
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=48, metavar="SEED")
    parser.add_argument("--books", type=int, default=48)
    parser.add_argument(
        "--drift", type=float, default=0.0, help="of a missed payment's log-odds, over the tape"
    )
    parser.add_argument("--save", type=Path, metavar="FILE", help="every book's figures, as CSV")
    options, rows = parser.parse_args(), []
    for seed in range(options.first, options.first + options.books):
        rows.append(scored(seed, options.drift))
        print(f"seed {seed}:", ", ".join(f"{name} {rows[-1][name]:.2f}" for name in AIMS), flush=True)
    books = pd.DataFrame(rows).set_index("seed")
    if options.save:
        books.to_csv(options.save)
    print(f"\nForecast over truth\n{books[[*_DESCRIBED, *AIMS]].round(2).to_string()}")
    for many, group in books.groupby(books["defaults"] >= MANY_DEFAULTS):
        size = f"{MANY_DEFAULTS:,} defaults or more" if many else "fewer defaults"
        print(f"\n{len(group)} books with {size}, {group['ranked'].sum()} of them ranked by arrears")
        print(summary(group).to_string())


if __name__ == "__main__":
    main()
