"""What became of each loan after some month."""

from functools import partial

import pandas as pd

from mspd_pipeline.compute.workers import Workers
from mspd_pipeline.domain.sql_text import query
from mspd_pipeline.portfolio.book import Book, Shard
from mspd_pipeline.portfolio.history.advance import trace_states
from mspd_pipeline.portfolio.history.checkpoints import HISTORIES, Checkpoint, state_shards


def outcomes_after(book: Book, workers: Workers, month: int) -> pd.DataFrame:
    """The rows of sql/outcomes.sql. A snapshot that holds no running state has its whole panel read."""
    carried = HISTORIES in book.snapshot.assets
    shards = state_shards(book, "stretches") if carried else Checkpoint().shards(book)
    return pd.concat(workers.map(partial(_outcomes, month), shards), ignore_index=True)


def _outcomes(month: int, shard: Shard) -> pd.DataFrame:
    with shard.session() as session:
        session.connection.execute(f"set variable cutoff = {month:d}")
        if "stretches" not in shard.tables:
            session.materialise("loans")
            trace_states(session, shard)
        return session.sql(query("outcomes")).to_arrow_table().to_pandas()
