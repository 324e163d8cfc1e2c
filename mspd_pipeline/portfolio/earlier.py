"""Earlier publications, as an asset reads them.

A draft that will be published looks them up and records them. One that an audit or a backtest made has no
publication behind it, and sees only what it was given.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from mspd_pipeline.domain.months import month_number
from mspd_pipeline.portfolio.building import build_stale
from mspd_pipeline.portfolio.freshness import with_upstream
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.earlier import carry_month_ends, carry_opening
from mspd_pipeline.store.integrity import verified
from mspd_pipeline.store.manifest import CarriedResults, Manifest
from mspd_pipeline.store.tables import read_parquet


@dataclass(frozen=True)
class EarlierMonthEnd:
    month: int
    publication: int
    model_version: int
    _folder: Path
    _hashes: dict[str, str]

    def has(self, table: str) -> bool:
        """An earlier release may not have published it."""
        return f"{table}.parquet" in self._hashes

    def file(self, table: str) -> Path:
        return verified(self._folder / f"{table}.parquet", self._hashes[f"{table}.parquet"])

    def table(self, table: str) -> pd.DataFrame:
        return read_parquet(self.file(table))


def _month_end(portfolio: Portfolio, results: CarriedResults) -> EarlierMonthEnd:
    link, folder = results.publication, portfolio.draft.folder.store / results.folder
    return EarlierMonthEnd(
        month_number(link.month), link.number, link.model_version, folder, results.stored.files
    )


def earlier_month_ends(portfolio: Portfolio) -> dict[int, EarlierMonthEnd]:
    """By month, the last publication of each of the twelve months before the portfolio's last."""
    if portfolio.manifest.publication:
        carry_month_ends(portfolio.draft)
    found = [_month_end(portfolio, results) for results in portfolio.manifest.carried]
    return {earlier.month: earlier for earlier in sorted(found, key=lambda earlier: earlier.month)}


def opening_portfolio(portfolio: Portfolio, *computed: str) -> Portfolio | None:
    """The portfolio at the last publication of an earlier month, or else at the one being replaced.

    It holds the deliveries, the models and the assets named. Those are computed again from its data if
    other code made them, or the store no longer has them. One asset alone may call this, because the
    publication being replaced is another each time.
    """
    manifest, graph = portfolio.manifest, portfolio.graph
    if manifest.publication:
        carry_opening(portfolio.draft, computed, [name for name in graph if graph[name].frozen])
    if (opening := manifest.opening) is None:
        return None
    held = opening.only({*opening.assets, *opening.partitions})
    held.settings = held.settings.model_copy(update={"compute": manifest.settings.compute})
    then = Manifest(
        **dict(held),
        share=opening.share,
        restated_from=opening.restated_from,
        model_version=opening.results.publication.model_version,
        development=opening.development or manifest.development,
    )
    draft = replace(portfolio.draft, manifest=then)
    outdated = [
        name
        for name in computed
        if not (stored := then.stored(name)) or stored.inputs["code"] != graph[name].code_version
    ]
    needed = [asset for asset in with_upstream(graph, *outdated) if not asset.frozen]
    build_stale(graph, needed, draft, portfolio.run_id)
    return Portfolio(draft, portfolio.workers, portfolio.out, graph, run_id=portfolio.run_id)


def opening_month_end(portfolio: Portfolio) -> EarlierMonthEnd | None:
    """What the opening publication booked. Call `opening_portfolio` first, which chooses it."""
    opening = portfolio.manifest.opening
    return _month_end(portfolio, opening.results) if opening else None
