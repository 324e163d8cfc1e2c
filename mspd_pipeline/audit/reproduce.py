"""Recomputing a publication from its stored deliveries, and comparing every number."""

import json
import math
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.image import imread
from python_calamine import CalamineWorkbook

from mspd_pipeline.audit.outcome import Audit
from mspd_pipeline.domain.installed import code_hashes, library_versions
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import AssetGraph
from mspd_pipeline.portfolio.model_versions import fit_again
from mspd_pipeline.portfolio.view import NOTES
from mspd_pipeline.report.documents import write_documents
from mspd_pipeline.store.draft import Draft
from mspd_pipeline.store.earlier import Past
from mspd_pipeline.store.manifest import DELIVERIES, Manifest, Snapshot
from mspd_pipeline.store.publishing import gather_results, result_files
from mspd_pipeline.store.tables import read_parquet

_RELATIVE, _ABSOLUTE = 1e-8, 1e-12
_SHADE = 0.15  # by which rounding may move a pixel on a line's edge


def reproduce_results(audit: Audit, draft: Draft, graph: AssetGraph) -> None:
    """Nothing is published.

    The models are refitted on the data that their version was fitted on, and the rest is then
    recomputed on today's, as the month-ends did.
    """
    published, shown = draft.manifest, draft.folder.newest
    assert published.publication is not None
    rerun = fit_again(draft, graph, published, "audit")
    again, outdated = rerun.manifest, _fitted_by_other_code(draft, graph)
    if outdated:
        _note_other_fits(audit, draft, again, outdated)
        again.development = published.development
        again.assets = {
            name: at for name, at in again.assets.items() if not (name in graph and graph[name].frozen)
        }

    # Only a sample that was kept through a restatement cannot be drawn again.
    kept = {*DELIVERIES, *outdated, *["loan_sample"] * (published.restated_from is not None)}
    today = published.only(kept)
    again.assets, again.partitions = again.assets | today.assets, again.partitions | today.partitions
    again.folders, again.settings, again.refit = again.folders | today.folders, published.settings, False
    for name in ("restated_from", "backtested", "cutoffs", "month_ends", "carried", "opening"):
        setattr(again, name, deepcopy(getattr(published, name)))
    _drop_what_is_gone(again, published, graph)
    build_stale(graph, graph.values(), rerun, "audit")

    recomputed = _gathered(draft, again)
    write_documents(shown, recomputed)
    names = {*result_files(again), *published.publication.files} - set(result_files(published.only(outdated)))
    compared = sorted(name for name in names if _comparable(name, published, outdated))
    differences = [
        f"results/{name} {found}" for name in compared if (found := _compare(shown / name, recomputed / name))
    ]
    audit.problems += differences
    if not differences:
        audit.notes.append(
            f"Reproduced: all {len(compared)} result files match when recomputed from the stored panel."
        )


def _fitted_by_other_code(draft: Draft, graph: AssetGraph) -> set[str]:
    """Not if the publication that brought in the model version says that this code made it."""
    published, past = draft.manifest, Past(draft)
    first = next(link for link in past.links if link.model_version == published.model_version)
    # Format 1 kept no trace of a deleted publication, so the first is known only after an unbroken run.
    known = first.number == past.links.index(first) + 1 and first.number in past.paths
    if known and (record := past.record(first).publication) and record.code == code_hashes():
        return set()
    return {name for name, asset in graph.items() if asset.outdated_code(published)}


def _note_other_fits(audit: Audit, draft: Draft, again: Manifest, outdated: set[str]) -> None:
    shown, refitted = draft.folder.newest, _gathered(draft, again.only(outdated))
    fitted = [
        name for name in result_files(draft.manifest.only(outdated)) if name.endswith((".json", ".csv"))
    ]
    differing = sorted(name for name in fitted if _compare(shown / name, refitted / name))
    found = f"other {', '.join(differing)}" if differing else "the same models"
    audit.notes.append(
        f"Other code fitted the models, and a refit with this code gives {found}. "
        "Everything else is recomputed from the models as they were approved."
    )


