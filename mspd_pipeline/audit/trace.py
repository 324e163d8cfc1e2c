"""A publication's lineage, gathered for the lineage page."""

import json
from pathlib import Path

import pandas as pd

from mspd_pipeline.audit.outcome import Audit
from mspd_pipeline.domain.inputs import Catalogue
from mspd_pipeline.domain.months import describe_months, month_label
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.portfolio.book import Book
from mspd_pipeline.portfolio.freshness import Asset, AssetGraph
from mspd_pipeline.report.lineage import Lineage, PublicationRow
from mspd_pipeline.store.fingerprints import version_of
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.manifest import SCENARIO_DELIVERY, Manifest
from mspd_pipeline.store.publishing import result_files
from mspd_pipeline.store.tables import read_parquet

# What the forecast models' behavioural inputs and clocks are made from.
_FORECAST_INPUTS = (
    "delinquency",
    "rolls_24",
    "delinquency_sd_6",
    "delinquency_changes",
    "months_at_delinquency",
    "state_spell_number",
    "months_in_state",
    "age",
    "term",
    "balance",
)


def trace(folder: Folder, manifest: Manifest, audit: Audit, graph: AssetGraph) -> Lineage:
    """What cannot be read from an altered folder is left blank: the audit has already named the fault."""
    assert manifest.publication is not None and manifest.development is not None
    publication = manifest.publication
    fitted_on = describe_months(manifest.development.months())
    about = {
        "Publication": f"{publication.number}, by `{publication.command}` at {publication.created}",
        "Dagster run": publication.run_id,
        "Lineage SHA-256": audit.digest,
        "Months": describe_months(manifest.months()),
        "Model version": f"{manifest.model_version}, fitted on {fitted_on}",
        "Settings": version_of(manifest.settings.model_dump()),
        "Seed": str(manifest.settings.sample.seed),
        "Sampling share": f"{manifest.share:.10g}",
        "Code and SQL": version_of(publication.code),
        "Libraries": ", ".join(f"{name} {version}" for name, version in publication.libraries.items()),
    }
    book, intact = Book(folder, manifest, manifest.settings.compute), "altered" not in audit.statuses.values()
    names = {name: ", ".join(f.name for f in r.files) for name, r in book.readings.items()} if intact else {}
    months = [
        (month_label(m), p.rows, p.version, names.get(p.folder, "")) for m, p in manifest.months().items()
    ]
    files = pd.DataFrame(columns=["kind", "file", "months", "sha256"])
    if intact:
        files = read_parquet(_published(book, "tables/input_files.parquet"))
    if intact and SCENARIO_DELIVERY in manifest.assets:
        scenarios = read_parquet(_published(book, "tables/scenario_file.parquet"))
        files = pd.concat([files, scenarios.assign(kind="scenarios", months="")], ignore_index=True)
    held = folder.held()
    return Lineage(
        about=about,
        problems=audit.problems,
        notes=audit.notes,
        assets=pd.DataFrame([_asset_row(asset, manifest, audit) for asset in graph.values()]),
        inputs=pd.DataFrame(
            _input_rows(book) if intact else [], columns=["input", "models", "meaning", "sources", "sql"]
        ),
        files=files,
        months=pd.DataFrame(months, columns=["month", "rows", "version", "files"]),
        queries={name: query(name) for asset in graph.values() for name in asset.recipe.sql},
        publications=[
            PublicationRow(link.name, link.model_version, link.number in held, link.digest)
            for link in reversed(folder.chain(manifest))
        ],
    )


def _published(book: Book, name: str) -> Path:
    return book.folder.store / result_files(book.snapshot)[name].stored_as


def _asset_row(asset: Asset, manifest: Manifest, audit: Audit) -> dict[str, object]:
    assert manifest.publication is not None
    months = list(manifest.months(asset.name).values())
    stored = manifest.folders[months[-1].folder] if months else manifest.stored(asset.name)
    return {
        "asset": asset.name,
        "group": asset.group,
        "description": asset.description,
        "deps": list(asset.deps),
        "sql": list(asset.recipe.sql),
        "monthly": asset.monthly,
        "frozen": asset.frozen,
        "status": audit.statuses.get(asset.name, "fresh"),
        "data_version": manifest.version(asset.name),
        "code_version": stored.inputs.get("code", version_of(manifest.publication.code)) if stored else "",
        "run_id": stored.run_id if stored else "",
        "created": stored.created if stored else "",
    }


def _input_rows(book: Book) -> list[tuple[object, ...]]:
    headers = {column.name: column.source for reading in book.readings.values() for column in reading.columns}
    origins = {name: f'panel column "{header}"' for name, header in headers.items()}
    origins |= {one.name: f'macro column "{one.source}"' for one in (book.macro.series if book.macro else [])}
    rows: list[tuple[object, ...]] = []
    for name, models in _inputs_in_use(book, book.catalogue).items():
        found = book.catalogue.find(name)
        sources = [origins[source] for source in found.sources if source in origins]
        rows.append((name, list(dict.fromkeys(models)), found.meaning, sources, list(found.sql)))
    return rows


def _inputs_in_use(book: Book, catalogue: Catalogue) -> dict[str, list[str]]:
    def stored(name: str) -> dict:
        return json.loads(_published(book, f"models/{name}.json").read_bytes())

    designs = [(f"MLR from {state}", fit["design"]) for state, fit in stored("mlr").items()]
    for name, model in stored("beta")["models"].items():
        designs += [
            (f"Beta {name}", model["after"][part])
            for part in ("mean_design", "precision_design")
            if model["after"]
        ]
    behaviour = {"blocks": [{"column": name} for name in _FORECAST_INPUTS if not catalogue.find(name).lacks]}
    for state, model in stored("forecast").items():
        parts = (behaviour, model["form"]["loan"], model["form"]["macro"]["design"])
        designs += [(f"Forecast from {state}", design) for design in parts]
    used: dict[str, list[str]] = {}
    for model, design in designs:
        for block in design["blocks"]:
            used.setdefault(block["column"], []).append(model)
    return used
