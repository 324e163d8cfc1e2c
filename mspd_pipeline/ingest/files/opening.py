"""Opening everything that the user delivered, each file by its content and not by its name."""

import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb

from mspd_pipeline.compute.database import database
from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.ingest.files.delimited import open_delimited
from mspd_pipeline.ingest.files.paths import PlainFile, Unpacker, first_bytes, sha256
from mspd_pipeline.ingest.files.table import Layout, ReadingContext, Table
from mspd_pipeline.ingest.files.typed import open_parquet, open_sas
from mspd_pipeline.ingest.files.workbooks import open_workbook
from mspd_pipeline.ingest.findings import Findings, UnreadableInput, listed
from mspd_pipeline.ingest.reading import FileReading
from mspd_pipeline.settings.reading import FileSettings, Limits

_SAS_MARK = bytes.fromhex("c2ea8160b31411cf")
_OLD_OFFICE_MARK = bytes.fromhex("d0cf11e0")


@dataclass(frozen=True)
class DeliveredFile:
    path: Path
    tables: list[Table]
    digest: Future[str]

    def reading(self) -> FileReading:
        return FileReading(
            name=str(self.path),
            sha256=self.digest.result(),
            bytes=self.path.stat().st_size,
            rows=sum(table.rows for table in self.tables),
        )


@contextmanager
def open_reading(
    options: FileSettings,
    section: str,
    limits: Limits,
    scratch: Path | None = None,
    memory_mb: int = 1000,
    threads: int = 1,
) -> Iterator[ReadingContext]:
    if scratch:
        scratch.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=scratch, prefix="reading-") as folder:
        own = Path(folder).absolute()
        with database(own, memory_mb, threads) as connection:
            connection.execute("set preserve_insertion_order = false")
            # Its cache of file contents would fill the memory limit, and the system has one too.
            connection.execute("set enable_external_file_cache = false")
            yield ReadingContext(connection, own, options, section, limits, Findings())


def open_files(paths: Sequence[Path], layout: Layout, context: ReadingContext) -> list[DeliveredFile]:
    """The files that can be opened. The others become problems."""
    delivered = []
    hashing = ThreadPoolExecutor(1)
    for path in paths:
        with context.findings.collecting():
            try:
                str(path).encode()
                unpacker = Unpacker(path, context.scratch, context.limits, context.findings)
                plain = unpacker.plain_files(PlainFile(str(path), path))
                tables = [table for file in plain for table in _open_tables(file, layout, context)]
            except (PermissionError, FileNotFoundError) as error:
                raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
            except UnicodeEncodeError:
                raise InputError(f"{path!r}: the name is not valid text. Rename the file.") from None
            delivered.append(DeliveredFile(path, tables, hashing.submit(sha256, path)))
    hashing.shutdown(wait=False)
    return delivered


def _open_tables(file: PlainFile, layout: Layout, context: ReadingContext) -> list[Table]:
    start = first_bytes(file.path)
    if start.startswith(b"PAR1"):
        return [open_parquet(file, layout, context)]
    if start.startswith(b"PK\x03\x04"):
        return open_workbook(file, layout, context)
    if start[12:20] == _SAS_MARK:
        return [open_sas(file, layout, context)]
    if start.startswith(_OLD_OFFICE_MARK):
        raise InputError(
            f"{file.name}: is an .xls workbook or has a password. Save it as plain .xlsx or CSV."
        )
    return [open_delimited(file, layout, context)]


@contextmanager
def refusing_damage(files: Sequence[DeliveredFile], context: ReadingContext) -> Iterator[None]:
    """Damage inside a Parquet file shows only when a query reaches it."""
    try:
        yield
    except duckdb.OutOfMemoryException as error:
        raise MspdError(f"Reading ran out of memory or of disk space to spill to: {error}") from None
    except (duckdb.ParserException, duckdb.CatalogException, duckdb.InterruptException):
        raise
    except (duckdb.Error, UnicodeDecodeError) as error:
        if "No space left" in str(error):
            raise MspdError(f"The disk is full: {error}") from None
        cause = str(error).splitlines()[0]
        names = [table.name for file in files for table in file.tables]
        named = [t.name for file in files for t in file.tables if str(t.parquet) in cause] or names
        raise UnreadableInput(
            "\n\n".join(
                [
                    *context.findings.problems,
                    f"{listed(named)}: the data is damaged ({cause}). Export it again.",
                ]
            )
        ) from None
