"""Drawing a portfolio's figures. One whose tables and code are as they were is copied instead."""

import json
import shutil

import pandas as pd

from mspd_pipeline.domain.installed import library_versions
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.report.figures import FIGURES, draw_figure
from mspd_pipeline.store.fingerprints import version_of
from mspd_pipeline.store.publishing import RESULTS

_DRAWN_FROM = "drawn_from.json"


def draw_changed_figures(portfolio: Portfolio) -> None:
    assert portfolio.asset is not None
    tables = {
        file.removeprefix(f"{RESULTS}/tables/").removesuffix(".parquet"): (source.name, digest)
        for source in portfolio.asset.upstream
        if (stored := portfolio.manifest.stored(source.name))
        for file, digest in stored.files.items()
    }
    earlier = portfolio.path("figures") if "figures" in portfolio.manifest.assets else portfolio.out
    before = json.loads((earlier / _DRAWN_FROM).read_bytes()) if (earlier / _DRAWN_FROM).exists() else {}

    def read(table: str) -> pd.DataFrame:
        return portfolio.read(tables[table][0], table) if table in tables else pd.DataFrame()

    versions, rows = {}, []
    for name, figure in FIGURES.items():
        if not all(table in tables for table in figure.tables):
            continue
        names, file = [*figure.tables, *figure.optional], f"figures/{name}.png"
        frames = [_to_the_fit(read(table)) for table in names if figure.to_the_fit]
        content = [frame.to_csv() for frame in frames] or [tables.get(table) for table in names]
        version = version_of([content, portfolio.asset.code_version, library_versions()])
        path = portfolio.result_file(file)
        if before.get(name) == version:
            shutil.copyfile(earlier / RESULTS / file, path)
        else:
            draw_figure(name, frames or [read(table) for table in names], path)
        if path.exists():
            versions[name] = version
            rows.append((name, tables[names[0]][0], file))
    (portfolio.out / _DRAWN_FROM).write_text(json.dumps(versions), encoding="utf-8")
    portfolio.save("figures", pd.DataFrame(rows, columns=["figure", "asset", "file"]))


def _to_the_fit(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table["out_of_time"].astype(bool)].reset_index(drop=True)
