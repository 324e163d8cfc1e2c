"""The running state as it stood at earlier months, and which of those still match the delivered panel."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pydantic import BaseModel

from mspd_pipeline.domain.installed import code_hashes
from mspd_pipeline.portfolio.book import Book, Shard, ShardDatabase
from mspd_pipeline.store.fingerprints import version_of
from mspd_pipeline.store.manifest import PANEL_DELIVERY, Manifest, Snapshot
from mspd_pipeline.store.shards import ShardedTable

HISTORIES = "loan_histories"
RECORD = "checkpoint.json"
# The tables of the running state, with the columns that they have before any month is known.
STATE_TABLES = {
    "closures": "closure_month integer, ending varchar, reopened boolean",
    "stretches": "state varchar, delinquency tinyint, first_month integer, last_month integer, "
    "state_the_month_before varchar, rose boolean, delinquency_changes integer, "
    "at_delinquency_since integer, state_spell_number integer, in_state_since integer",
    "recent_rows": "month integer, given_state varchar, default_flag boolean, payments_behind integer, "
    "days_past_due integer, arrears double, balance double, instalment double, months_since_breach integer, "
    "delinquency_carried boolean",
    "loan_totals": "first_month integer, balance_steps integer, balance_rises integer, "
    "balance_falls integer, last_forborne integer",
}


class Record(BaseModel):
    """What a stored state covers."""

    month: int
    version: str  # of the rows through that month, and of the rules that they were read by
    rows: int  # in its tables
    counts: dict[str, int]  # of irregular rows so far


@dataclass(frozen=True)
class Checkpoint:
    """A state to go on from. By default, the empty one before the first month."""

    record: Record = field(default_factory=lambda: Record(month=-1, version="", rows=0, counts={}))
    tables: Mapping[str, ShardedTable] = field(default_factory=dict)

    @property
    def month(self) -> int:
        return self.record.month

    def shards(self, book: Book, **tables: ShardedTable) -> list[Shard]:
        """Shards of the panel's later months, with this state's tables as `earlier_closures` and so on."""
        panel = book.monthly(PANEL_DELIVERY, range(self.month + 1, book.snapshot.last_month + 1))
        earlier = {f"earlier_{name}": table for name, table in self.tables.items()}
        variables = _columns_held(book) | {"state_month": self.month}
        return book.shards(panel.rows + self.record.rows, variables, panel=panel, **earlier, **tables)


def define_empty_state(session: ShardDatabase, shard: Shard) -> None:
    """Stand in for the earlier tables that a shard lacks."""
    for name, columns in STATE_TABLES.items():
        if f"earlier_{name}" not in shard.tables:
            session.connection.execute(f"create temporary table earlier_{name} (loan_key ubigint, {columns})")


def chained_versions(snapshot: Snapshot, rules: object, marks: Mapping[int, object]) -> dict[int, str]:
    """A version for each month, which covers its rows and its mark, and those of every earlier month."""
    chain, found = version_of(rules), {}
    for month, partition in snapshot.months().items():
        found[month] = chain = version_of([chain, month, partition.version, marks.get(month)])
    return found


def state_versions(book: Book) -> dict[int, str]:
    """The version that the running state must have at each month."""
    settings = book.snapshot.settings
    rules = [code_hashes(), settings.states.model_dump(), settings.sample.seed, _columns_held(book)]
    return chained_versions(book.snapshot, rules, {})


def checkpoints(book: Book, manifest: Manifest, before: int) -> list[Checkpoint]:
    """The states that no restatement has overtaken, newest first. The last is always the empty one.

    Besides today's, the portfolio keeps those of the opening month-end and of the model's fit.
    """
    versions, found = state_versions(book), {}
    for snapshot in manifest.all_snapshots():
        if HISTORIES in snapshot.assets:
            held = Book(book.folder, snapshot, book.compute)
            record = read_record(held)
            if record.month < before and versions.get(record.month) == record.version:
                tables = {name: held.whole(HISTORIES, name) for name in STATE_TABLES}
                found[record.month] = Checkpoint(record, tables)
    return [*(found[month] for month in sorted(found, reverse=True)), Checkpoint()]


def read_record(book: Book) -> Record:
    return Record.model_validate_json(book.file(HISTORIES, RECORD).read_bytes())


def state_shards(book: Book, *names: str, variables: Mapping[str, float] | None = None) -> list[Shard]:
    """Shards of these tables of the book's own running state, and of its `loans`."""
    tables = {name: book.whole(HISTORIES, name) for name in names}
    return book.shards(read_record(book).rows, variables, loans=book.whole("loan_sample"), **tables)


def _columns_held(book: Book) -> dict[str, int]:
    """A blank means one thing in a column that the book has, and another in one that it lacks."""
    return {
        "has_delinquency": int(not book.catalogue.find("delinquency").lacks),
        "has_instalment": int("instalment" in book.catalogue.columns),
    }
