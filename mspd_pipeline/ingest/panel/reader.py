"""The user's loan files as a typed panel with one row per loan and month."""

import shutil
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mspd_pipeline.compute.database import shard_count, shard_file
from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.domain.months import describe_months
from mspd_pipeline.ingest.files.opening import DeliveredFile, open_files, open_reading, refusing_damage
from mspd_pipeline.ingest.files.paths import find_files
from mspd_pipeline.ingest.files.table import ReadingContext, Table
from mspd_pipeline.ingest.findings import UnreadableInput, counted
from mspd_pipeline.ingest.panel.behaviour.verdicts import Verdicts
from mspd_pipeline.ingest.panel.calendar import join_years
from mspd_pipeline.ingest.panel.columns import check_closures, read_columns, rescale, settle_blank_delinquency
from mspd_pipeline.ingest.panel.contract import derived_readings, read_contract_columns
from mspd_pipeline.ingest.panel.currencies import settle_currencies
from mspd_pipeline.ingest.panel.layout import (
    CONTRACT_COLUMNS,
    YEARS,
    PanelRequest,
    check_columns,
    check_settings,
    split_tables,
)
from mspd_pipeline.ingest.panel.loan_ids import LoanIds
from mspd_pipeline.ingest.panel.shapes.headings import PanelLayout
from mspd_pipeline.ingest.panel.shapes.wide import lengthen
from mspd_pipeline.ingest.panel.shards.derived import CLOSED_UNSEEN
from mspd_pipeline.ingest.panel.shards.shuffle import deal
from mspd_pipeline.ingest.panel.shards.writing import HeldRows, ShardPlan, WrittenShards, write_shards
from mspd_pipeline.ingest.reading import PanelReading, describe_columns
from mspd_pipeline.ingest.values.month_columns import MonthColumn
from mspd_pipeline.ingest.values.source import Source
from mspd_pipeline.settings.reading import ReadingSettings

__all__ = ["LAST_MONTH", "PanelReading", "UnreadableInput", "describe", "read_panel"]

# A subfolder with a copy of the last month's rows, so that the next month-end need not read the others.
LAST_MONTH = "_last_month"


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
    held: Callable[[int], HeldRows | None] = lambda month: None,
    held_months: Collection[int] = (),
    held_rows: Callable[[list[int]], HeldRows | None] = lambda months: None,
    exchange_rates: Mapping[str, float] | None = None,
    rows_per_shard: int = 1_500_000,
    memory_mb: int = 2000,
    threads: int = 2,
    cluster: Workers | None = None,
) -> PanelReading:
    """Write the panel's shards into a folder, or raise UnreadableInput with every problem found.

    `earlier` is the reading of the previous delivery. It settles what this one leaves open. `held` gives
    a month's stored rows, which the delivery's first month must continue. `held_rows` gives those of
    any of the `held_months`, which show whether a restated loan goes on.
    """
    request = PanelRequest(settings, extra_columns, optional_columns, earlier, exchange_rates or {})
    with open_reading(
        settings.input, "input", settings.limits, scratch, memory_mb, threads, cluster
    ) as context:
        findings = context.findings
        check_settings(request, findings)
        findings.raise_problems()
        context, files, monthly, static = _open_tables(paths, loan_files, request, context)
        ignored = list(dict.fromkeys(name for table in [*monthly, *static] for name in table.heading.ignored))
        if not any(table.heading.positions for table in monthly):
            findings.raise_problems(describe_columns([], ignored))
        has_grain = all({"loan_id", "month"} <= table.heading.positions.keys() for table in monthly)

        with refusing_damage(files, context):
            source = Source([*monthly, *static], context)
            monthly_parts, static_parts = range(len(monthly)), range(len(monthly), len(source.tables))
            if "month" in source.fields:
                source.drop_filler("month")
            if ids := LoanIds(source, request) if "loan_id" in source.fields else None:
                ids.check()
            rows = _count_rows(source, monthly)
            years = join_years(source, request)
            columns = read_columns(source, request)
            columns |= read_contract_columns(source, request, columns)
            rescale(columns, request, findings)
            exchange = settle_currencies(source, columns, request)
            readings = [*(column.reading for column in columns.values()), *derived_readings(columns)]
            unread = (
                source.fields.keys() - {reading.name.removeprefix("_") for reading in readings} - set(years)
            )
            ignored += [
                source.header(name) for name in (*CONTRACT_COLUMNS, *YEARS.values()) if name in unread
            ]
            settle_blank_delinquency(source, columns, monthly_parts, request)
            check_closures(source, columns, monthly_parts)
            # Faults in the other columns need not keep the user from hearing of duplicates too.
            if not (has_grain and rows) or source.refused.keys() & {"loan_id", "month"}:
                findings.raise_problems(
                    describe_columns([ids.reading(), *readings] if ids else readings, ignored)
                )
            calendar = columns["month"]
            assert ids and isinstance(calendar, MonthColumn)

            shards, months = shard_count(rows, rows_per_shard), [moment.month for moment in calendar.moments]
            first = min(months)
            staying = sorted({month for month in held_months if month > first} - set(months))
            plan = ShardPlan(
                shards=shards,
                columns=[reading.name for reading in readings],
                monthly=deal(source, columns, ids.clean, monthly_parts, shards),
                static=deal(source, columns, ids.clean, static_parts, shards) if static else None,
                month_before=held(first - 1),
                months_after=held_rows(staying) if staying else None,
                first_month=first,
                last_month=max(months),
                book_ends=max([*months, *staying]),
                exchange=exchange,
                closes_in_last_row=settings.input.closure_rows == "last",
                stated=request.stated_numbers(),
            )
            written = write_shards(plan, context.workers)
            ids.check_twins(written.id_files)
            _judge(written, Verdicts(source, request, calendar.may_be_shifted), static)
        readings = [ids.reading(written.loans), *readings]
        findings.raise_problems(describe_columns(readings, ignored))

        for folder, shard_files in ((into, written.files), (into / LAST_MONTH, written.last_month_files)):
            for shard, file in enumerate(shard_files):
                folder.mkdir(parents=True, exist_ok=True)
                shutil.move(file, folder / shard_file(shard))
        return PanelReading(
            files=[file.reading() for file in files],
            columns=readings,
            ignored_columns=ignored,
            rows_read=sum(table.rows for table in monthly),
            rows=written.month_rows.total(),
            month_rows=dict(sorted(written.month_rows.items())),
            shards=shards,
            adjustments=findings.adjustments(),
            warnings=list(dict.fromkeys(findings.warnings)),
            currencies=exchange.currencies,
            exchange_rates=exchange.rates,
        )


