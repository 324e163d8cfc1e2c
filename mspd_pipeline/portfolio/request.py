"""What is asked of a portfolio. It stands apart from the readers, which are no part of the models' code."""

from dataclasses import dataclass

from mspd_pipeline.settings.tables import Settings


@dataclass(frozen=True)
class Delivery:
    """Files, folders or patterns, as the user named them."""

    panels: tuple[str, ...] = ()
    loan_files: tuple[str, ...] = ()
    macros: tuple[str, ...] = ()
    scenarios: tuple[str, ...] = ()


@dataclass(frozen=True)
class Request:
    """What a command or a job asks of a portfolio."""

    delivery: Delivery = Delivery()
    settings: Settings | None = None  # in place of the stored ones
    afresh: bool = False  # forget the stored data and models
    simulated: bool = False
    refit: bool = False
    force: bool = False
    drop_scenarios: bool = False
    cutoffs: tuple[int, ...] = ()  # of backtests
    restore: int | None = None  # a model version
    with_data: bool = False  # and the deliveries that it last had
