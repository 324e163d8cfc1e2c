"""Whole commands on a simulated book of the study's size, beside DuckDB rewriting the same Parquet file.

    python -m benchmarks.scale [CASE...] [--loans N] [--work FOLDER] [--steps]

With no case, `study`, `refresh`, `history` and `selection` run. `tenfold` needs about 40 GB of disk.
With --work, the simulated books and the files cut from them are kept for the next time.
"""

import argparse
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import pandas as pd
import pyarrow.parquet as pq

from benchmarks.measuring import Cost, mspd, python, rewrite

STUDY_LOANS, STUDY_SAMPLE = 650_715, 200_000
FORECAST_LOANS, FORECAST_MONTHS = 250_000, 240
LAST_MONTH = "date '2022-12-01'"
MONTHS, SHORT_MONTHS, MONTH_ENDS = 192, 48, 3
REWRITE = "the rewrite"
# Without a loss on write-off there is no allowance. This is the demo's, and its LGD is the costlier kind.
ALLOWANCE = "ecl.write_off_loss = 0.5"
DEFAULT_CASES = ("study", "refresh", "history", "selection")
SIMULATE = """
import sys, pathlib
from mspd_pipeline.demo.simulate import write_book
write_book(pathlib.Path(sys.argv[1]), int(sys.argv[2]))
"""


@dataclass
class Bench:
    work: Path
    loans: int
    with_steps: bool

    def book(self, loans: int) -> Path:
        folder = self.work / f"book-{loans}"
        if not (folder / "whole").exists():
            python("-c", SIMULATE, folder, loans)
            (folder / "whole").touch()
        return folder

    def select(self, name: str, sql: str, loans: int | None = None) -> Path:
        """Some of the book's rows, as a file. The query reads `panel`."""
        book = self.book(loans or self.loans)
        if not (book / name).exists():
            # In a process of its own: a child's peak memory starts from its parent's.
            program = "import duckdb, sys; _, source, sql, target = sys.argv; "
            program += "duckdb.read_parquet(source).query('panel', sql).write_parquet(target)"
            python("-c", program, book / "panel.parquet", sql, book / "unfinished")
            (book / "unfinished").rename(book / name)
        return book / name

    def months(self, oldest: int, newest: int) -> Path:
        """The months from `oldest` to `newest` months before the book's last."""
        span = [f"{LAST_MONTH} - interval ({back}) months" for back in (oldest, newest - 1)]
        return self.select(
            f"months-{oldest}-{newest}.parquet", f"from panel where month >= {span[0]} and month < {span[1]}"
        )

    def scenarios(self, months_earlier: int) -> Path:
        book, path = self.book(self.loans), self.work / f"scenarios-{months_earlier}.csv"
        scenarios = pd.read_csv(book / "scenarios.csv")
        scenarios["month"] = pd.PeriodIndex(scenarios["month"], freq="M") - months_earlier
        scenarios.to_csv(path, index=False)
        return path

    def run(
        self, loans: int, settings: str = "", panel: Path | None = None, scenarios: Path | None = None
    ) -> Cost:
        """A book smaller than the study's gives the same share of its loans, unless `settings` say."""
        book, config = self.book(loans), self.work / "settings.toml"
        sampled = min(STUDY_SAMPLE, round(STUDY_SAMPLE * loans / STUDY_LOANS))
        sample = "" if "sample." in settings else f"sample.loans = {sampled}"
        config.write_text("\n".join([ALLOWANCE, sample, settings]))
        shutil.rmtree(self.portfolio, ignore_errors=True)
        files = ["--macro", book / "macro.csv", "--scenarios", scenarios or book / "scenarios.csv"]
        return mspd(
            "run", panel or book / "panel.parquet", *files, "--config", config, "--dir", self.portfolio
        )

    def month_ends(self, months: int) -> Cost:
        """The slowest of the frozen month-ends that bring a portfolio up to so many months."""
        # By share, so that as many live loans are sampled however many closed ones the history holds.
        sample, costs = f"sample.share = {STUDY_SAMPLE / STUDY_LOANS}", []
        first = self.run(self.loans, sample, self.months(months - 1, MONTH_ENDS), self.scenarios(MONTH_ENDS))
        self.show(f"mspd run, of {months - MONTH_ENDS} months", first, self.peer, REWRITE)
        for back in reversed(range(MONTH_ENDS)):
            month, before = self.months(back, back), megabytes_by_part(self.portfolio)
            cost = mspd("refresh", month, "--scenarios", self.scenarios(back), "--dir", self.portfolio)
            costs.append(
                self.show(f"mspd refresh, frozen, of month {months - back}", cost, self.peer, REWRITE)
            )
            growth = megabytes_by_part(self.portfolio).sub(before, fill_value=0).sort_values(ascending=False)
            largest = ", ".join(f"{part} {size:.1f}" for part, size in growth.head(6).items())
            delivered = month.stat().st_size / 1e6
            print(f"  the folder grows by {growth.sum():.1f} MB, for a file of {delivered:.1f}: {largest}")
        return max(costs, key=seconds)

    @cached_property
    def month_end(self) -> Cost:
        return self.month_ends(MONTHS)

    @property
    def portfolio(self) -> Path:
        return self.work / "portfolio"

    @cached_property
    def peer(self) -> Cost:
        panel = self.book(self.loans) / "panel.parquet"
        print(f"{self.loans:,} simulated loans, {pq.read_metadata(panel).num_rows:,} rows")
        return self.show("DuckDB rewrite, median of three", sorted(map(rewrite, [panel] * 3), key=seconds)[1])

    @cached_property
    def study(self) -> Cost:
        return self.show("mspd run", self.run(self.loans), self.peer, REWRITE)

    def show(self, name: str, cost: Cost, beside: Cost | None = None, its_name: str = "") -> Cost:
        ratio = f"  {times(cost, beside, its_name)}" if beside else ""
        print(
            f"{name:44}{cost.seconds:7.1f} s{cost.cpu_seconds:8.1f} CPU s{cost.peak_gb:6.2f} GB{ratio}",
            flush=True,
        )
        if self.with_steps and cost.steps:
            steps = cost.steps | {"start-up, reading, Dagster": cost.seconds - sum(cost.steps.values())}
            print(
                "".join(f"    {step:40}{took:7.1f} s\n" for step, took in steps.items() if took >= 0.5),
                end="",
            )
        return cost


