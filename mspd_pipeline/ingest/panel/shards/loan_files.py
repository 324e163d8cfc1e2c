"""Joining the files that have one row per loan. Several files may each give some fields."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mspd_pipeline.ingest.findings import counted, quoted
from mspd_pipeline.ingest.panel.shards.grain import place_of
from mspd_pipeline.ingest.panel.shards.histories import ORIGIN, POSITION_BITS
from mspd_pipeline.ingest.panel.shards.tallies import EXAMPLES, Tally
from mspd_pipeline.ingest.values.source import Source


@dataclass(frozen=True)
class Join(Tally):
    matched: int = 0  # rows of the panel
    unmatched: int = 0
    unused: int = 0  # rows of the loan files
    repeats: int = 0
    conflicts: int = 0
    examples: tuple[tuple[int, str], ...] = ()  # of conflicts: the origin and the loan

    def judge(self, source: Source, name: str) -> None:
        findings = source.context.findings
        if self.conflicts:
            examples = sorted(self.examples)[:EXAMPLES]
            findings.problems.append(
                f"{source.label('loan_id')} is repeated with different values in a file that should have "
                f"one row per loan, in {counted(self.conflicts, 'row')}:"
                + "".join(f"\n  {place_of(source, origin)}: {quoted(loan)}" for origin, loan in examples)
                + "\nKeep one row per loan. A monthly file needs a month and a measure of delinquency."
            )
        findings.changed["rows of the loan file for loans that are not in the panel, dropped"] += self.unused
        findings.changed["repeated rows of the loan file, dropped"] += self.repeats
        findings.changed["rows whose loan is not in the loan file, kept without its fields"] += self.unmatched
        if not self.matched:
            findings.problems.append(
                f"{name}: none of its loans is in the panel. "
                "Check that both write their ids alike, leading zeros included."
            )
        elif self.unmatched:
            findings.warnings.append(f"{counted(self.unmatched, 'row')} of the panel have no loan in {name}.")


def join_loan_files(panel: pa.Table, loans: pa.Table) -> tuple[pa.Table, Join]:
    """The panel's own value wins, and the loan file fills its blanks."""
    ids = loans["loan_id"].combine_chunks().dictionary_encode()
    loan, origin = ids.indices.to_numpy(), loans[ORIGIN].to_numpy()
    match = pc.index_in(panel["loan_id"], ids.dictionary)
    conflicting = np.zeros(len(ids.dictionary), bool)
    for name in loans.drop_columns(["loan_id", "bucket", ORIGIN]).column_names:
        filled = np.flatnonzero(loans[name].is_valid().to_numpy())
        giver = np.full(len(ids.dictionary), -1)
        giver[loan[filled]] = filled
        value = loans[name].take(pa.array(giver, mask=giver < 0))
        conflicting[loan[pc.not_equal(loans[name], value.take(loan)).fill_null(False).to_numpy()]] = True
        if name in panel.column_names:
            merged = pc.coalesce(panel[name], value.take(match))
            panel = panel.set_column(panel.column_names.index(name), name, merged)
        else:
            panel = panel.append_column(name, value.take(match))
    used = np.isin(loan, match.drop_null().to_numpy())
    loans_by_file = np.unique((origin[used] >> POSITION_BITS << 32) + loan[used])
    faulty = np.flatnonzero(conflicting[loan])
    examples = faulty[np.argsort(origin[faulty])[:EXAMPLES]]
    return panel, Join(
        matched=len(match) - match.null_count,
        unmatched=match.null_count,
        unused=int((~used).sum()),
        repeats=int(used.sum()) - len(loans_by_file),
        conflicts=len(faulty),
        examples=tuple((int(origin[row]), ids[row].as_py()) for row in examples),
    )
