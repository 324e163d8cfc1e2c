"""`mspd demo`: a first run on a simulated book, and then one month-end."""

from argparse import Namespace

from mspd_pipeline.commands import printing
from mspd_pipeline.commands.computing import carry_out
from mspd_pipeline.commands.options import progress, settings_of
from mspd_pipeline.demo.deliveries import split_off_last_month
from mspd_pipeline.demo.simulate import SimulatedFiles, write_book
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.portfolio.request import Delivery, Request
from mspd_pipeline.settings.tables import Ecl, Forecast, Models, Settings
from mspd_pipeline.store.draft import writing
from mspd_pipeline.store.folder import Folder

DEMO_SETTINGS = Settings(
    models=Models(prime_spread=0.035),
    forecast=Forecast(segments=["payment_method"]),
    ecl=Ecl(write_off_loss=0.5),
)


def demo(arguments: Namespace) -> None:
    settings, folder = settings_of(arguments, DEMO_SETTINGS), Folder.create(arguments.dir)
    with writing(folder, "mspd demo") as draft:
        if draft.manifest.publication and not draft.manifest.simulated:
            raise InputError(f"{arguments.dir} holds a real portfolio. Give the demo another --dir.")
        progress(f"Simulating {arguments.loans:,} mortgages")
        book = write_book(folder.root / "simulated", arguments.loans, settings.sample.seed)
        history, month_end = map(_delivery, split_off_last_month(book))
        progress("Step 1 of 2, as `mspd run`: fit and backtest the models on all but the last month")
        carry_out(Request(history, settings, afresh=True, simulated=True), draft, arguments)
    with writing(folder, "mspd demo") as draft:
        progress("Step 2 of 2, as `mspd refresh`: add the last month, with the models frozen")
        carry_out(Request(month_end, settings), draft, arguments)
    printing.show(folder, printing.forecast, printing.comparison)


def _delivery(files: SimulatedFiles) -> Delivery:
    return Delivery((str(files.panel),), (), (str(files.macro),), (str(files.scenarios),))
