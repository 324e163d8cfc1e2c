from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mspd_pipeline.compute.spool import spool
from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.domain.errors import MspdError
from mspd_pipeline.models.rows import Chunk, piece_rows


@pytest.fixture(scope="module")
def workers():
    with open_workers(2, None, Path()) as opened:
        yield opened


def chunk(rows, weighted=False):
    random = np.random.default_rng(rows)
    weight = random.random(rows) if weighted else None
    return Chunk(random.normal(size=(rows, 3)).T, random.integers(4, size=rows, dtype=np.int8), weight)


def table(chunks):
    parts = [np.vstack([x, y, np.ones(len(y)) if weight is None else weight]) for x, y, weight in chunks]
    return np.hstack([np.empty((5, 0)), *parts])


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(
    st.lists(
        st.lists(st.tuples(st.sampled_from([0, 1, 700, 9_000, 40_001]), st.booleans()), max_size=4),
        max_size=3,
    )
)
def test_chunks_of_any_size_come_back_in_order_and_in_small_pieces(workers, shapes):
    parts = [[chunk(*shape) for shape in part] for part in shapes]
    with TemporaryDirectory() as folder:
        read = spool(workers, Path(folder), [partial(list, part) for part in parts]).map(list)
    for written, pieces in zip(parts, read, strict=True):
        np.testing.assert_array_equal(table(pieces), table(written))
        assert all(0 < len(piece.outcome) <= 1.5 * piece_rows(3) for piece in pieces)


def test_a_failed_maker_leaves_no_file_and_a_finished_one_is_not_called_again(workers, tmp_path):
    def broken():
        yield chunk(20_000)
        raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        spool(workers, tmp_path, [lambda: [chunk(5)], broken])
    assert len(list(tmp_path.iterdir())) == 1
    rows = spool(workers, tmp_path, [broken, lambda: [chunk(7)]])
    assert [part.shape[1] for part in rows.map(table)] == [5, 7]


def test_a_file_cut_short_is_an_error_to_read_and_is_written_again(workers, tmp_path):
    makers = [lambda: [chunk(100)]]
    rows = spool(workers, tmp_path, makers)
    [file] = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-24])
    with pytest.raises(MspdError, match="cut short"):
        rows.map(list)
    np.testing.assert_array_equal(spool(workers, tmp_path, makers).map(table)[0], table([chunk(100)]))


def test_derived_rows_are_on_disk_only_while_they_are_in_use(workers, tmp_path):
    def doubled(chunks):
        return (Chunk(2 * x, outcome) for x, outcome, _ in chunks)

    rows = spool(workers, tmp_path, [lambda: [chunk(10)]])
    twice = rows.derive(doubled).derive(doubled)
    np.testing.assert_array_equal(twice.map(table)[0][:3], 4 * chunk(10).x)
    assert len(list(tmp_path.rglob("*.rows"))) == 2
    del twice
    assert len(list(tmp_path.iterdir())) == 1
