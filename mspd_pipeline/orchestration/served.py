"""A portfolio as Dagster knows it: where its folder is, and the names that keep it apart from others."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import dagster as dg

from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.settings.loading import load_settings
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.folder import MARKER, Folder
from mspd_pipeline.store.inbox import settings_files
from mspd_pipeline.store.manifest import Manifest

FOLDER_ENTRY = "portfolio folder"  # in the metadata of a named portfolio's assets
UNREADABLE = (InputError, MspdError, OSError)


@dataclass(frozen=True)
class Served:
    path: Path | None = None  # without one, MSPD_DIR says where
    name: str | None = None

    def __post_init__(self) -> None:
        if self.name is not None and not re.fullmatch(r"[A-Za-z]\w*", self.name, re.ASCII):
            raise InputError(
                f'"{self.name}" cannot name a portfolio. Use a letter, then letters, digits or _.'
            )

    @classmethod
    def of(cls, spec: dg.AssetSpec) -> "Served":
        *prefix, _ = spec.key.path
        return cls(Path(spec.metadata[FOLDER_ENTRY]), prefix[0]) if prefix else cls()

    @property
    def folder(self) -> Folder:
        """It may not exist yet."""
        return Folder((self.path or Path(os.environ.get("MSPD_DIR") or "mspd-out")).expanduser().resolve())

    @property
    def months(self) -> str:
        """The name of its partitions. These belong to a whole instance, where "month" may be anyone's."""
        return f"mspd_{self.named('month')}"

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.name, asset] if self.name else asset)

    def named(self, name: str) -> str:
        return f"{self.name}_{name}" if self.name else name

    def published(self) -> Manifest | None:
        return Folder.open(self.folder.root).published() if (self.folder.root / MARKER).exists() else None

    def settings(self) -> Settings:
        """The stored settings or, before the first report, those waiting in the inbox.

        Retries and alerts ask for them when something is wrong, so a damaged folder gives what it can.
        """
        with suppress(*UNREADABLE):
            if manifest := self.published():
                return manifest.settings
            return load_settings(min(settings_files(self.folder.inbox), default=None))
        with suppress(*UNREADABLE):
            return load_settings(self.folder.results / "settings.toml")
        return Settings()

    @property
    def how_to_start(self) -> str:
        return (
            f"No report yet. Put a panel, macro files (with macro in their names) and settings.toml into "
            f"{self.folder.inbox}, or launch the job {self.named('first_report')} with their paths."
        )
