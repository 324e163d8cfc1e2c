"""`mspd check`: read the files, store nothing, and say how they were understood."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mspd_pipeline.commands.options import delivery_of, settings_of
from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.macro import history as macro
from mspd_pipeline.ingest.panel import reader as panel
from mspd_pipeline.ingest.scenarios import outlook as scenarios
from mspd_pipeline.ingest.scenarios.reader import read_scenarios
from mspd_pipeline.ingest.suggestion.draft import suggest_settings
from mspd_pipeline.portfolio.book import catalogue_of
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.deliveries import DeliveredPanel
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.intake import take_whole_panel
from mspd_pipeline.portfolio.reading import read_delivered_panel
from mspd_pipeline.settings.named_inputs import require_buildable
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.draft import Draft, writing
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.manifest import Manifest


def check(arguments: Namespace) -> None:
    if arguments.suggest:
        _suggest(arguments)
    elif arguments.panels:
        _check(arguments)
    else:
        raise InputError("Name the panel to check: a file, a folder or a pattern.")


def _suggest(arguments: Namespace) -> None:
    file, panels, settings = arguments.suggest, arguments.panels, settings_of(arguments)
    if not panels or (file.exists() and file.suffix.lower() != ".toml"):
        print(suggest_settings([str(file), *panels], arguments.loan_file, settings))
        return
    if file.exists() or not file.parent.is_dir():
        raise InputError(
            f"{file}: {'exists already' if file.exists() else 'has no folder'}. "
            "Name a new file for the draft."
        )
    file.write_text(suggest_settings(panels, arguments.loan_file, settings), encoding="utf-8")
    print(f"Wrote a draft to {file}. Read it through, and then check the tape with --config {file}.")


def _check(arguments: Namespace) -> None:
    settings, delivery, problems = settings_of(arguments), delivery_of(arguments), []

    @contextmanager
    def carrying_on() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if understood := getattr(error, "understood", ""):
                print(understood)
            problems.append(str(error))

    series = reading = None
    if delivery.macros:
        with carrying_on():
            series = macro.read_macro(delivery.macros, settings)
            print(macro.describe(series))
    with carrying_on(), _scratch_draft(settings) as draft:
        shards = draft.workspace()
        reading = read_delivered_panel(delivery, settings, series, shards, draft.workspace())
        print(panel.describe(reading), flush=True)
        for warning in _warnings_on_histories(draft, DeliveredPanel(shards, reading)):
            print(f"Warning: {warning}")
    if reading and (series or not delivery.macros):
        first, last, catalogue = (
            min(reading.month_rows),
            max(reading.month_rows),
            catalogue_of([reading], series),
        )
        with carrying_on():
            require_buildable(settings, catalogue, first, last)
        with carrying_on():
            for note in macro.monthly_macro(series, first, last).notes if series else []:
                print(f"Note: {note}")
        with carrying_on():
            given = (
                read_scenarios(delivery.scenarios, settings, series, last + 1) if delivery.scenarios else None
            )
            if described := scenarios.describe(scenarios.outlook(given, series, settings, last), series):
                print(described)
    if problems:
        raise InputError("\n".join(problems))
    print("No problems found.")


@contextmanager
def _scratch_draft(settings: Settings) -> Iterator[Draft]:
    # No cluster can see this folder.
    local = settings.model_copy(update={"compute": settings.compute.model_copy(update={"scheduler": None})})
    with (
        tempfile.TemporaryDirectory(prefix="mspd-") as scratch,
        writing(Folder.create(Path(scratch) / "portfolio"), "check") as draft,
    ):
        draft.manifest = Manifest(settings=local, refit=True)
        yield draft


def _warnings_on_histories(draft: Draft, delivered: DeliveredPanel) -> list[str]:
    """What a run finds once it has followed each loan: those that vanish, reopen or end at zero."""
    from mspd_pipeline.assets.graph import GRAPH  # slow to load, and not needed for a refusal

    take_whole_panel(draft, delivered, draft.manifest.only(set()))
    summary = build_stale(GRAPH, with_upstream(GRAPH, "book_summary"), draft, "check")["book_summary"]
    return [note for _, note in summary.notes if note not in delivered.reading.warnings]
