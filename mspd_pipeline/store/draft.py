"""A writer's unpublished changes. Until they are published, readers see none of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mspd_pipeline.domain.installed import library_versions
from mspd_pipeline.settings.tables import Settings
from mspd_pipeline.store.files import discard, flush, write_whole
from mspd_pipeline.store.fingerprints import folder_hashes
from mspd_pipeline.store.folder import Folder, now
from mspd_pipeline.store.integrity import remember_verified
from mspd_pipeline.store.manifest import Manifest, Stored
from mspd_pipeline.store.publishing import sweep_store
from mspd_pipeline.store.records import read_manifest
from mspd_pipeline.store.results_copy import sync_results, unplaced_copy


@dataclass
class Draft:
    folder: Folder
    manifest: Manifest
    command: str
    scheduler: str | None = None  # for this command only, over the setting

    def workspace(self) -> Path:
        """A new, empty folder, which is deleted unless it is sealed."""
        return self.folder.new_scratch()

    def seal(
        self,
        asset: str,
        workspace: Path,
        inputs: dict[str, str] | None = None,
        run_id: str = "",
        frozen: bool = False,
    ) -> str:
        """Move a finished workspace into the store, and return its name there."""
        flush(workspace)
        name = f"{asset}/{workspace.name}"
        self.manifest.folders[name] = Stored(
            asset=asset,
            files=folder_hashes(workspace),
            inputs=inputs or {},
            frozen=frozen,
            run_id=run_id,
            created=now(),
            libraries=library_versions(),
        )
        (self.folder.store / asset).mkdir(parents=True, exist_ok=True)
        remember_verified(workspace.rename(self.folder.store / name), self.manifest.folders[name].files)
        return name


@contextmanager
def writing(folder: Folder, command: str, on_wait: Callable[[str], None] | None = None) -> Iterator[Draft]:
    """Lock the folder, clear up after any writer that was killed, and start from the last publication."""
    with folder.lock(command, on_wait):
        sync_results(folder)
        sweep_store(folder)
        folder.inbox.mkdir(exist_ok=True)
        try:
            yield Draft(folder, folder.published() or Manifest(settings=Settings()), command)
        finally:
            _tidy(folder)


@contextmanager
def writing_across_runs(folder: Folder, command: str, on_wait: Callable[[str], None]) -> Iterator[Draft]:
    """As `writing`, but unpublished work is kept for the next run: the UI splits a backfill into several."""
    with writing(folder, command, on_wait) as draft:
        published = folder.require_published()
        if folder.draft_file.exists():
            unfinished = read_manifest(folder.draft_file)
            if unfinished.publication == published.publication:
                draft.manifest = unfinished
        try:
            yield draft
        finally:
            if draft.manifest.publication == published.publication:
                write_whole(folder.draft_file, draft.manifest.model_dump_json())


def _tidy(folder: Folder) -> None:
    if unplaced_copy(folder):
        return  # the next command needs the copy in scratch/
    discard(folder.scratch)
    sweep_store(folder)