def seconds(cost: Cost) -> float:
    return cost.seconds


def times(cost: Cost, other: Cost, its_name: str) -> str:
    return (
        f"{cost.seconds / other.seconds:.2f}× {its_name} ({cost.cpu_seconds / other.cpu_seconds:.2f}× in CPU)"
    )


def megabytes_by_part(portfolio: Path) -> pd.Series:
    """By top-level folder, and in the store by asset. A file with several names counts once."""
    files = {}
    for path in sorted(portfolio.rglob("*")):
        if path.is_file():
            parts, status = path.relative_to(portfolio).parts, path.stat()
            files[status.st_ino] = ("/".join(parts[: 2 if parts[0] == "store" else 1]), status.st_size / 1e6)
    return pd.DataFrame(files.values(), columns=["part", "size"]).groupby("part")["size"].sum()


def everyone(bench: Bench) -> None:
    bench.show("every loan sampled", bench.run(bench.loans, "sample.share = 1.0"), bench.peer, REWRITE)


def selection(bench: Bench, criterion: str = "bic") -> None:
    cost = bench.run(bench.loans, f'[models]\nselection = "forward"\ncriterion = "{criterion}"')
    bench.show(f"with selection by {criterion.upper()}", cost, bench.peer, REWRITE)
    searches = cost.steps["model_terms"]
    ratio = f"{searches / bench.peer.seconds:.2f}× {REWRITE}"
    print(f"{'  of which the eight searches':44}{searches:7.1f} s  {ratio}")


def aic(bench: Bench) -> None:
    selection(bench, "aic")


def history(bench: Bench) -> None:
    """The same month-ends of the same live book, with a quarter of the history behind them."""
    long, short = bench.month_end, bench.month_ends(SHORT_MONTHS)
    print(f"  after {MONTHS} months a month-end takes {times(long, short, f'that after {SHORT_MONTHS}')}")


def forecast(bench: Bench) -> None:
    """Loans without a term, so that each is followed for the whole stand-in horizon."""
    live = f"select loan_id from panel where month >= {LAST_MONTH} and closure is null order by loan_id"
    loans = f"({live} limit {FORECAST_LOANS}) union select loan_id from panel where closure is not null"
    rows = f"select * exclude (term) from panel where month >= {LAST_MONTH} - interval 35 months"
    # The study's book has not quite enough live loans.
    panel = bench.select("live.parquet", f"{rows} and loan_id in ({loans})", int(bench.loans * 1.05))
    bench.run(bench.loans, "forecast.horizon_months = 12", panel)
    config = bench.work / "forecast.toml"
    config.write_text(f"forecast.horizon_months = {FORECAST_MONTHS}\necl.lgd = 0.25")
    cost = mspd("forecast", "--config", config, "--dir", bench.portfolio)
    result = duckdb.read_parquet(str(bench.portfolio / "results" / "loan_pd.parquet"))
    [size] = result.aggregate(
        "count(distinct loan_id), min(horizon), count(distinct scenario) - 1"
    ).fetchall()
    bench.show("mspd forecast, {:,} × {} × {}".format(*size), cost, bench.peer, REWRITE)


def tenth(bench: Bench) -> None:
    """A tenth of the loans, at the same sampling share."""
    full = bench.study
    smaller = bench.show("a tenth of the loans", bench.run(bench.loans // 10))
    print(f"  the full run takes {full.seconds / smaller.seconds:.1f}× that")


def tenfold(bench: Bench) -> None:
    full = bench.study
    bench.show("ten times the loans", bench.run(bench.loans * 10), full, "the run")


def demo(bench: Bench) -> None:
    shutil.rmtree(bench.portfolio, ignore_errors=True)
    bench.show("mspd demo", mspd("demo", "--dir", bench.portfolio))
    bench.show("mspd --help", mspd("--help"))


CASES: dict[str, Callable[[Bench], object]] = {
    "study": lambda bench: bench.study,
    "refresh": lambda bench: bench.month_end,
    **{case.__name__: case for case in (history, everyone, selection, aic, forecast, tenth, demo, tenfold)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--loans", type=int, default=STUDY_LOANS)
    parser.add_argument("--work", type=Path, help="a folder that keeps the simulated books between runs")
    parser.add_argument("--steps", action="store_true", help="also show each asset's time")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    with TemporaryDirectory() as scratch:
        bench = Bench(options.work or Path(scratch), options.loans, options.steps)
        bench.work.mkdir(parents=True, exist_ok=True)
        for case in options.cases or DEFAULT_CASES:
            CASES[case](bench)


if __name__ == "__main__":
    main()
