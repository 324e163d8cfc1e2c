"""A simulated lender's month-ends, published as far as the allowance and without Dagster."""

from benchmarks.allowance import WRITE_OFF_LOSS, month_end, scenarios
from benchmarks.payments.books import simulate
from benchmarks.payments.lenders import Lender
from mspd_pipeline.portfolio.request import Delivery

LENDER = Lender(
    seed=1, loans=2000, months=24, term=48, default_rate=0.12, roll=0.55, cycle=0.4, bankrupt_share=0.1
)


def two_month_ends(folder):
    """The second loses three loans from the tape, and brings a worse scenario."""
    book = simulate(LENDER)
    book.write(folder)
    last = book.panel["month"] == book.panel["month"].max()
    book.panel[~last].to_parquet(folder / "history.parquet")
    book.panel[last].drop(book.panel[last & book.panel["closure"].isna()].index[:3]).to_parquet(
        folder / "month.parquet"
    )
    files = Delivery(
        (str(folder / "history.parquet"),),
        (),
        (str(folder / "macro.csv"),),
        scenarios(folder, 0.3, "2024-12", 0.0),
    )
    month_end(
        folder, files, ecl={"write_off_loss": WRITE_OFF_LOSS}, models={"forecast_macro": ["unemployment"]}
    )
    month_end(folder, Delivery((str(folder / "month.parquet"),), scenarios=scenarios(folder, 0.3)))
