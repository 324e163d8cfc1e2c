"""What the UI shows on an asset: row counts, schemas, column lineage, statistics and plots."""

import base64
import math
from pathlib import Path
from typing import Any

import dagster as dg
import pyarrow as pa
import pyarrow.parquet as pq

from mspd_pipeline.domain.inputs import BUILT_IN
from mspd_pipeline.steps.book import EXTRA, PANEL_TYPES
from mspd_pipeline.steps.work import Work
from mspd_pipeline.store.publishing import RESULTS

_FROM_THE_PANEL = ("state_spell_features", "portfolio_aggregates", "live_loans", "monthly_inputs")


def describe(work: Work) -> dict[str, Any]:
    manifest, name = work.manifest, work.step.name
    monthly = work.step.month_versions is not None
    folder = work.draft.folder.store / (
        manifest.months(name)[work.months[-1]].folder if monthly else manifest.assets[name]
    )
    shown: dict[str, Any] = {
        k: v for k, v in work.facts.items() if not isinstance(v, float) or math.isfinite(v)
    }
    if files := _main_table(work, folder):
        schema = pq.read_schema(pa.OSFile(str(files[0])))
        columns = [dg.TableColumn(field.name, str(field.type)) for field in schema]
        shown["dagster/column_schema"] = dg.TableSchema(columns)
        if not monthly:
            shown["dagster/row_count"] = sum(
                pq.read_metadata(pa.OSFile(str(file))).num_rows for file in files
            )
        if name in _FROM_THE_PANEL:
            shown["dagster/column_lineage"] = _column_lineage(work, schema.names)
    shown |= {f"rows of {table}": len(rows) for table, rows in list(work.tables.items())[1:]}
    for figure in sorted((folder / RESULTS / "figures").glob("*.png")):
        image = base64.b64encode(figure.read_bytes()).decode()
        shown[figure.stem] = dg.MetadataValue.md(f"![{figure.stem}](data:image/png;base64,{image})")
    if work.notes:
        shown["notes"] = dg.MetadataValue.text("\n".join(note for _, note in work.notes))
    return shown | {"stored in": folder.relative_to(work.draft.folder.root).as_posix()}


def _main_table(work: Work, folder: Path) -> list[Path]:
    """The files of the table that an asset is mainly about."""
    first_saved = [f"{RESULTS}/tables/{name}.parquet" for name in list(work.tables)[:1]]
    for pattern in ("shard-*.parquet", f"{RESULTS}/*.parquet", *first_saved, "[am]*.parquet"):
        if files := sorted(folder.glob(pattern)):
            return files
    return []


def _column_lineage(work: Work, columns: list[str]) -> dg.TableColumnLineage:
    catalogue, sources = work.book.catalogue, {}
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
                    dg.AssetKey("macro_series" if name in catalogue.series else "raw_loan_panel"), name
                )
                for name in names
            ]
            for column, names in sources.items()
        }
    )
