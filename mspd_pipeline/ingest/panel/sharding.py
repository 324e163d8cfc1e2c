"""Writing the typed panel, one file for each shard of loans, and checking its grain."""

import shutil
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import file_pattern, identifier, literal
from mspd_pipeline.ingest.files.paths import scratch_file
from mspd_pipeline.ingest.findings import counted, quoted
from mspd_pipeline.ingest.panel.columns import closing_sql
from mspd_pipeline.ingest.panel.contract import derive
from mspd_pipeline.ingest.panel.currencies import Exchange
from mspd_pipeline.ingest.values.source import Column, Source

_PARQUET = "format parquet, write_bloom_filter false, dictionary_size_limit 8192"
_PACES = {3: "quarterly", 6: "half-yearly", 12: "annual"}
_MONTH_BITS = 16
_ROWS_SORTED_AT_ONCE = 100_000  # DuckDB's default is slower and takes twice the memory
_SHARDS_AT_ONCE = 32  # each open file holds a row group in memory


@dataclass(frozen=True)
class _Survey:
    maybe_repeats: bool
    undetermined: int
    month_rows: Counter[int]
    steps: Counter[int]  # how often a loan's next row is so many months later


class ShardWriter:
    def __init__(
        self,
        source: Source,
        columns: dict[str, Column],
        monthly: Sequence[int],
        static: Sequence[int],
        exchange: Exchange,
    ) -> None:
        self._source, self._context, self._columns = source, source.context, columns
        self._monthly, self._static, self._exchange = monthly, static, exchange
        # Until the last step a column goes by its number, so no name of the user's can clash with ours.
        self._slots = {name: f"x{index}" for index, name in enumerate(columns)}

    def _held_by(self, parts: Sequence[int]) -> list[str]:
        return [
            name
            for name in self._columns
            if set(parts) & set(self._source.parts_with(name.removeprefix("_")))
        ]

    def _typed(self, parts: Sequence[int]) -> str:
        values = "".join(
            f", {self._columns[name].sql} as {self._slots[name]}" for name in self._held_by(parts)
        )
        return (
            f"(select part, position, loan_id, bucket{values} from {self._source.rows(parts)} "
            f"join loan_ids on written = {self._source.fields['loan_id'].sql})"
        )

    def join_loan_files(self) -> None:
        """Create the table loan_fields, with one row per loan. Several files may each give some fields."""
        source, findings = self._source, self._context.findings
        names = self._held_by(self._static)
        slots = [self._slots[name] for name in names]
        self._context.connection.execute(
            f"create table loan_fields as select loan_id, count(*) as lines, "
            f"count(*) - count(distinct part) as repeats"
            f"{''.join(f', min({slot}) as {slot}' for slot in slots)}, "
            f"{' or '.join(['false', *(f'min({slot}) <> max({slot})' for slot in slots)])} as differs "
            f"from {self._typed(self._static)} group by loan_id"
        )
        source.refuse(
            "loan_id",
            f"{source.fields['loan_id'].sql} in "
            "(select written from loan_ids join loan_fields using (loan_id) where differs)",
            "is repeated with different values in a file that should have one row per loan",
            "Keep one row per loan. A monthly file needs a month and a measure of delinquency.",
            self._static,
        )
        ((unused, repeats, lacking, loans),) = source.fetch(
            "select sum(lines) filter (found is null), sum(repeats) filter (found is not null), "
            "sum(found) filter (lines is null), count(*) filter (lines is not null and found is not null) "
            f"from (select loan_id, count(*) as found from {self._typed(self._monthly)} group by 1) "
            "full join loan_fields using (loan_id)"
        )
        findings.changed["rows of the loan file for loans that are not in the panel, dropped"] += unused or 0
        findings.changed["repeated rows of the loan file, dropped"] += repeats or 0
        findings.changed["rows whose loan is not in the loan file, kept without its fields"] += lacking or 0
        name = source.tables[self._static[0]].name
        if not loans:
            findings.problems.append(
                f"{name}: none of its loans is in the panel. "
                "Check that both write their ids alike, leading zeros included."
            )
        elif lacking:
            findings.warnings.append(f"{counted(lacking, 'row')} of the panel have no loan in {name}.")

    def _panel(self) -> str:
        monthly, static = self._held_by(self._monthly), self._held_by(self._static)
        given = {}
        for name, slot in self._slots.items():
            holders = [f"panel.{slot}"] * (name in monthly) + [f"loan_fields.{slot}"] * (name in static)
            given[name] = f"coalesce({', '.join(holders)})"
        values = [f"{sql} as {identifier(name)}" for name, sql in derive(given, self._exchange).items()]
        join = "left join loan_fields on panel.loan_id = loan_fields.loan_id" if static else ""
        return (
            f"select panel.loan_id, panel.bucket, {', '.join(values)} "
            f"from {self._typed(self._monthly)} panel {join}"
        )

    def write(self, into: Path, shards: int) -> None:
        into.mkdir(parents=True, exist_ok=True)
        connection, panel = self._context.connection, self._panel()
        # Rows stream past the loans; left to guess, DuckDB may hold the rows and stream the loans.
        connection.execute("set disabled_optimizers = 'join_order,build_side_probe_side'")
        connection.execute(f"set partitioned_write_flush_threshold = {_ROWS_SORTED_AT_ONCE}")
        if shards == 1:
            connection.execute(f"copy ({panel}) to {literal(into / shard_file(0))} ({_PARQUET})")
        else:
            self._spread(panel, into, range(shards), shards)
        connection.execute("reset disabled_optimizers")

    def _spread(self, rows: str, into: Path, wanted: range, shards: int) -> None:
        """Split `rows`, which belong to the `wanted` shards, in two steps if those are many."""
        connection, folder = self._context.connection, scratch_file(self._context.scratch)
        each = len(wanted) // _SHARDS_AT_ONCE or 1
        connection.execute(
            f"copy (select *, (bucket::integer % {shards}) // {each} * {each} as {folder.name} "
            f"from ({rows})) to {literal(folder)} ({_PARQUET}, partition_by {folder.name})"
        )
        for shard in wanted[::each]:
            files = sorted((folder / f"{folder.name}={shard}").glob("*.parquet"))
            held = f"from {_read(files)}" if files else f"from ({rows}) limit 0"
            if each > 1:
                self._spread(held, into, range(shard, shard + each), shards)
            elif len(files) == 1:
                shutil.move(files[0], into / shard_file(shard))
            else:
                connection.execute(f"copy ({held}) to {literal(into / shard_file(shard))} ({_PARQUET})")
        shutil.rmtree(folder, ignore_errors=True)

    def _determined(self) -> str:
        """True on a stored row that gives a state, or from which one follows."""
        sql = {name: identifier(name) for name in self._columns}
        known = [
            f"{sql[n]} is not null" for n in ("state", "payments_in_arrears", "days_past_due") if n in sql
        ]
        if {"arrears", "instalment"} <= sql.keys():
            known.append("coalesce(arrears <= 0 or (arrears > 0 and instalment > 0), false)")
        return " or ".join([closing_sql(sql), *known, *(["default_flag"] if "default_flag" in sql else [])])

    def _survey(self, path: Path) -> _Survey:
        with self._context.connection.cursor() as cursor:
            key = f"hash(loan_id) >> {_MONTH_BITS} << {_MONTH_BITS} | month::ubigint"
            keys = np.sort(cursor.execute(f"select {key} as key from {_read([path])}").fetchnumpy()["key"])
            counts = cursor.execute(
                f"select month, count(*), count(*) filter ({self._determined()}) "
                f"from {_read([path])} group by 1"
            ).fetchall()
        steps = np.diff(keys)
        tally = np.bincount(steps[steps < 1 << (_MONTH_BITS - 4)].astype(np.int64), minlength=1)
        return _Survey(
            maybe_repeats=bool(tally[0]),
            undetermined=sum(rows - determined for _, rows, determined in counts),
            month_rows=Counter({month: rows for month, rows, _ in counts}),
            steps=Counter({step: int(count) for step, count in enumerate(tally) if step and count}),
        )

    def finish(self, into: Path, shards: int, threads: int, check_pace: bool) -> dict[int, int]:
        """Drop repeats, refuse what is ambiguous, and count the rows by month."""
        findings, connection = self._context.findings, self._context.connection
        paths = [into / shard_file(shard) for shard in range(shards)]
        with ThreadPoolExecutor(threads) as pool:
            surveys = list(pool.map(self._survey, paths))
        month_rows: Counter[int] = Counter()
        clashes, examples = 0, list[tuple[str, int]]()
        for path, survey in zip(paths, surveys, strict=True):
            if not survey.maybe_repeats:
                month_rows += survey.month_rows
                continue
            connection.execute(f"create or replace table shard as select distinct * from {_read([path])}")
            found = self._source.fetch(
                "select loan_id, month, count(*) over () from "
                "(select loan_id, month from shard group by all having count(*) > 1) order by 1, 2 limit 3"
            )
            clashes += found[0][2] if found else 0
            examples += [(loan, month) for loan, month, _ in found]
            ((kept,),) = self._source.fetch("select count(*) from shard")
            findings.changed["exact duplicates, dropped"] += survey.month_rows.total() - kept
            tidy = scratch_file(self._context.scratch)
            connection.execute(f"copy shard to {literal(tidy)} ({_PARQUET})")
            counts = Counter(
                dict(self._source.fetch(f"select month, count(*) from {_read([tidy])} group by 1"))
            )
            shutil.move(tidy, path)
            month_rows += counts
        unknown = sum(survey.undetermined for survey in surveys)
        findings.changed["rows with unknown delinquency, kept"] += unknown
        if unknown == sum(survey.month_rows.total() for survey in surveys):
            name = self._source.tables[0].name
            findings.problems.append(f"{name}: no row has a known delinquency. Check the column.")
        if clashes:
            self._refuse_clashes(clashes, sorted(examples)[:3])
        if check_pace:
            self._check_pace(sum((survey.steps for survey in surveys), Counter()))
        return dict(sorted(month_rows.items()))

    def _refuse_clashes(self, count: int, examples: list[tuple[str, int]]) -> None:
        source, lines = self._source, []
        names = self._held_by(self._monthly)
        for loan, month in examples:
            rows = self._context.connection.execute(
                f"select min((part, position)), {', '.join(self._slots[name] for name in names)} "
                f"from {self._typed(self._monthly)} where loan_id = ? and {self._slots['month']} = ? "
                "group by all order by 1 limit 2",
                [loan, month],
            ).fetchall()
            differing = [name for name, a, b in zip(names, rows[0][1:], rows[-1][1:], strict=True) if a != b]
            lines.append(
                f"\n  loan {quoted(loan)} in {month_label(month)}: "
                f"{' and '.join(source.place(*row[0]) for row in rows)} differ in {', '.join(differing)}"
            )
        self._context.findings.problems.append(
            f"There are two different rows for one loan and month (conflicting duplicates) in "
            f"{counted(count, 'case')}:{''.join(lines)}\nKeep one row for each loan and month-end."
        )

    def _check_pace(self, steps: Counter[int]) -> None:
        if not steps:
            return
        usual = min(steps, key=lambda step: (-steps[step], step))
        if usual > 1 and 4 * steps[1] < steps.total():
            pace = f"the data is {_PACES[usual]}" if usual in _PACES else "the data is not monthly"
            self._context.findings.problems.append(
                f"{self._source.tables[0].name}: {pace}: a loan's rows are usually {usual} months apart. "
                "The models need one row for each loan and month."
            )


def _read(paths: Sequence[Path]) -> str:
    files = ", ".join(literal(file_pattern(path.absolute())) for path in paths)
    return f"read_parquet([{files}], hive_partitioning = false)"
