"""The commands that change a portfolio: run, refresh, forecast, backtest and restore."""

from argparse import Namespace

from mspd_pipeline.commands import printing
from mspd_pipeline.commands.options import delivery_of, progress, settings_of
from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.months import month_number
from mspd_pipeline.orchestration.runs import bring_up_to_date
from mspd_pipeline.portfolio.request import Delivery, Request
from mspd_pipeline.results import open_results
from mspd_pipeline.store.draft import Draft, writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.results_copy import restore_results
from mspd_pipeline.store.tables import csv_text


def carry_out(request: Request, draft: Draft, arguments: Namespace) -> None:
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


def run(arguments: Namespace) -> None:
    settings, folder = settings_of(arguments), Folder.create(arguments.dir)
    with writing(folder, "mspd run") as draft:
        carry_out(Request(delivery_of(arguments), settings, afresh=True), draft, arguments)
    printing.show(folder, printing.forecast, printing.comparison)


def refresh(arguments: Namespace) -> None:
    folder = _existing(arguments)
    with writing(folder, "mspd refresh") as draft:
        settings = settings_of(arguments, draft.manifest.settings)
        request = Request(delivery_of(arguments), settings, refit=arguments.refit, force=arguments.force)
        carry_out(request, draft, arguments)
    printing.show(folder, printing.forecast, printing.comparison if arguments.refit else printing.monitoring)


def forecast(arguments: Namespace) -> None:
    folder = _existing(arguments)
    if arguments.scenarios and arguments.no_scenarios:
        raise InputError("--scenarios and --no-scenarios contradict each other. Pass one.")
    if arguments.scenarios or arguments.no_scenarios or arguments.config or not arguments.loan:
        with writing(folder, "mspd forecast") as draft:
            settings = settings_of(arguments, draft.manifest.settings)
            delivery = Delivery(scenarios=tuple(arguments.scenarios))
            carry_out(Request(delivery, settings, drop_scenarios=arguments.no_scenarios), draft, arguments)
    if arguments.loan:
        print(csv_text(open_results(folder.root).loan_curves(arguments.loan)), end="")
    else:
        printing.show(folder, printing.forecast)


def backtest(arguments: Namespace) -> None:
    folder, cutoffs = _existing(arguments), tuple(map(month_number, arguments.cutoff))
    with writing(folder, "mspd backtest") as draft:
        carry_out(Request(cutoffs=cutoffs), draft, arguments)
    printing.show(folder, printing.backtest)


def restore(arguments: Namespace) -> None:
    folder = _existing(arguments)
    with writing(folder, "mspd restore") as draft:
        carry_out(Request(restore=arguments.model_version, with_data=arguments.with_data), draft, arguments)
    printing.show(folder, printing.forecast)
