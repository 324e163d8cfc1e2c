"""The forecast model and its rivals, out of time at 12 months, on three simulated books and a real one.

python -m benchmarks.backtests [BOOK...] [--seed N] [--credit-record FILE]
"""

import argparse
from dataclasses import astuple
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measuring import mspd
from mspd_pipeline import open_results
from mspd_pipeline.cli import DEMO_LOANS
from mspd_pipeline.demo.simulate import write_book
from mspd_pipeline_tests.other_books import write_instalment_loans, write_revolving_accounts

CUTOFFS = {
    "demo": ("2014-12", "2017-12", "2019-12"),
    "instalment": ("2015-12", "2017-12", "2019-12"),
    "revolving": ("2015-12", "2017-12", "2019-12"),
    "credit_record": ("2017-12", "2018-06", "2018-12"),
}
SIMULATORS = {
    "demo": lambda *arguments: astuple(write_book(*arguments)),
    "instalment": write_instalment_loans,
    "revolving": write_revolving_accounts,
}
CREDIT_RECORD_SETTINGS = Path(__file__).parents[1] / "examples" / "credit_record.toml"


def backtest(book: str, files: list[object], folder: Path) -> pd.DataFrame:
    mspd("run", *files, "--dir", folder)
    mspd("backtest", *(f"--cutoff={cutoff}" for cutoff in CUTOFFS[book]), "--dir", folder)
    results = open_results(folder).table("backtest").query("horizon == 12")
    return pd.concat({cutoff: _compared(rows) for cutoff, rows in results.groupby("cutoff")})


def _compared(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each model. Actual over expected is under the realised economy, but for `default path`."""
    ratios = rows.set_index(["path", "by", "group", "model"])["actual_over_expected"].sort_index()
    overall = rows.query("by == 'overall' and path == 'realised'").set_index("model")
    table = overall[["defaults", "actual_over_expected", "low", "high"]].join(
        ratios.loc["realised", "delinquency"].unstack("group").add_suffix(" behind")
    )
    table["default path"] = ratios.loc["default", "overall"].droplevel("group")
    table = table.round(2).assign(auc=overall["auc"].round(3), brier=(1000 * overall["brier"]).round(3))
    return table.rename(columns={"actual_over_expected": "A/E", "brier": "Brier × 1,000"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("books", nargs="*", metavar="BOOK", help=", ".join(SIMULATORS))
    parser.add_argument("--seed", type=int, default=1, help="of the simulated books")
    parser.add_argument("--credit-record", type=Path, metavar="FILE", help="Kaggle's credit_record.csv")
    options = parser.parse_args()
    if unknown := set(options.books) - set(SIMULATORS):
        parser.error(f"there is no book {unknown.pop()}")
    with TemporaryDirectory() as scratch:
        books = {}
        for book in options.books or ([] if options.credit_record else SIMULATORS):
            panel, macro, *_ = SIMULATORS[book](Path(scratch, "files", book), DEMO_LOANS, options.seed)
            books[book] = [panel, "--macro", macro]
        if options.credit_record:
            books["credit_record"] = [options.credit_record, "--config", CREDIT_RECORD_SETTINGS]
        for book, files in books.items():
            print(f"{book}\n{backtest(book, files, Path(scratch, book)).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
