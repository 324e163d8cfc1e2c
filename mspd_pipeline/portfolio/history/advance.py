"""One pass over the months since a checkpoint, which gives the running state, features and live loans.

A full run is the same pass, from the empty state.
"""

import shutil
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mspd_pipeline.compute.database import shard_file
from mspd_pipeline.domain.months import month_label
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.portfolio.book import Shard, ShardDatabase
from mspd_pipeline.portfolio.history.checkpoints import (
    HISTORIES,
    RECORD,
    STATE_TABLES,
    Checkpoint,
    Record,
    checkpoints,
    define_empty_state,
    state_versions,
)
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.store.fingerprints import version_of
from mspd_pipeline.store.shards import month_condition

FEATURES, LIVE = "state_spell_features", "live_loans"
_IRREGULAR = ("delinquency_carried", "conflicting", "instalment_carried")
_KNOWN_ROWS = """select *, true as is_new from loan_states
    union all by name select *, false as is_new from earlier_recent_rows"""


@dataclass(frozen=True)
class _Traced:
    """What one shard adds to the record."""

    state_rows: int
    counts: Counter[str]
    closed: dict[int, int]  # by month, a hash of the loans that closed in it


def carry_histories(portfolio: Portfolio) -> None:
    """Bring the running state up to the last month. The other tables of the pass wait for their assets."""
    last = portfolio.data.last_month
    start, reopened = _starting_point(portfolio, last)
    first = min([last, *reopened, *portfolio.graph[FEATURES].stale_months(portfolio.manifest)])
    months = [month for month in portfolio.data.months() if month >= max(first, start.month + 1)]
    built, traced = _advance(portfolio, start, months)
    for name in STATE_TABLES:
        (built / name).rename(portfolio.out / name)
    for name, covered in {FEATURES: months, LIVE: [last]}.items():
        shutil.rmtree(_waiting(portfolio, name, covered), ignore_errors=True)
        (built / name).rename(_waiting(portfolio, name, covered))

    counts = sum((shard.counts for shard in traced), Counter(start.record.counts))
    record = Record(
        month=last,
        version=state_versions(portfolio.book)[last],
        rows=sum(shard.state_rows for shard in traced),
        counts={name: counts[name] for name in _IRREGULAR},
    )
    (portfolio.out / RECORD).write_text(record.model_dump_json(), encoding="utf-8")
    for month in sorted({month for shard in traced for month in shard.closed}):
        hashes = sum(shard.closed.get(month, 0) for shard in traced)
        portfolio.month_marks[month_label(month)] = f"{hashes % 2**48:x}"
    portfolio.facts["months_read"] = sum(month > start.month for month in portfolio.data.months())


def take_rows(portfolio: Portfolio, name: str, months: list[int]) -> None:
    """Give the features of these months, or the live loans, to their asset."""
    source = _waiting(portfolio, name, months)
    if not source.exists():  # the asset is being computed apart from the running state
        start, _ = _starting_point(portfolio, months[0])
        source = _advance(portfolio, start, months)[0] / name
    for file in list(source.iterdir()):
        file.rename(portfolio.out / file.name)
    source.rmdir()


def _waiting(portfolio: Portfolio, name: str, months: list[int]) -> Path:
    inputs = portfolio.graph[HISTORIES].inputs(portfolio.manifest)
    return portfolio.draft.folder.scratch / f"{name}-{version_of([inputs, months])}"


def _starting_point(portfolio: Portfolio, before: int) -> tuple[Checkpoint, list[int]]:
    """The newest checkpoint whose closures all still stand, and the months of those that no longer do."""
    *stored, empty = checkpoints(portfolio.book, portfolio.manifest, before)
    reopened: list[int] = []
    for checkpoint in stored:
        found = portfolio.total(_reversed_closures, _shards(portfolio, checkpoint))
        if not found:
            return checkpoint, reopened
        reopened += found
    return empty, reopened


def _shards(portfolio: Portfolio, start: Checkpoint) -> list[Shard]:
    return start.shards(portfolio.book, loans=portfolio.book.whole("loan_sample"))


def _reversed_closures(shard: Shard) -> list[int]:
    with shard.session() as session:
        # Only the loans that had closed matter, and few of them have later rows.
        session.connection.execute("alter view loans rename to every_loan")
        session.define("loans", "from every_loan semi join earlier_closures using (loan_key)")
        if not session.sql("select 1 from loans semi join panel using (loan_id) limit 1").fetchall():
            return []
        session.materialise("loan_reports")
        session.define("closures")
        moved = "from earlier_closures anti join closures using (loan_key, closure_month)"
        months = session.sql(f"select distinct closure_month {moved} where closure_month is not null")
        return [month for (month,) in months.fetchall()]


def _advance(portfolio: Portfolio, start: Checkpoint, months: list[int]) -> tuple[Path, list[_Traced]]:
    """A folder with a subfolder for each table. The sample's features are those of `months`."""
    folder = portfolio.draft.workspace()
    return folder, portfolio.workers.map(partial(_advance_shard, folder, months), _shards(portfolio, start))


def trace_states(session: ShardDatabase, shard: Shard) -> None:
    """Create the tables closures, loan_states and stretches."""
    define_empty_state(session, shard)
    for name in ("loan_reports", "closures", "loan_states"):
        session.materialise(name)
    session.connection.execute("drop table loan_reports")
    session.materialise("stretches")


def _advance_shard(folder: Path, months: list[int], shard: Shard) -> _Traced:
    def write(name: str, rows: str, order: str = "") -> None:
        (folder / name).mkdir(parents=True, exist_ok=True)
        session.write(f"{rows} order by {order}" if order else rows, folder / name / shard_file(shard.number))

    def choose(loans: str, from_month: int) -> None:
        session.define("chosen_loans", f"from loans where {loans}")
        session.connection.execute(f"set variable from_month = {from_month}")
        session.define(FEATURES)

    with shard.session() as session:
        trace_states(session, shard)
        session.define("known_rows", _KNOWN_ROWS)
        session.materialise("loan_totals")
        session.materialise("recent_rows")
        for name in STATE_TABLES:
            rows = f"from {name} join (select loan_key, bucket from loans) using (loan_key)"
            write(name, rows, "loan_key, month" if name == "recent_rows" else "")
        choose("true", int(shard.variables["last_month"]))
        session.materialise("last_features", f"from {FEATURES}")
        write(LIVE, f"from ({query(LIVE)})", "loan_key")

        # Monitoring reads the month of the fit again and again, so that has files of its own as well.
        sampled = "from last_features where split is not null"
        if months[-1] == shard.variables["last_month"]:
            write(f"{FEATURES}/{month_label(months[-1])}" if months[1:] else FEATURES, sampled, "loan_key")
        if months != [shard.variables["last_month"]]:
            choose("split is not null", months[0])
            write(FEATURES, f"from {FEATURES} where {month_condition(tuple(months))}", "loan_key, month")
        return _tally(session)


def _tally(session: ShardDatabase) -> _Traced:
    sizes = " + ".join(f"(select count(*) from {name})" for name in STATE_TABLES)
    counts = ", ".join(f"count(*) filter ({name})" for name in _IRREGULAR)
    closed = "select closure_month, sum(loan_key) from closures where closure_month is not null group by 1"
    return _Traced(
        state_rows=session.sql(f"select {sizes}").fetchall()[0][0],
        counts=Counter(
            dict(zip(_IRREGULAR, session.sql(f"select {counts} from loan_states").fetchall()[0], strict=True))
        ),
        closed=dict(session.sql(closed).fetchall()),
    )
