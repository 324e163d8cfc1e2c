"""The user's loan files as a typed panel with one row per loan and month."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from mspd_pipeline.compute.database import shard_count, shard_file
from mspd_pipeline.domain.months import describe_months
from mspd_pipeline.ingest.files.opening import open_files, open_reading, refusing_damage
from mspd_pipeline.ingest.files.paths import find_files
from mspd_pipeline.ingest.files.table import Table
from mspd_pipeline.ingest.findings import UnreadableInput, counted
from mspd_pipeline.ingest.panel.columns import check_closures, read_columns, settle_blank_delinquency
from mspd_pipeline.ingest.panel.contract import derived_readings, read_contract_columns
from mspd_pipeline.ingest.panel.currencies import settle_currencies
from mspd_pipeline.ingest.panel.layout import (
    CONTRACT_COLUMNS,
    PanelRequest,
    check_columns,
    check_settings,
    split_tables,
)
from mspd_pipeline.ingest.panel.loan_ids import read_loan_ids
from mspd_pipeline.ingest.panel.sharding import ShardWriter
from mspd_pipeline.ingest.reading import PanelReading, describe_columns
from mspd_pipeline.ingest.values.source import Source
from mspd_pipeline.settings.reading import ReadingSettings

__all__ = ["PanelReading", "UnreadableInput", "describe", "read_panel"]


def read_panel(
    paths: Sequence[str],
    settings: ReadingSettings,
    into: Path,
    *,
    scratch: Path,
    extra_columns: Sequence[str] = (),
    optional_columns: Sequence[str] = (),
    loan_files: Sequence[str] = (),
    earlier: PanelReading | None = None,
    exchange_rates: Mapping[str, float] | None = None,
    rows_per_shard: int = 1_500_000,
    memory_mb: int = 2000,
    threads: int = 2,
) -> PanelReading:
    """Write the panel's shards into a folder, or raise UnreadableInput with every problem found.

    `earlier` is the reading of the previous delivery. It settles what this one leaves open.
    """
    request = PanelRequest(settings, extra_columns, optional_columns, earlier, exchange_rates or {})
    with open_reading(settings.input, "input", settings.limits, scratch, memory_mb, threads) as context:
        findings = context.findings
        check_settings(request, findings)
        findings.raise_problems()
        loan_paths = find_files(loan_files, findings)
        named_static = {path.resolve() for path in loan_paths}
        panel_paths = [path for path in find_files(paths, findings) if path.resolve() not in named_static]
        panel_files = open_files(panel_paths, request.layout(), context)
        static_files = open_files(loan_paths, request.layout(), context)
        monthly, static = split_tables(
            [table for file in panel_files for table in file.tables],
            [table for file in static_files for table in file.tables],
        )
        if not monthly and not findings.problems:
            findings.problems.append("No panel file was given. Name a file, a folder or a pattern.")
        check_columns(monthly, static, request, findings)
        ignored = list(dict.fromkeys(name for table in [*monthly, *static] for name in table.heading.ignored))
        if not any(table.heading.positions for table in monthly):
            findings.raise_problems(describe_columns([], ignored))
        has_grain = all({"loan_id", "month"} <= table.heading.positions.keys() for table in monthly)

        with refusing_damage([*panel_files, *static_files], context):
            source = Source([*monthly, *static], context)
            monthly_parts, static_parts = range(len(monthly)), range(len(monthly), len(source.tables))
            if "month" in source.fields:
                source.drop_filler("month")
            rows = _count_rows(source, monthly)
            ids = [read_loan_ids(source, request.agency is not None)] if "loan_id" in source.fields else []
            columns = read_columns(source, request)
            columns |= read_contract_columns(source, request, columns)
            exchange = settle_currencies(source, columns, request)
            readings = [*ids, *(column.reading for column in columns.values()), *derived_readings(columns)]
            unread = source.fields.keys() - {reading.name.removeprefix("_") for reading in readings}
            ignored += [source.header(name) for name in CONTRACT_COLUMNS if name in unread]
            understood = describe_columns(readings, ignored)
            settle_blank_delinquency(source, columns, monthly_parts, request)
            check_closures(source, columns, monthly_parts)
            # Faults in the other columns need not keep the user from hearing of duplicates too.
            if not (has_grain and rows) or source.refused.keys() & {"loan_id", "month"}:
                findings.raise_problems(understood)

            shards = shard_count(rows, rows_per_shard)
            staged = context.scratch / "shards"
            writer = ShardWriter(source, columns, monthly_parts, static_parts, exchange)
            if static:
                writer.join_loan_files()
            writer.write(staged, shards)
            month_rows = writer.finish(staged, shards, threads, check_pace=earlier is None)
        findings.raise_problems(understood)

        into.mkdir(parents=True, exist_ok=True)
        for shard in range(shards):
            shutil.move(staged / shard_file(shard), into / shard_file(shard))
        if absent := set(range(min(month_rows), max(month_rows))) - month_rows.keys():
            findings.warnings.append(f"No loan has a row in {describe_months(absent)}.")
        return PanelReading(
            files=[file.reading() for file in [*panel_files, *static_files]],
            columns=readings,
            ignored_columns=ignored,
            rows_read=sum(table.rows for table in monthly),
            rows=sum(month_rows.values()),
            month_rows=month_rows,
            shards=shards,
            adjustments=findings.adjustments(),
            warnings=list(dict.fromkeys(findings.warnings)),
            currencies=exchange.currencies,
            exchange_rates=exchange.rates,
        )


def _count_rows(source: Source, monthly: Sequence[Table]) -> int:
    """An empty file among full ones is refused too: it is usually an export that failed."""
    rows = dict(source.fetch(f"select part, count(*) from {source.rows(range(len(monthly)))} group by 1"))
    # Programs that write Parquet in parts often leave some of them empty.
    empty = [t.name for part, t in enumerate(monthly) if part not in rows and (t.delimiter or not rows)]
    if empty:
        source.context.findings.problems.append(
            f"{', '.join(empty[:5])}: the file is empty, with no rows below its header. Export it again."
        )
    return sum(rows.values())


def describe(reading: PanelReading) -> str:
    """How a delivery was understood, for people."""
    files = [f"  {file.name}: {counted(file.rows, 'row')}" for file in reading.files]
    lines = [
        f"Read {counted(reading.rows_read, 'row')} and kept {reading.rows:,}, "
        f"for {describe_months(reading.month_rows)}.",
        "Files:",
        *files[:20],
        *([f"  and {len(files) - 20:,} more"] if len(files) > 20 else []),
        describe_columns(reading.columns, reading.ignored_columns),
    ]
    if reading.adjustments:
        lines += ["Dropped or changed:", *(f"  {a.rows:>11,}  {a.what}" for a in reading.adjustments)]
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in reading.warnings)])
