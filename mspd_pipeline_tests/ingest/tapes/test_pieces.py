"""A large file is read in pieces, on threads or on a cluster. Here the pieces are made small."""

import os
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest

from mspd_pipeline.compute.workers import Workers, open_workers
from mspd_pipeline_tests.cluster import local_cluster
from mspd_pipeline_tests.ingest.books import write
from mspd_pipeline_tests.ingest.tapes.book import BOOK, assert_reads_as, labelled, question, read_tape

EARLY = BOOK["month"] < 9


@contextmanager
def small_pieces():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mspd_pipeline.ingest.files.text_pieces.PIECE_BYTES", 20_000)
        patch.setattr("mspd_pipeline.ingest.files.text_pieces._HEAD_BYTES", 2000)
        for module in ("files.typed", "values.source", "panel.shards.shuffle"):
            patch.setattr(f"mspd_pipeline.ingest.{module}.PIECE_ROWS", 50)
        yield


@pytest.fixture(autouse=True)
def small_pieces_here():
    with small_pieces():
        yield


def test_a_quoted_line_break_never_ends_a_piece(tmp_path):
    tape = labelled(BOOK).assign(note='see\n"file"\n' * 3).to_csv(index=False, sep=";", decimal=",")
    assert_reads_as(read_tape(tmp_path, tape))


@pytest.mark.parametrize("written", ["inf", "12,5", "0x1F"])
def test_a_late_value_is_held_to_the_same_rules_as_the_first(tmp_path, written):
    tape = BOOK.assign(balance=BOOK["balance"].astype(str).mask(BOOK.index == 1200, written))
    assert f'line 1202: "{written}"' in question(tmp_path, tape)


@dataclass
class Watched:
    cluster: Workers
    tasks: list = field(default_factory=list)  # each with its function's name and its process

    def map(self, function, items):
        def task(item):
            with small_pieces():
                return function(item), os.getpid()

        done = self.cluster.map(task, items)
        self.tasks += [(getattr(function, "func", function).__name__, process) for _, process in done]
        return [result for result, _ in done]


def test_a_cluster_s_workers_read_by_file_and_row_group_and_find_the_same(tmp_path):
    files = [write(tmp_path, labelled(BOOK[EARLY]).to_csv(index=False)), tmp_path / "late.parquet"]
    labelled(BOOK[~EARLY]).to_parquet(files[1], row_group_size=100)
    local = read_tape(tmp_path, files, rows_per_shard=500)
    with local_cluster() as running, open_workers(1, running.address, tmp_path) as workers:
        watched = Watched(workers)
        spread = read_tape(tmp_path, files, rows_per_shard=500, cluster=watched)
    assert_reads_as(spread)
    assert spread.reading == local.reading
    assert {process for _, process in watched.tasks} == set(running.worker_pids)
    steps = Counter(name for name, _ in watched.tasks)
    assert min(steps[name] for name in ("stage_piece", "_deal_batch", "_write_shard")) > len(files), steps
