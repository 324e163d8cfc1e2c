"""One row for each loan and month: repeats are dropped, and conflicts and other paces refused."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.findings import counted, quoted
from mspd_pipeline.ingest.panel.shards.histories import ORIGIN, POSITION_BITS, Histories, Mask
from mspd_pipeline.ingest.panel.shards.tallies import EXAMPLES, Tally, sum_by_month
from mspd_pipeline.ingest.values.source import Source

_PACES = {3: "quarterly", 6: "half-yearly", 12: "annual"}


@dataclass(frozen=True, order=True)
class Conflict:
    loan_id: str
    month: int
    origins: tuple[int, ...]
    columns: tuple[str, ...]  # in which the two rows differ


@dataclass(frozen=True)
class Grain(Tally):
    repeats: int
    conflicts: int
    examples: list[Conflict]
    steps: Counter[int]  # how often a loan's next row is so many months later

    def judge(self, source: Source, check_pace: bool) -> None:
        findings = source.context.findings
        findings.changed["exact duplicates, dropped"] += self.repeats
        if self.conflicts:
            lines = "".join(
                f"\n  loan {quoted(one.loan_id)} in {month_label(one.month)}: "
                f"{' and '.join(place_of(source, origin) for origin in one.origins)} "
                f"differ in {', '.join(name.removeprefix('_') for name in one.columns)}"
                for one in sorted(self.examples)[:EXAMPLES]
            )
            findings.problems.append(
                f"There are two different rows for one loan and month (conflicting duplicates) in "
                f"{counted(self.conflicts, 'case')}:{lines}\nKeep one row for each loan and month-end."
            )
        usual = min(self.steps, key=lambda step: (-self.steps[step], step), default=1)
        if check_pace and usual > 1 and 4 * self.steps[1] < self.steps.total():
            pace = f"the data is {_PACES[usual]}" if usual in _PACES else "the data is not monthly"
            findings.problems.append(
                f"{source.tables[0].name}: {pace}: a loan's rows are usually {usual} months apart. "
                "The models need one row for each loan and month."
            )


def place_of(source: Source, origin: int) -> str:
    return source.place(*divmod(origin, 1 << POSITION_BITS))


def one_row_a_month(histories: Histories) -> tuple[Histories, Grain]:
    steps = np.diff(histories.month, prepend=0)
    is_repeat = histories.follows & (steps == 0)
    repeats = np.flatnonzero(is_repeat)
    tally = sum_by_month(steps[histories.follows & ~is_repeat])
    if not len(repeats):
        return histories, Grain(0, 0, [], tally)
    later, earlier = (histories.table.take(rows).drop_columns(ORIGIN) for rows in (repeats, repeats - 1))
    differs = {name: _differ(later[name], earlier[name]) for name in later.column_names}
    conflicting = np.flatnonzero(np.logical_or.reduce(list(differs.values())))
    loan_month = np.cumsum(~is_repeat)[repeats[conflicting]]
    cases = conflicting[np.unique(loan_month, return_index=True)[1]]
    examples = [
        Conflict(
            later["loan_id"][at].as_py(),
            later["month"][at].as_py(),
            tuple(sorted(histories.origin[repeats[at] - 1 : repeats[at] + 1].tolist())),
            tuple(name for name, differing in differs.items() if differing[at]),
        )
        for at in cases[:EXAMPLES]
    ]
    return histories.where(~is_repeat), Grain(len(repeats) - len(conflicting), len(cases), examples, tally)


def _differ(one: pa.ChunkedArray, other: pa.ChunkedArray) -> Mask:
    differing: Mask = pc.coalesce(pc.not_equal(one, other), pc.xor(one.is_null(), other.is_null())).to_numpy()
    return differing
