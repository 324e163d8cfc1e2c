"""A step: one asset's computation, what it depends on, and whether what is stored is still fresh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from mspd_pipeline.store.fingerprints import code_version, version_of
from mspd_pipeline.store.manifest import Manifest

if TYPE_CHECKING:
    from mspd_pipeline.steps.work import Work

Group = Literal["data", "models", "diagnostics", "comparison", "forecast", "report"]
Compute = Callable[["Work"], None]


@dataclass(frozen=True)
class Check:
    name: str
    description: str
    blocking: bool = True


@dataclass(frozen=True, eq=False)
class Step:
    compute: Compute
    group: Group
    deps: tuple["Step", ...] = ()
    sql: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()  # the tables that it reads
    checks: tuple[Check, ...] = ()
    # A frozen step belongs to a model version, and reads the data that the version was fitted on.
    frozen: bool = False
    # A step that reads a snapshot of its dependencies stays fresh when they move on.
    snapshot: bool = False
    # The versions of anything else that it reads from the manifest.
    also: Callable[[Manifest], dict[str, Any]] | None = None
    # For a monthly step, the version that each month should have.
    month_versions: Callable[[Manifest], dict[int, str]] | None = None

    @property
    def name(self) -> str:
        return self.compute.__name__

    def inputs(self, manifest: Manifest) -> dict[str, str]:
        """The version of everything that an unpartitioned step would read if it ran now."""
        data = (
            manifest.development if self.frozen and manifest.development and not manifest.refit else manifest
        )
        versions = {"code": code_version()}
        for dep in () if self.snapshot else self.deps:
            versions[dep.name] = (manifest if dep.frozen else data).version(dep.name)
        for table in self.settings:
            versions[f"settings.{table}"] = version_of(getattr(data.settings, table).model_dump())
        return versions | {
            name: version_of(v) for name, v in (self.also(manifest) if self.also else {}).items()
        }

    def stale_months(self, manifest: Manifest) -> list[int]:
        wanted = self.month_versions(manifest) if self.month_versions else {}
        held = manifest.months(self.name)
        return [
            month for month, version in wanted.items() if month not in held or held[month].version != version
        ]

    def changed_inputs(self, manifest: Manifest) -> list[str]:
        """What differs since this step last ran. Empty means fresh."""
        if self.month_versions:
            return ["its months"] if self.stale_months(manifest) else []
        stored = manifest.stored(self.name)
        if stored is None:
            return ["everything"]
        now = self.inputs(manifest)
        changed = [name for name in now | stored.inputs if now.get(name) != stored.inputs.get(name)]
        # An approved model outlives the code that fitted it.
        return [] if self.outdated_code(manifest) else changed

    def outdated_code(self, manifest: Manifest) -> bool:
        """Whether this is a frozen asset that other code computed, and so must be left as it is."""
        stored = manifest.stored(self.name)
        return (
            self.frozen
            and not manifest.refit
            and stored is not None
            and stored.inputs["code"] != code_version()
        )


def step(
    group: Group,
    deps: Sequence[Step] = (),
    *,
    sql: Sequence[str] = (),
    settings: Sequence[str] = (),
    checks: Sequence[Check] = (),
    frozen: bool = False,
    snapshot: bool = False,
    also: Callable[[Manifest], dict[str, Any]] | None = None,
    month_versions: Callable[[Manifest], dict[int, str]] | None = None,
) -> Callable[[Compute], Step]:
    """Declare an asset. The function's name is its key, and its docstring its description."""
    return lambda compute: Step(
        compute,
        group,
        tuple(deps),
        tuple(sql),
        tuple(settings),
        tuple(checks),
        frozen,
        snapshot,
        also,
        month_versions,
    )


def with_ancestors(*steps: Step) -> list[Step]:
    """The steps and all that they depend on, each after its own dependencies."""
    ordered: dict[Step, None] = {}

    def visit(current: Step) -> None:
        if current not in ordered:
            for dep in current.deps:
                visit(dep)
            ordered[current] = None

    for last in steps:
        visit(last)
    return list(ordered)
