"""Cheaper events in a folder's own instance, through SQLAlchemy's hooks.

For each event, Dagster opens a database, compiles its statements, syncs and closes it again.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

_BUSY_SECONDS = 30


@contextmanager
def kept_open(home: Path) -> Iterator[None]:
    """The SQLite databases under `home`, and no others, keep their connections and compiled statements."""
    idle: dict[str, list[sqlite3.Connection]] = defaultdict(list)
    dialects: dict[str, sa.Dialect] = {}
    compiled: dict[Any, Any] = {}

    class KeptOpen(sqlite3.Connection):
        path: str

        def close(self) -> None:
            idle[self.path].append(self)

    def connect(dialect: sa.Dialect, _: Any, arguments: list[str], options: dict[str, Any]) -> Any:
        if dialect.name != "sqlite" or not Path(path := arguments[0]).is_relative_to(home):
            return None
        if idle[path]:
            return idle[path].pop()
        connection = KeptOpen(path, options.get("timeout", _BUSY_SECONDS), check_same_thread=False)
        connection.path = path
        # With a write-ahead log, a power cut can then lose the last events, but damages nothing.
        connection.execute("pragma synchronous = normal")
        return connection

    def share_statements(connection: sa.Connection) -> None:
        if isinstance(connection.connection.dbapi_connection, KeptOpen):
            # A compiled statement is cached under its dialect, and each engine makes its own.
            connection.dialect = dialects.setdefault(connection.dialect.name, connection.dialect)
            connection.execution_options(compiled_cache=compiled)

    def close_all() -> None:
        for connection in (connection for kept in idle.values() for connection in kept):
            sqlite3.Connection.close(connection)

    with ExitStack() as undo:
        undo.callback(close_all)
        for event, hook in {"do_connect": connect, "engine_connect": share_statements}.items():
            sa.event.listen(sa.Engine, event, hook)  # type: ignore[arg-type]
            undo.callback(sa.event.remove, sa.Engine, event, hook)  # type: ignore[arg-type]
        yield
