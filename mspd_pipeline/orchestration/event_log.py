"""Dagster's SQLite event log, written faster. The files are the ones that the UI reads."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Self

import sqlalchemy as sa
from dagster._core.storage.event_log import SqliteEventLogStorage

_BUSY_SECONDS = 30


class KeptOpenEventLog(SqliteEventLogStorage):
    """Dagster opens, syncs and closes a database for each event, and each month of an asset is one."""

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engines: dict[str, sa.Engine] = {}
        self._tables: set[str] = set()
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Self:
        return cls(config_value["base_dir"], inst_data)

    def has_table(self, table_name: str) -> bool:
        if table_name not in self._tables and super().has_table(table_name):
            self._tables.add(table_name)
        return table_name in self._tables

    def run_connection(self, run_id: str | None = None) -> AbstractContextManager[sa.Connection]:
        return self._transaction(str(run_id), super().run_connection(run_id))

    def index_connection(self) -> AbstractContextManager[sa.Connection]:
        return self._transaction("index", super().index_connection())

    @contextmanager
    def _transaction(
        self, shard: str, dagsters_own: AbstractContextManager[sa.Connection]
    ) -> Iterator[sa.Connection]:
        if shard not in self._engines:
            with dagsters_own:  # sets up a new database
                pass
            engine = sa.create_engine(
                self.conn_string_for_shard(shard), connect_args={"timeout": _BUSY_SECONDS}
            )
            # With a write-ahead log, a power cut can then lose the last events, but damages nothing.
            sa.event.listen(engine, "connect", lambda db, _: db.execute("pragma synchronous = normal"))
            self._engines[shard] = engine
        with self._engines[shard].begin() as connection:
            yield connection

    def dispose(self) -> None:
        while self._engines:
            self._engines.popitem()[1].dispose()
        super().dispose()
