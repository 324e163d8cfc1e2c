"""The record of what a portfolio holds. Each publication keeps a copy, as lineage.json."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, field_validator

from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.settings.provisions import EARLIER_STAGING
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.fingerprints import version_of

# What users deliver. Everything else in the store can be computed from these.
PANEL_DELIVERY = "panel_delivery"
MACRO_DELIVERY = "macro_delivery"
SCENARIO_DELIVERY = "scenario_delivery"
DELIVERIES = (PANEL_DELIVERY, MACRO_DELIVERY, SCENARIO_DELIVERY)


class Stored(BaseModel):
    """A folder under store/ that is written once and never changed."""

    asset: str
    files: dict[str, str]  # name: SHA-256
    inputs: dict[str, str] = {}  # what it was made from, by version
    warnings: dict[str, str] = {}  # the checks that warned, and what they said
    month_marks: dict[str, str] = {}  # by YYYY-MM, what monthly assets below it read of that month
    frozen: bool | None = None  # part of a model version; format 1 does not say
    run_id: str = ""
    created: str
    libraries: dict[str, str]

    @property
    def version(self) -> str:
        return version_of(self.files)


class Partition(BaseModel):
    """One month of a monthly asset. A folder may hold many months."""

    folder: str
    version: str
    rows: int


class Snapshot(BaseModel):
    """The settings and the stored assets at one moment."""

    settings: Settings
    folders: dict[str, Stored] = {}
    assets: dict[str, str] = {}  # asset: folder
    partitions: dict[str, dict[str, Partition]] = {}  # asset: YYYY-MM: partition

    @field_validator("settings", mode="before")
    @classmethod
    def _keep_earlier_rules(cls, stored: Any) -> Any:
        return {"staging": EARLIER_STAGING.model_dump()} | stored if isinstance(stored, dict) else stored

    def months(self, asset: str = PANEL_DELIVERY) -> dict[int, Partition]:
        stored = self.partitions.get(asset, {})
        return {month_number(label): stored[label] for label in sorted(stored)}

    def set_month(self, asset: str, month: int, partition: Partition) -> None:
        self.partitions.setdefault(asset, {})[month_label(month)] = partition

    @property
    def first_month(self) -> int:
        return min(self.months())

    @property
    def last_month(self) -> int:
        return max(self.months())

    def stored(self, asset: str) -> Stored | None:
        return self.folders[self.assets[asset]] if asset in self.assets else None

    def version(self, asset: str) -> str:
        """The version of an asset's data, or an empty text where there is none."""
        if asset in self.partitions:
            return version_of({label: month.version for label, month in self.partitions[asset].items()})
        stored = self.stored(asset)
        return stored.version if stored else ""

    def only(self, assets: set[str]) -> "Snapshot":
        """A copy that holds just these assets."""
        kept = Snapshot(
            settings=self.settings,
            assets={asset: folder for asset, folder in self.assets.items() if asset in assets},
            partitions={asset: dict(months) for asset, months in self.partitions.items() if asset in assets},
        )
        kept.folders = {folder: self.folders[folder] for folder in sorted(kept.folders_in_use())}
        return kept

    def folders_in_use(self) -> set[str]:
        monthly = {month.folder for months in self.partitions.values() for month in months.values()}
        return monthly | set(self.assets.values())


class MonthEnd(BaseModel):
    """The headline figures of a published month-end, which the next one is compared with."""

    model_version: int
    pd_12m: float | None
    pd_lifetime: float | None
    ecl: float | None


class ChainLink(BaseModel):
    """What a publication records of an earlier one, and so what is left if that is deleted."""

    number: int
    month: str
    model_version: int
    simulated: bool
    digest: str  # the SHA-256 of its lineage.json

    @property
    def name(self) -> str:
        """Its folder in history/."""
        return f"{self.number:04d}_{self.month}"


class CarriedResults(BaseModel):
    """Tables of an earlier publication that today's results read. The store keeps them while they do."""

    publication: ChainLink
    folder: str
    stored: Stored


class Opening(Snapshot):
    """The part of the opening publication that today's results read."""

    results: CarriedResults
    share: float | None
    restated_from: int | None
    development: Snapshot | None  # none where the model version is still today's


class Publication(BaseModel):
    number: int
    created: str
    run_id: str
    command: str
    code: dict[str, str]
    libraries: dict[str, str]
    files: dict[str, str]  # name in results/: SHA-256
    chain: list[ChainLink] = []  # every earlier publication, oldest first


class Manifest(Snapshot):
    format: int = 1  # of the folder, when this was published
    share: float | None = None  # of the book that is sampled
    # The first month restated since the last refit. From it on, the sample keeps loans where they were.
    restated_from: int | None = None
    simulated: bool = False
    refit: bool = False  # true only until the new model version is published
    model_version: int = 0
    development: Snapshot | None = None  # what the models were fitted on
    backtested: Snapshot | None = None  # what the backtests read
    cutoffs: list[str] = []
    month_ends: dict[str, MonthEnd] = {}
    carried: list[CarriedResults] = []  # of earlier month-ends
    opening: Opening | None = None
    # Folders that earlier publications used, with the last that did. Each stays while any up to it does.
    retained: dict[str, int] = {}
    publication: Publication | None = None

    @property
    def chain(self) -> list[ChainLink]:
        return self.publication.chain if self.publication else []

    @property
    def next_model_version(self) -> int:
        """No number is used twice, though an earlier version may have been restored."""
        return max([self.model_version, *(link.model_version for link in self.chain)]) + 1

    def all_snapshots(self) -> Iterator[Snapshot]:
        opening = [self.opening, self.opening.development] if self.opening else []
        yield from (snapshot for snapshot in (self, self.development, self.backtested, *opening) if snapshot)

    def all_carried(self) -> list[CarriedResults]:
        return [*self.carried, *([self.opening.results] if self.opening else [])]

    def all_folders(self) -> dict[str, Stored]:
        held = {name: kept.folders[name] for kept in self.all_snapshots() for name in kept.folders_in_use()}
        return held | {results.folder: results.stored for results in self.all_carried()}
