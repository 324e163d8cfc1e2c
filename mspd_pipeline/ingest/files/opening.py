"""Opening everything that the user delivered, each file by its content and not by its name."""

import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import duckdb
import pyarrow as pa

from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.ingest.files.delimited import TextTable, open_delimited, stage_text
from mspd_pipeline.ingest.files.paths import PlainFile, Unpacker, first_bytes, sha256
from mspd_pipeline.ingest.files.table import Layout, ReadingContext, Table
from mspd_pipeline.ingest.files.typed import open_parquet, open_sas
from mspd_pipeline.ingest.files.workbooks import open_workbook
from mspd_pipeline.ingest.files.workers import ReadingWorkers, reading_database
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
    cluster: Workers | None = None,
) -> Iterator[ReadingContext]:
    # A cluster's workers write in this folder too, so it cannot be one that only its maker may enter.
    own = (scratch or Path(tempfile.gettempdir())).absolute() / f"reading-{uuid.uuid4().hex}"
    own.mkdir(0o777 if cluster else 0o700, parents=True)
    try:
        with reading_database(own, memory_mb, threads) as connection:
            connection.execute("set preserve_insertion_order = false")
            workers = ReadingWorkers(own, threads, connection, cluster)
            yield ReadingContext(workers, options, section, limits, Findings())
    finally:
        shutil.rmtree(own, ignore_errors=True)
        pa.default_memory_pool().release_unused()


def open_files(paths: Sequence[Path], layout: Layout, context: ReadingContext) -> list[DeliveredFile]:
    """The files that can be opened. The others become problems."""
    hashing = ThreadPoolExecutor(1)
    digests = [hashing.submit(sha256, path) for path in paths]
    hashing.shutdown(wait=False)
    files = [PlainFile(str(path), path.absolute()) for path in paths]
    opened = context.workers.map(partial(_open_file, layout, context), files)
    for _, findings in opened:
        context.findings.add(findings)
    texts = [table for tables, _ in opened for table in tables if isinstance(table, TextTable)]
    staged, delivered = iter(stage_text(texts, context)), []
    for path, digest, (found, findings) in zip(paths, digests, opened, strict=True):
        tables = [next(staged) if isinstance(table, TextTable) else table for table in found]
        if all(tables) and not findings.problems:
            delivered.append(DeliveredFile(path, list(filter(None, tables)), digest))
    return delivered


def _open_file(
    layout: Layout, context: ReadingContext, file: PlainFile
) -> tuple[list[Table | TextTable], Findings]:
    context, tables = replace(context, findings=Findings()), []
    with context.findings.collecting():
        try:
            file.name.encode()
            plain = Unpacker(file.path, context.scratch, context.limits, context.findings).plain_files(file)
            tables = [table for member in plain for table in _open_tables(member, layout, context)]
        except (PermissionError, FileNotFoundError) as error:
            raise InputError(f"{file.name}: cannot be read ({error.strerror}). Check the path.") from None
        except UnicodeEncodeError:
            raise InputError(f"{file.name!r}: the name is not valid text. Rename the file.") from None
    return tables, context.findings


def _open_tables(file: PlainFile, layout: Layout, context: ReadingContext) -> Sequence[Table | TextTable]:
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
    except (duckdb.Error, pa.ArrowInvalid, UnicodeDecodeError) as error:
        if "No space left" in str(error):
            raise MspdError(f"The disk is full: {error}") from None
        cause = str(error).splitlines()[0]
        tables = [table for file in files for table in file.tables]
        named = [t.name for t in tables if str(t.pieces[0].path) in cause] or [t.name for t in tables]
        damage = f"{listed(named)}: the data is damaged ({cause}). Export it again."
        raise UnreadableInput([*context.findings.problems, damage]) from None