def _drop_what_is_gone(again: Manifest, published: Manifest, graph: AssetGraph) -> None:
    """Restored models may have been fitted on months or deliveries that the portfolio no longer has."""
    if not set(again.months("raw_loan_panel")) <= set(published.months()):
        again.partitions = {name: months for name, months in again.partitions.items() if name not in graph}
    for name in set(DELIVERIES) - set(published.assets):
        again.assets.pop(name, None)


def _gathered(draft: Draft, snapshot: Snapshot) -> Path:
    gather_results(draft.folder, snapshot, into := draft.workspace())
    return into


def _comparable(name: str, published: Manifest, outdated: set[str]) -> bool:
    """Not the record of the run itself, nor drawings and wording that other code or libraries made."""
    path = Path(name)
    if path.parts[0] == "figures" or path.stem in ("figures", NOTES):
        return not outdated and all(
            published.folders[folder].libraries == library_versions() for folder in published.assets.values()
        )
    return path.stem != "run"


def _compare(published: Path, recomputed: Path) -> str:
    if not published.is_file():
        return "is missing."
    if not recomputed.is_file():
        return "is not among the recomputed results."
    if published.read_bytes() == recomputed.read_bytes():
        return ""
    if published.suffix == ".json":
        same = same_model(json.loads(published.read_bytes()), json.loads(recomputed.read_bytes()))
        return "" if same else "differs from the refitted model."
    if published.suffix == ".png":
        drawn, redrawn = imread(published), imread(recomputed)
        same = drawn.shape == redrawn.shape and np.allclose(drawn, redrawn, atol=_SHADE)
        return "" if same else "differs from the figure redrawn."
    if published.suffix == ".xlsx" and _cells(published) == _cells(recomputed):
        return ""  # another machine may compress it otherwise
    if published.suffix not in (".csv", ".parquet"):
        return "differs from the one rebuilt."
    read = read_parquet if published.suffix == ".parquet" else lambda path: pd.read_csv(path, dtype=str)
    before, after = read(published), read(recomputed)
    if before.shape != after.shape or list(before) != list(after):
        return "has other rows or columns than the recomputed table."
    for column in before:
        if len(wrong := np.flatnonzero(~_agree(before[column], after[column]))):
            row = wrong[0]
            shown, found = before[column].iloc[row], after[column].iloc[row]
            return f"has {column} = {shown} in row {row + 1}, recomputed as {found}."
    return ""


def _cells(workbook: Path) -> dict[str, list[Any]]:
    with workbook.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def _agree(before: pd.Series, after: pd.Series) -> np.ndarray:
    """Equal, or numbers that differ by no more than another machine's rounding would."""
    same = ((before == after) | (before.isna() & after.isna())).to_numpy(bool, na_value=False)
    if before.name == "loan_id":
        return same
    numbers = [
        pd.to_numeric(side, errors="coerce").to_numpy(float, na_value=np.nan) for side in (before, after)
    ]
    return same | np.isclose(numbers[0], numbers[1], rtol=_RELATIVE, atol=_ABSOLUTE)


def same_model(before: Any, after: Any, scale: float = 0.0) -> bool:
    """Numbers in a list are judged against its largest, as a covariance near 0 is mostly rounding."""
    if isinstance(before, dict) and isinstance(after, dict):
        return list(before) == list(after) and all(same_model(before[key], after[key]) for key in before)
    if isinstance(before, list) and isinstance(after, list):
        largest = max((abs(x) for x in after if isinstance(x, float) and math.isfinite(x)), default=0.0)
        return len(before) == len(after) and all(map(partial(same_model, scale=largest), before, after))
    if isinstance(before, float) and isinstance(after, float):
        close = math.isclose(before, after, rel_tol=_RELATIVE, abs_tol=max(_ABSOLUTE, _RELATIVE * scale))
        return close or (math.isnan(before) and math.isnan(after))
    return before == after
