"""The logit from P at the study's scale, on simulated rows spooled to disk: fit, tests and search.

python benchmarks/logit_pipeline.py [--rows N] [--search-rows N] [--criterion aic|bic] [--threads N]
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import logit_book as book

from mspd_pipeline.compute.spool import spool
from mspd_pipeline.compute.workers import open_workers
from mspd_pipeline.models.design import Design
from mspd_pipeline.models.frames import design_for
from mspd_pipeline.models.multinomial import MultinomialFit, fit_rows, likelihood_ratio_tests
from mspd_pipeline.models.rows import Chunk, Rows
from mspd_pipeline.models.selection import Family, LogitJudge, forward_search
from mspd_pipeline.models.terms import parse_term

SHARDS = 16


def families() -> list[Family]:
    found = [
        Family(
            "delinquency" if place < 6 else "loan",
            term,
            tuple(dict.fromkeys([parse_term(term).column, term])),
        )
        for place, term in enumerate(book.LOAN_TERMS)
    ]
    for place, name in enumerate(book.SERIES):
        variants = (*(book.lagged(name, lag) for lag in book.LAGS), f"ns({name}, 3)")
        found.append(Family(name if place < 6 else "portfolio", name, variants))
    return found


def shard_chunks(design: Design, rows: int, seed: int) -> Iterator[Chunk]:
    frame = book.with_series(book.performing_rows(rows, seed), design.columns)
    outcome = frame["next_state"].cat.codes.to_numpy()
    for piece, x in design.pieces(frame):
        yield Chunk(x, outcome[piece])


@contextmanager
def spooled(terms: Sequence[str], rows: int, threads: int) -> Iterator[tuple[Design, Rows]]:
    first = book.with_series(book.performing_rows(rows // SHARDS, 0), list(book.monthly_series()))
    design = design_for(first, terms)
    print(f"{rows:,} simulated rows, {len(design.terms)} terms, {len(design.names)} columns")
    with TemporaryDirectory() as scratch, open_workers(threads, None, Path(scratch)) as workers:
        makers = [partial(shard_chunks, design, rows // SHARDS, seed) for seed in range(SHARDS)]
        yield design, spool(workers, Path(scratch), makers)


@contextmanager
def timed(name: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    print(
        f"  {name}: {time.perf_counter() - wall:.1f} s ({time.process_time() - cpu:.1f} s of CPU)", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=9_000_000, help="for the fit and its tests; 0 skips them")
    parser.add_argument("--search-rows", type=int, default=3_300_000, help="0 skips the search")
    parser.add_argument("--criterion", choices=["aic", "bic"], default="aic")
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()

    if options.rows:
        with spooled(book.STUDY_TERMS, options.rows, options.threads) as (design, rows):
            with timed("fit"):
                fit = MultinomialFit(design, fit_rows(rows, book.OUTCOMES))
            with timed("likelihood-ratio tests"):
                tests = likelihood_ratio_tests(rows, fit)
            print(f"  all converged: {tests['converged'].all()}")
    if options.search_rows:
        candidates = [term for family in families() for term in family.variants]
        with spooled(candidates, options.search_rows, options.threads) as (design, rows):
            with timed("search"):
                search = forward_search(
                    families(), [], LogitJudge(rows, design, book.OUTCOMES, options.criterion)
                )
            failed = sum(step.decision == "not fitted" for step in search.steps)
            print(f"  {len(search.steps)} trials, {failed} not fitted; chose {', '.join(search.terms)}")


if __name__ == "__main__":
    main()
