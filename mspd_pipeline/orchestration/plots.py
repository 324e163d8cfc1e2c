"""The figures on an asset's page. Dagster keeps an image for good, so a month-end's are shown by address."""

import base64
from collections.abc import Iterator
from pathlib import Path

import dagster as dg

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.orchestration.report_server import link
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.portfolio.freshness import FIGURES, Asset
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.manifest import Manifest
from mspd_pipeline.store.publishing import result_files
from mspd_pipeline.store.tables import read_parquet

_HEADLINE = "forecast_curves"


def plots_of_the_fit(asset: Asset, folder: Folder, manifest: Manifest) -> dict[str, dg.MetadataValue]:
    """Those that are drawn once for a model version, and are worth their space in the event log."""
    if not _of_the_fit(asset, manifest):
        return {}
    return {file.stem: _image(file, None) for file in _figures(asset, folder, manifest)}


def plots_of_the_month_end(served: Served, manifest: Manifest) -> Iterator[dg.AssetObservation]:
    """The rest, of the newest publication. They are embedded only where nothing serves the folder."""
    address = link(served, f"history/{served.folder.newest.name}/figures")
    for asset in (asset for asset in GRAPH.values() if not _of_the_fit(asset, manifest)):
        if files := _figures(asset, served.folder, manifest):
            shown = {file.stem: _image(file, address) for file in files}
            yield dg.AssetObservation(served.key(asset.name), metadata=shown)


def _of_the_fit(asset: Asset, manifest: Manifest) -> bool:
    return asset.frozen or not manifest.development or manifest.development.last_month >= manifest.last_month


def _figures(asset: Asset, folder: Folder, manifest: Manifest) -> list[Path]:
    """None until they have been drawn from the asset's present tables."""
    drawn = manifest.stored(FIGURES)
    if not drawn or (asset.name != FIGURES and drawn.inputs.get(asset.name) != manifest.version(asset.name)):
        return []
    # The first release kept a figure with the asset that it shows.
    files = {name: folder.store / file.stored_as for name, file in result_files(manifest).items()}
    rows = read_parquet(files["tables/figures.parquet"])
    wanted = rows["figure"] == _HEADLINE if asset.name == FIGURES else rows["asset"] == asset.name
    return [files[name] for name in rows.loc[wanted, "file"] if name in files]


def _image(file: Path, address: str | None) -> dg.MetadataValue:
    if address:
        return dg.MetadataValue.md(f"![{file.stem}]({address}/{file.name})")
    png = base64.b64encode(file.read_bytes()).decode()
    return dg.MetadataValue.md(f"![{file.stem}](data:image/png;base64,{png})")