def _open_tables(
    paths: Sequence[str], loan_files: Sequence[str], request: PanelRequest, context: ReadingContext
) -> tuple[ReadingContext, list[DeliveredFile], list[Table], list[Table]]:
    """The context to go on with, the files, their monthly tables, and those with one row per loan."""
    findings = context.findings
    loan_paths = find_files(loan_files, findings)
    named_static = {path.resolve() for path in loan_paths}
    panel_paths = [path for path in find_files(paths, findings) if path.resolve() not in named_static]
    workers = context.workers.able_to_see([*panel_paths, *loan_paths])
    if context.workers.cluster and not workers.cluster:
        findings.warnings.append(
            "The cluster's workers cannot see the delivered files, so this machine read them."
        )
    context = replace(context, workers=workers)
    panel_files = open_files(panel_paths, PanelLayout(request, request.layout(), monthly=True), context)
    static_files = open_files(loan_paths, PanelLayout(request, request.layout(), monthly=False), context)
    with refusing_damage(panel_files, context):
        tables = [lengthen(table, context) for file in panel_files for table in file.tables]
    monthly, static = split_tables(tables, [table for file in static_files for table in file.tables])
    if not monthly and not findings.problems:
        findings.problems.append("No panel file was given. Name a file, a folder or a pattern.")
    check_columns(monthly, static, request, findings)
    return context, [*panel_files, *static_files], monthly, static


def _judge(written: WrittenShards, verdicts: Verdicts, static: Sequence[Table]) -> None:
    source, request = verdicts.source, verdicts.request
    findings, months = source.context.findings, written.month_rows
    findings.changed.update(written.changed)
    if static:
        written.join.judge(source, static[0].name)
    written.grain.judge(source, check_pace=request.earlier is None)
    findings.changed["rows with unknown delinquency, kept"] += written.unknown
    if written.unknown == months.total():
        findings.problems.append(
            f"{source.tables[0].name}: no row has a known delinquency. Check the column."
        )
    if request.earlier is None and len(months) > 2 and written.loans == months.total() >= 100:
        findings.problems.append(
            f"{source.label('loan_id')} is different in every row, as a row number is, so no loan has a "
            "history. Name the column that follows a loan from month to month under [columns]."
        )
    if absent := set(range(min(months), max(months))) - months.keys():
        findings.warnings.append(f"No loan has a row in {describe_months(absent)}.")
    if unseen := written.changed[CLOSED_UNSEEN]:
        before = describe_months([min(months) - 1])
        findings.warnings.append(
            f"The closure of {counted(unseen, 'loan')} was dated ahead in {before}, and has no later row to "
            f"count in. Deliver {before} again, or such a loan is censored."
        )
    if not findings.problems:  # or loans would seem to behave oddly only because they were misread
        written.behaviour.judge(verdicts)


def _count_rows(source: Source, monthly: Sequence[Table]) -> int:
    """An empty file among full ones is refused too: it is usually an export that failed."""
    rows = source.rows_by_part(range(len(monthly)))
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
