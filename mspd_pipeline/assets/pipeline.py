"""Each step as a Dagster asset, with its checks, versions and partitions."""

import time
import warnings
from collections.abc import Iterator

import dagster as dg

from mspd_pipeline.assets.metadata import describe
from mspd_pipeline.assets.portfolio import MONTHS, Portfolio
from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.domain.months import describe_months, month_label, month_number
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.steps.execute import execute
from mspd_pipeline.steps.graph import STEPS, validation_report
from mspd_pipeline.steps.step import Step
from mspd_pipeline.steps.work import Verdict
from mspd_pipeline.store.fingerprints import code_version, library_versions
from mspd_pipeline.store.publishing import publish

Result = dg.MaterializeResult | dg.AssetCheckResult
_KEPT = (
    "Kept as approved: other code or libraries fitted it. `mspd refresh --refit` makes a new model version."
)


def _as_asset(step: Step) -> dg.AssetsDefinition:
    monthly = step.month_versions is not None

    @dg.asset(
        name=step.name,
        description=step.compute.__doc__,
        group_name=step.group,
        deps=[dep.name for dep in step.deps],
        partitions_def=MONTHS if monthly else None,
        backfill_policy=dg.BackfillPolicy.single_run(),
        code_version=code_version(),
        kinds={"duckdb" if step.sql or monthly else "python"},
        metadata={f"sql/{name}.sql": dg.MetadataValue.md(f"```sql\n{query(name)}```") for name in step.sql},
        check_specs=[
            dg.AssetCheckSpec(
                check.name, asset=step.name, description=check.description, blocking=check.blocking
            )
            for check in step.checks
        ],
    )
    def asset(context: dg.AssetExecutionContext, portfolio: dg.ResourceParam[Portfolio]):  # type: ignore[no-untyped-def]
        yield from _materialise(step, context, portfolio)

    return asset


def _materialise(step: Step, context: dg.AssetExecutionContext, portfolio: Portfolio) -> Iterator[Result]:
    draft, began = portfolio.draft, time.perf_counter()
    stored = draft.manifest.stored(step.name)
    approved = stored and step.frozen and not draft.manifest.refit
    if stored and approved and (step.outdated_code(draft.manifest) or stored.libraries != library_versions()):
        yield dg.MaterializeResult(metadata={"note": _KEPT}, data_version=dg.DataVersion(stored.version))
        for check in step.checks:
            detail = stored.warnings.get(check.name, "As when it was fitted.")
            yield _check_result(Verdict(check, check.name not in stored.warnings, detail))
        return

    asked = [month_number(key) for key in context.partition_keys] if step.month_versions else []
    months = [month for month in asked if month in draft.manifest.months()]
    if asked != months:
        raise MspdError(f"No delivery holds {describe_months(set(asked) - set(months))}. Use `mspd refresh`.")
    work = execute(step, draft, context.run.run_id, months)
    for verdict in work.verdicts:
        if verdict.check.blocking and not verdict.passed:
            yield from map(_check_result, work.verdicts)
            raise MspdError(
                f"{step.name} failed the check {verdict.check.name}, so nothing was published. "
                + verdict.detail
            )

    if stored := draft.manifest.stored(step.name):
        stored.warnings = {
            verdict.check.name: verdict.detail for verdict in work.verdicts if not verdict.passed
        }
    metadata, version = describe(work), draft.manifest.version(step.name)
    held = draft.manifest.months(step.name)
    for month in months:
        facts = {"dagster/partition_row_count": held[month].rows, "month version": held[month].version}
        context.add_asset_metadata(facts, partition_key=month_label(month))
    if step is validation_report and draft.publishes:
        draft.manifest = publish(draft.folder, draft.manifest, draft.command, context.run.run_id)
        metadata["report"] = dg.MetadataValue.path(draft.folder.results / "report.html")
    yield dg.MaterializeResult(metadata=metadata, data_version=dg.DataVersion(version))
    yield from map(_check_result, work.verdicts)
    portfolio.progress(f"{step.name:22}{time.perf_counter() - began:6.1f} s")
    for name, detail in stored.warnings.items() if stored else []:
        portfolio.progress(f"  Warning from {name}: {detail}")


def _check_result(verdict: Verdict) -> dg.AssetCheckResult:
    severity = dg.AssetCheckSeverity.ERROR if verdict.check.blocking else dg.AssetCheckSeverity.WARN
    return dg.AssetCheckResult(
        check_name=verdict.check.name, passed=verdict.passed, description=verdict.detail, severity=severity
    )


with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):  # of backfill_policy
    ASSETS = [_as_asset(step) for step in STEPS]
