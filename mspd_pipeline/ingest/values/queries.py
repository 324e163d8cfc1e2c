"""SQL that carries its look-up tables with it, so that it runs on any worker."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass

import duckdb
import pyarrow as pa


def unique_name() -> str:
    return f"n{uuid.uuid4().hex}"


@dataclass(frozen=True)
class Lookup:
    """Texts and their meanings, as an enum and a list. No value enters the SQL."""

    name: str
    meanings: pa.Table
    kind: str

    @classmethod
    def of(cls, meanings: Mapping[str, object], kind: str) -> "Lookup":
        return cls(unique_name(), pa.table({"key": list(meanings), "meaning": list(meanings.values())}), kind)

    def sql(self, key: str) -> str:
        return f"getvariable('{self.name}')[enum_code(try_cast({key} as {self.name}))::integer + 1]"

    def define(self, connection: duckdb.DuckDBPyConnection) -> None:
        """The cursors of a database share its types, but not its variables."""
        name = self.name
        connection.register("meanings", self.meanings)
        connection.execute(
            f"create type if not exists {name} as enum (select key from meanings); set variable {name} = "
            f"(select list(meaning::{self.kind} order by enum_code(key::{name})) from meanings)"
        )
        connection.unregister("meanings")


@dataclass(frozen=True)
class Query:
    sql: str
    lookups: tuple[Lookup, ...]

    def run(self, connection: duckdb.DuckDBPyConnection) -> pa.Table:
        for lookup in self.lookups:
            lookup.define(connection)
        return connection.sql(self.sql).to_arrow_table()
