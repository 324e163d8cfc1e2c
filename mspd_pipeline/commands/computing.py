"""The commands that change a portfolio: demo, run, refresh, forecast, backtest and restore."""

from argparse import Namespace

from mspd_pipeline.commands import printing
from mspd_pipeline.commands.options import delivery_of, progress, settings_of
from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.demo.simulate import write_book
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_number
from mspd_pipeline.orchestration.runs import bring_up_to_date
from mspd_pipeline.portfolio.reading import Delivery, Request
from mspd_pipeline.results import open_results
from mspd_pipeline.settings.tables import Ecl, Forecast, Models, Settings
from mspd_pipeline.store.draft import Draft, writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.results_copy import restore_results
from mspd_pipeline.store.tables import csv_text

DEMO_SETTINGS = Settings(
    models=Models(prime_spread=0.035), forecast=Forecast(segments=["payment_method"]), ecl=Ecl(lgd=0.25)
)


def _carry_out(request: Request, draft: Draft, arguments: Namespace) -> None:
    if arguments.scheduler:
        draft.scheduler = arguments.scheduler
        with open_workers(1, arguments.scheduler, draft.folder.root):
            progress(f"Using the Dask cluster at {arguments.scheduler}")
    if request.afresh:
        progress("Reading the files")
    if not bring_up_to_date(draft, progress, request):
        progress("Nothing has changed, so the published results stand.")
        for altered in restore_results(draft.folder):
            progress(f"results/{altered.file} {altered.fault}, and has been restored.")


def _existing(arguments: Namespace) -> Folder:
    folder = Folder.open(arguments.dir)
    folder.require_published()
    return folder


def demo(arguments: Namespace) -> None:
    settings, folder = settings_of(arguments, DEMO_SETTINGS), Folder.create(arguments.dir)
    with writing(folder, "mspd demo") as draft:
        if draft.manifest.publication and not draft.manifest.simulated:
            raise InputError(f"{arguments.dir} holds a real portfolio. Give the demo another --dir.")
        progress(f"Simulating {arguments.loans:,} mortgages")
        files = write_book(folder.root / "simulated", arguments.loans, settings.sample.seed)
        delivery = Delivery((str(files.panel),), (), (str(files.macro),), (str(files.scenarios),))
        _carry_out(Request(delivery, settings, afresh=True, simulated=True), draft, arguments)
    printing.show(folder, printing.comparison, printing.forecast)


def run(arguments: Namespace) -> None:
    settings, folder = settings_of(arguments), Folder.create(arguments.dir)
    with writing(folder, "mspd run") as draft:
        _carry_out(Request(delivery_of(arguments), settings, afresh=True), draft, arguments)
    printing.show(folder, printing.comparison, printing.forecast)


def refresh(arguments: Namespace) -> None:
    folder = _existing(arguments)
    with writing(folder, "mspd refresh") as draft:
        settings = settings_of(arguments, draft.manifest.settings)
        request = Request(delivery_of(arguments), settings, refit=arguments.refit, force=arguments.force)
        _carry_out(request, draft, arguments)
    printing.show(folder, printing.comparison if arguments.refit else printing.monitoring, printing.forecast)


def forecast(arguments: Namespace) -> None:
    folder = _existing(arguments)
    if arguments.scenarios and arguments.no_scenarios:
        raise InputError("--scenarios and --no-scenarios contradict each other. Pass one.")
    if arguments.scenarios or arguments.no_scenarios or arguments.config or not arguments.loan:
        with writing(folder, "mspd forecast") as draft:
            settings = settings_of(arguments, draft.manifest.settings)
            delivery = Delivery(scenarios=tuple(arguments.scenarios))
            _carry_out(Request(delivery, settings, drop_scenarios=arguments.no_scenarios), draft, arguments)
    if arguments.loan:
        print(csv_text(open_results(folder.root).loan_curves(arguments.loan)), end="")
    else:
        printing.show(folder, printing.forecast)


def backtest(arguments: Namespace) -> None:
    folder, cutoffs = _existing(arguments), tuple(map(month_number, arguments.cutoff))
    with writing(folder, "mspd backtest") as draft:
        _carry_out(Request(cutoffs=cutoffs), draft, arguments)
    printing.show(folder, printing.backtest)


def restore(arguments: Namespace) -> None:
    folder = _existing(arguments)
    with writing(folder, "mspd restore") as draft:
        _carry_out(Request(restore=arguments.model_version, with_data=arguments.with_data), draft, arguments)
    printing.show(folder, printing.forecast)
