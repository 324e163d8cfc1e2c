"""12-month PDs against what followed, out of time, on three simulated books and on a real one.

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
    return pd.DataFrame(_row(rows) for _, rows in results.groupby("cutoff")).set_index("cutoff")


def _row(rows: pd.DataFrame) -> dict[str, object]:
    overall = rows.query("by == 'overall'").set_index(["path", "model"])
    ours = overall.loc["realised", "mlr"]
    groups = rows.query("by == 'delinquency' and path == 'realised' and model == 'mlr'")
    return {
        "cutoff": ours["cutoff"],
        "defaults": ours["defaults"],
        "A/E": "{actual_over_expected:.2f} ({low:.2f} to {high:.2f})".format(**ours),
        **{f"{row.group} behind": f"{row.actual_over_expected:.2f}" for row in groups.itertuples()},
        "default path": f"{overall.loc[('default', 'mlr'), 'actual_over_expected']:.2f}",
        "Markov A/E": f"{overall.loc[('realised', 'markov'), 'actual_over_expected']:.2f}",
        "AUC": f"{ours['auc']:.2f}",
        "Brier": f"{ours['brier']:.5f}",
        "Markov Brier": f"{overall.loc[('realised', 'markov'), 'brier']:.5f}",
    }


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
