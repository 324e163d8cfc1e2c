"""The commands that change a portfolio: demo, run, refresh, forecast and backtest."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from mspd_pipeline.assets.runs import bring_up_to_date
from mspd_pipeline.commands import printing
from mspd_pipeline.commands.options import delivery_of, progress, settings_of
from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.demo.simulate import write_book
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_number
from mspd_pipeline.results import open_results
from mspd_pipeline.settings.tables import Ecl, Forecast, Models, Settings
from mspd_pipeline.steps.intake import amend, ask_for_backtests, start
from mspd_pipeline.steps.reading import Delivery
from mspd_pipeline.store.draft import Draft, writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.manifest import SCENARIO_DELIVERY
from mspd_pipeline.store.publishing import restore_results
from mspd_pipeline.store.tables import csv_text

DEMO_SETTINGS = Settings(
    models=Models(prime_spread=0.035), forecast=Forecast(segments=["payment_method"]), ecl=Ecl(lgd=0.25)
)


@contextmanager
def _changing(folder: Folder, arguments: Namespace) -> Iterator[Draft]:
    """A draft to change. When the block ends, whatever that made stale is recomputed and published."""
    with writing(folder, f"mspd {arguments.command}") as draft:
        if arguments.scheduler:
            draft.scheduler = arguments.scheduler
            with open_workers(1, arguments.scheduler, folder.root):
                progress(f"Using the Dask cluster at {arguments.scheduler}")
        yield draft
        if not bring_up_to_date(draft, progress):
            progress("Nothing has changed, so the published results stand.")
            for altered in restore_results(folder):
                progress(f"results/{altered.file} {altered.fault}, and has been restored.")


def _existing(arguments: Namespace) -> Folder:
    folder = Folder.open(arguments.dir)
    folder.require_published()
    return folder


def demo(arguments: Namespace) -> None:
    settings, folder = settings_of(arguments, DEMO_SETTINGS), Folder.create(arguments.dir)
    with _changing(folder, arguments) as draft:
        if draft.manifest.publication and not draft.manifest.simulated:
            raise InputError(f"{arguments.dir} holds a real portfolio. Give the demo another --dir.")
        progress(f"Simulating {arguments.loans:,} mortgages")
        files = write_book(folder.root / "simulated", arguments.loans, settings.sample.seed)
        progress("Reading the files")
        delivery = Delivery((str(files.panel),), (), (str(files.macro),), str(files.scenarios))
        start(draft, settings, delivery, simulated=True)
    printing.show(folder, printing.comparison, printing.forecast)


def run(arguments: Namespace) -> None:
    settings, folder = settings_of(arguments), Folder.create(arguments.dir)
    with _changing(folder, arguments) as draft:
        progress("Reading the files")
        start(draft, settings, delivery_of(arguments))
    printing.show(folder, printing.comparison, printing.forecast)


def refresh(arguments: Namespace) -> None:
    folder = _existing(arguments)
    with _changing(folder, arguments) as draft:
        settings = settings_of(arguments, draft.manifest.settings)
        for change in amend(draft, settings, delivery_of(arguments), arguments.refit, arguments.force):
            progress(change)
    printing.show(folder, printing.comparison if arguments.refit else printing.monitoring, printing.forecast)


def forecast(arguments: Namespace) -> None:
    folder = _existing(arguments)
    if arguments.scenarios and arguments.no_scenarios:
        raise InputError("--scenarios and --no-scenarios contradict each other. Pass one.")
    if arguments.scenarios or arguments.no_scenarios or arguments.config or not arguments.loan:
        with _changing(folder, arguments) as draft:
            if arguments.no_scenarios:
                draft.manifest.assets.pop(SCENARIO_DELIVERY, None)
            amend(
                draft,
                settings_of(arguments, draft.manifest.settings),
                Delivery(scenarios=arguments.scenarios),
            )
    if arguments.loan:
        print(csv_text(open_results(folder.root).loan_curves(arguments.loan)), end="")
    else:
        printing.show(folder, printing.forecast)


def backtest(arguments: Namespace) -> None:
    folder = _existing(arguments)
    cutoffs = [month_number(label) for label in arguments.cutoff]
    with _changing(folder, arguments) as draft:
        amend(draft, draft.manifest.settings, Delivery())
        ask_for_backtests(draft, cutoffs)
    printing.show(folder, printing.backtest)
