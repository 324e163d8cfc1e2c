"""What the UI shows on an asset: row counts, schemas, column lineage and statistics."""

import json
import math
from pathlib import Path
from typing import Any

import dagster as dg
import pyarrow as pa
import pyarrow.parquet as pq

from mspd_pipeline.domain.inputs import BUILT_IN, Catalogue
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.orchestration.column_meanings import meaning
from mspd_pipeline.orchestration.plots import plots_of_the_fit
from mspd_pipeline.orchestration.report_server import REPORT_PAGE, link
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.portfolio.book import EXTRA, PANEL_TYPES, Book
from mspd_pipeline.portfolio.freshness import REPORT, Asset
from mspd_pipeline.portfolio.view import FACTS, Verdict
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.manifest import Manifest
from mspd_pipeline.store.publishing import RESULTS
from mspd_pipeline.store.results_copy import shown_results

_FROM_THE_PANEL = ("state_spell_features", "portfolio_aggregates", "live_loans", "monthly_inputs")
_KEPT = "Kept as approved: other code fitted it. A refit makes a new model version."


def describe(asset: Asset, served: Served, manifest: Manifest) -> dict[str, Any]:
    folder = served.folder
    stored, catalogue = (
        _newest(asset, folder, manifest),
        Book(folder, manifest, manifest.settings.compute).catalogue,
    )
    record = _record(stored)
    shown = {k: v for k, v in record["facts"].items() if not isinstance(v, float) or math.isfinite(v)}
    tables = {name: stored / RESULTS / "tables" / f"{name}.parquet" for name in record["tables"]}
    if files := _main_table(asset, stored, tables):
        shown["dagster/column_schema"] = schema = _schema(files[0], catalogue)
        if not asset.monthly:
            shown["dagster/row_count"] = sum(map(_row_count, files))
        if asset.name in _FROM_THE_PANEL:
            names = [column.name for column in schema.columns]
            shown["dagster/column_lineage"] = _column_lineage(served, catalogue, names)
    for name, file in tables.items():
        if file not in files:
            shown |= {f"rows of {name}": _row_count(file), f"columns of {name}": _schema(file, catalogue)}
    shown |= plots_of_the_fit(asset, folder, manifest)
    if record["notes"]:
        shown["notes"] = dg.MetadataValue.text("\n".join(record["notes"]))
    if asset.outdated_code(manifest):
        shown["note"] = _KEPT
    if asset.name == REPORT:
        shown["report"] = dg.MetadataValue.path(shown_results(folder) / "report.html")
        if address := link(served, REPORT_PAGE):
            shown["open the report"] = dg.MetadataValue.url(address)
    return shown | {"stored in": stored.relative_to(folder.root).as_posix()}


def describe_month(asset: Asset, manifest: Manifest, month: int) -> dict[str, Any]:
    partition = manifest.partitions[asset.name][month_label(month)]
    return {"dagster/partition_row_count": partition.rows, "month version": partition.version}


def verdicts(asset: Asset, folder: Folder, manifest: Manifest) -> list[Verdict]:
    """An asset is stored only if its blocking checks pass, and then with its warnings."""
    stored, details = manifest.stored(asset.name), _record(_newest(asset, folder, manifest))["checks"]
    warnings = stored.warnings if stored else {}
    return [
        Verdict(check, check not in warnings, (details | warnings).get(check, "Passed when it was stored."))
        for check in asset.checks
    ]


def _newest(asset: Asset, folder: Folder, manifest: Manifest) -> Path:
    months = list(manifest.months(asset.name).values())
    return folder.store / (months[-1].folder if months else manifest.assets[asset.name])


def _record(stored: Path) -> dict[str, Any]:
    """A delivery has no such record, and nor has an asset from an early release."""
    if (stored / FACTS).exists():
        return json.loads((stored / FACTS).read_bytes())
    tables = sorted(path.stem for path in (stored / RESULTS / "tables").glob("*.parquet"))
    return {"facts": {}, "tables": tables, "checks": {}, "notes": []}


def _row_count(file: Path) -> int:
    return pq.read_metadata(pa.OSFile(str(file))).num_rows


def _schema(file: Path, catalogue: Catalogue) -> dg.TableSchema:
    fields = pq.read_schema(pa.OSFile(str(file)))
    return dg.TableSchema(
        [dg.TableColumn(f.name, str(f.type), meaning(f.name, catalogue, file.stem)) for f in fields]
    )


def _main_table(asset: Asset, stored: Path, tables: dict[str, Path]) -> list[Path]:
    """The files of the table that an asset is mainly about. What it publishes comes before what it keeps."""
    if asset.name in tables:
        return [tables[asset.name]]
    if tables:
        return sorted(stored.glob(f"{RESULTS}/*.parquet"))[:1] or [next(iter(tables.values()))]
    return sorted(stored.glob("shard-*.parquet")) or sorted(stored.glob("*.parquet"))[:1]


def _column_lineage(served: Served, catalogue: Catalogue, columns: list[str]) -> dg.TableColumnLineage:
    sources = {}
    for column in columns:
        name = column.removeprefix(EXTRA)
        if name in ("state", "previous_state") or name.startswith("rate_"):
            name = "state_spell_number"  # which rests on the state alone
        if name in BUILT_IN or name in catalogue.extras or name in catalogue.series:
            found = catalogue.find(name)
            sources[column] = [source for source in found.sources if source not in found.lacks]
        elif name in PANEL_TYPES and name in catalogue.columns:
            sources[column] = [name]
    return dg.TableColumnLineage(
        {
            column: [
                dg.TableColumnDep(
                    served.key("macro_series" if name in catalogue.series else "raw_loan_panel"), name
                )
                for name in names
            ]
            for column, names in sources.items()
        }
    )
