"""Whether a stored asset is still fresh.

Dagster keeps no version for a month, and its record stays behind when a folder moves. So the folder
records what each asset was made from, and the graph here is a plain copy of the one declared to Dagster.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mspd_pipeline.store.fingerprints import version_of
from mspd_pipeline.store.manifest import Manifest

DELIVERED, FIGURES, REPORT = "delivered_files", "figures", "validation_report"  # the first, and the last two


@dataclass(frozen=True)
class Recipe:
    """How an asset is computed, and what it reads besides the assets upstream of it."""

    compute: Callable[[Any], None]  # takes a Portfolio
    settings: Sequence[str] = ()  # the tables that it reads
    sql: Sequence[str] = ()  # the queries to show beside it
    also: Callable[[Manifest], dict[str, Any]] | None = None  # anything else that it reads from the manifest
    # Part of a model version: it reads the data that the version was fitted on, and waits for a refit.
    frozen: bool = False
    # It computes these assets itself, on a snapshot of its own, so it stays fresh when the data move on.
    reruns: Sequence[str] = ()
    # For a monthly asset, the version that each month should have, given the version of the code.
    month_versions: Callable[[Manifest, str], dict[int, str]] | None = None


@dataclass(frozen=True)
class Asset:
    name: str
    recipe: Recipe
    group: str
    description: str
    deps: tuple[str, ...]
    upstream: tuple["Asset", ...] = field(repr=False)  # every ancestor, each after its own
    checks: Mapping[str, bool]  # name: whether it blocks
    code_version: str

    @property
    def frozen(self) -> bool:
        return self.recipe.frozen

    @property
    def monthly(self) -> bool:
        return self.recipe.month_versions is not None

    def inputs(self, manifest: Manifest) -> dict[str, str]:
        """The version of everything that an unpartitioned asset would read if it were computed now."""
        data = (self.frozen and not manifest.refit and manifest.development) or manifest
        versions = {"code": self.code_version}
        for source in () if self.recipe.reruns else self.upstream:
            if source.name != DELIVERED:  # each asset names its own part, so new scenarios redraw no sample
                versions[source.name] = (manifest if source.frozen else data).version(source.name)
        for table in self.recipe.settings:
            versions[f"settings.{table}"] = version_of(getattr(data.settings, table).model_dump())
        also = self.recipe.also(manifest) if self.recipe.also else {}
        return versions | {name: version_of(value) for name, value in also.items()}

    def month_versions(self, manifest: Manifest) -> dict[int, str]:
        code = version_of([asset.code_version for asset in (*self.upstream, self) if asset.name != DELIVERED])
        return self.recipe.month_versions(manifest, code) if self.recipe.month_versions else {}

    def stale_months(self, manifest: Manifest) -> list[int]:
        held, wanted = manifest.months(self.name), self.month_versions(manifest)
        return [month for month in wanted if month not in held or held[month].version != wanted[month]]

    def changed_inputs(self, manifest: Manifest) -> list[str]:
        """What differs since this asset was computed. Empty means fresh."""
        if self.monthly:
            return ["its months"] if self.stale_months(manifest) else []
        stored = manifest.stored(self.name)
        if stored is None:
            return ["everything"]
        if self.outdated_code(manifest):
            return []
        now = self.inputs(manifest)
        names = now.keys() & stored.inputs.keys() if self.approved(manifest) else now | stored.inputs
        return sorted(name for name in names if now.get(name) != stored.inputs.get(name))

    def approved(self, manifest: Manifest) -> bool:
        """Whether it belongs to a published model version, and so is never computed again."""
        return self.frozen and not manifest.refit and self.name in manifest.assets

    def outdated_code(self, manifest: Manifest) -> bool:
        """An approved model outlives the code that fitted it."""
        stored = manifest.stored(self.name)
        return self.approved(manifest) and stored is not None and stored.inputs["code"] != self.code_version


AssetGraph = Mapping[str, Asset]  # by name, each after those that it depends on


def with_upstream(graph: AssetGraph, *names: str) -> list[Asset]:
    wanted = {*names, *(source.name for name in names for source in graph[name].upstream)}
    return [asset for asset in graph.values() if asset.name in wanted]


def stale_assets(graph: AssetGraph, manifest: Manifest) -> list[Asset]:
    """Those whose inputs have changed, and all that may change with them."""
    stale: dict[str, Asset] = {}
    for asset in graph.values():
        follows = manifest.refit or not (asset.frozen or asset.recipe.reruns)
        if (
            follows and any(s.name in stale for s in asset.upstream if s.name != DELIVERED)
        ) or asset.changed_inputs(manifest):
            stale[asset.name] = asset
    return list(stale.values())
