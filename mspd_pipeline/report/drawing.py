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
    versions, rows = {}, []
    for name, figure in FIGURES.items():
        if not all(table in tables for table in figure.tables):
            continue
        sources, file = [tables[table] for table in figure.tables], f"figures/{name}.png"
        version = version_of([sources, portfolio.asset.code_version, library_versions()])
        path = portfolio.result_file(file)
        if before.get(name) == version:
            shutil.copyfile(earlier / RESULTS / file, path)
        else:
            draw_figure(name, [portfolio.read(tables[table][0], table) for table in figure.tables], path)
        if path.exists():
            versions[name] = version
            rows.append((name, sources[0][0], file))
    (portfolio.out / _DRAWN_FROM).write_text(json.dumps(versions), encoding="utf-8")
    portfolio.save("figures", pd.DataFrame(rows, columns=["figure", "asset", "file"]))
