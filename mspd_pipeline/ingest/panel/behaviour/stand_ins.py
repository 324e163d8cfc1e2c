"""No amount, term or rate is all nines and out of keeping with its loan, as one that means "not known" is."""

from collections import Counter
from dataclasses import dataclass, field, fields

import numpy as np

from mspd_pipeline.ingest.panel.behaviour.verdicts import Verdicts
from mspd_pipeline.ingest.panel.shards.histories import Histories, Mask, Rows
from mspd_pipeline.ingest.panel.shards.tallies import OddRows, Tally, count_values

_NINES = np.round(10.0 ** np.arange(3, 16)[:, None] - [1, 0.1, 0.01], 2)
_FEWEST = 3  # rows with one such value


@dataclass(frozen=True)
class _Nines(Tally):
    odd: OddRows = field(default_factory=OddRows)
    values: Counter[float] = field(default_factory=Counter)
    negatives: int = 0  # rows, of any value

    @classmethod
    def observe(cls, histories: Histories, name: str) -> "_Nines":
        if not histories.has(name):
            return cls()
        values = histories[name]
        sizes = np.abs(values)
        rows = np.flatnonzero(sizes >= _NINES.min())
        rows = rows[np.minimum(sizes[rows], 1e16).astype(np.int64) % 1000 == 999]
        rows = rows[np.isin(np.round(sizes[rows], 2), _NINES) & histories.delivered[rows]]
        rows = rows[(values[rows] < 0) | _out_of_keeping(histories, name, rows)]
        return cls(
            OddRows.at(histories, rows, values[rows]), count_values(values[rows]), int((values < 0).sum())
        )

    def judge(self, verdicts: Verdicts, name: str) -> None:
        # Among many credit balances, some are 999 by chance.
        doubted = {value: n for value, n in self.values.items() if value > 0 or 5 * n > self.negatives}
        if repeated := sorted(value for value, rows in doubted.items() if rows >= _FEWEST):
            codes = " and ".join(f'"{str(value).removesuffix(".0")}" = ""' for value in repeated)
            fix = f'If that means "not known", set {codes} under [codes.{name}].'
            verdicts.ask(self.odd, name, "is all nines", "{}", fix, "term" if name == "term" else "scale")
        elif doubted:
            verdicts.show(self.odd, name, "is all nines", "{}")


@dataclass(frozen=True)
class _RateNines(Tally):
    odd: OddRows = field(default_factory=OddRows)
    high: int = 0  # other rows, beside which such a rate would be no surprise

    @classmethod
    def observe(cls, histories: Histories) -> "_RateNines":
        if not histories.has("interest_rate"):
            return cls()
        rates = histories["interest_rate"]
        high = np.flatnonzero((rates > 0.5) & histories.delivered)
        rows = high[np.isin(np.round(rates[high], 6), (0.99, 0.999, 0.9999, 0.99999))]
        return cls(OddRows.at(histories, rows, rates[rows]), len(high) - len(rows))

    def judge(self, verdicts: Verdicts, name: str) -> None:
        if self.odd.rows >= _FEWEST and not self.high:
            fix = f'If that means "not known", set the value as written to "" under [codes.{name}].'
            verdicts.ask(self.odd, name, "is all nines", "{:.3%}", fix, "scale")


@dataclass(frozen=True)
class StandIns(Tally):
    balance: _Nines
    arrears: _Nines
    instalment: _Nines
    term: _Nines
    interest_rate: _RateNines

    @classmethod
    def observe(cls, histories: Histories) -> "StandIns":
        balance, arrears, instalment, term = (_Nines.observe(histories, one.name) for one in fields(cls)[:4])
        return cls(balance, arrears, instalment, term, _RateNines.observe(histories))

    def judge(self, verdicts: Verdicts) -> None:
        for name, nines in vars(self).items():
            nines.judge(verdicts, name)


def _out_of_keeping(histories: Histories, name: str, rows: Rows) -> Mask:
    values, balance = histories[name][rows], histories["balance"]
    if name == "term":
        # Accounts that have no term at all are often given this one.
        return ~histories.revolves(rows) & bool((histories["term"] < _NINES.min()).any())
    principal = histories["principal"][rows]
    if name == "balance":
        others = np.array([histories.before(balance, rows), histories.after(balance, rows), principal])
        usual = np.fmin.reduce(np.where(others > 0, others, np.nan))
        return (values >= 99_999) & (values > 3 * usual)
    too_large: Mask = values > 2 * np.fmax(principal, np.where(balance[rows] > 0, balance[rows], np.nan))
    if name == "arrears":
        growth = values - histories.before(histories[name], rows)
        too_large |= (growth > 12 * histories["instalment"][rows]) & (growth > 0) & (values != balance[rows])
    return too_large
