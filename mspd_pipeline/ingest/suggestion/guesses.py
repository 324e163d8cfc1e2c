"""Which of a tape's columns may be which of ours: by their names and, failing that, by how they move."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from mspd_pipeline.ingest.findings import listed
from mspd_pipeline.ingest.panel.aliases import likely_headers, similar_headers
from mspd_pipeline.ingest.panel.layout import CONTRACT_COLUMNS, DELINQUENCY, PANEL_COLUMNS
from mspd_pipeline.ingest.suggestion.sample import TapeSample
from mspd_pipeline.ingest.values.dates import readings

_OURS = (*PANEL_COLUMNS, *CONTRACT_COLUMNS, "year")
_MOST_CODES = 30
_MOST_DATES = 20_000


@dataclass(frozen=True)
class Guess:
    header: str
    why: str
    by_name: bool


@dataclass(frozen=True)
class _Column:
    """Its values in order of loan and month."""

    texts: pd.Series
    loans: pd.Series

    @cached_property
    def numbers(self) -> pd.Series:
        plain = self.texts.str.replace(r"[^-\d.,A-Za-z]|[.,](?=\d{3}[.,])", "", regex=True).str.replace(
            ",", "."
        )
        return pd.to_numeric(plain, errors="coerce").astype(float)

    @cached_property
    def months(self) -> pd.Series:
        return _months(self.texts)

    @cached_property
    def steps(self) -> pd.Series:
        return self.numbers.diff()[self.loans == self.loans.shift()].dropna()

    def is_numeric(self) -> bool:
        return bool(self.numbers.count() > 0.9 * len(self.texts) and self.months.isna().all())

    def is_fixed(self) -> bool:
        return bool((self.texts.groupby(self.loans).nunique() <= 1).mean() > 0.9)

    def is_delinquency(self, least_step: int, most_step: int) -> bool:
        rises = self.steps[self.steps > 0]
        mostly_zero = (self.numbers.dropna() == 0).mean() > 0.4 and (self.numbers.dropna() % 1 == 0).all()
        return bool(mostly_zero and len(rises) and rises.between(least_step, most_step).mean() > 0.4)

    def is_closure(self) -> bool:
        """Some codes occur in loans' last rows, and hardly ever elsewhere."""
        in_last_row = (self.loans != self.loans.shift(-1)).groupby(self.texts).agg(["mean", "size"])
        endings = (in_last_row["mean"] > 0.9) & (in_last_row["size"] >= 3)
        return bool(
            len(in_last_row) <= _MOST_CODES and endings.any() and len(self.texts) > 2 * self.loans.nunique()
        )


# Each test takes a column and the balances.
_SIGNS: dict[str, tuple[str, Callable[[_Column, pd.Series], object]]] = {
    "days_past_due": ("is mostly 0, and rises by about 30 a month", lambda c, _: c.is_delinquency(27, 32)),
    "payments_in_arrears": (
        "is mostly 0, and rises by 1 a month",
        lambda c, _: c.is_delinquency(1, 1) and c.numbers.max() > 1,
    ),
    "closure": ("has codes that occur in loans' last rows", lambda c, _: c.is_closure()),
    "origination_month": (
        "has one date for each loan",
        lambda c, _: c.months.notna().mean() > 0.9 and c.is_fixed(),
    ),
    "balance": (
        "is an amount that mostly falls from month to month",
        lambda c, _: c.is_numeric() and c.numbers.median() > 480 and (c.steps < 0).mean() > 0.5,
    ),
    "term": (
        "is a multiple of 6 that stays the same for each loan",
        lambda c, _: (
            c.is_numeric()
            and ((c.numbers % 6 == 0) & c.numbers.between(6, 600)).mean() > 0.9
            and c.is_fixed()
        ),
    ),
    "interest_rate": (
        "has decimals, lies between 0 and 40, and stays the same for each loan",
        lambda c, _: (
            c.is_numeric() and (c.numbers.between(0, 40) & (c.numbers % 1 > 0)).mean() > 0.6 and c.is_fixed()
        ),
    ),
    "principal": (
        "stays the same for each loan, at its balance or somewhat above",
        lambda c, owed: (
            c.is_numeric() and (owed / c.numbers).between(0.2, 1.05).mean() > 0.6 and c.is_fixed()
        ),
    ),
    "instalment": (
        "stays the same for each loan, at its monthly fall in balance or somewhat above",
        lambda c, owed: (
            c.is_numeric() and (-owed.diff() / c.numbers).between(0.1, 1.02).mean() > 0.6 and c.is_fixed()
        ),
    ),
}


def _months(texts: pd.Series) -> pd.Series:
    """The month of each value under any reading of it, if the column is one of dates."""
    distinct = texts.dropna().unique()
    some = [text for text in distinct[:50] if readings(text) and not re.fullmatch(r"\d{4,5}([.,]\d+)?", text)]
    if len(distinct) > _MOST_DATES or len(some) <= 0.9 * len(distinct[:50]):
        return pd.Series(float("nan"), texts.index)
    found = {text: readings(text) for text in distinct}
    orders = [order for one in found.values() for order in one]
    order = max(dict.fromkeys(orders), key=orders.count)
    return texts.map({text: one[order].month for text, one in found.items() if order in one}).astype(float)


def guess_columns(sample: TapeSample, given: Mapping[str, str]) -> dict[str, Guess]:
    """By our names, the surest kind of guess first. Those that are `given` need none."""
    guesses: dict[str, Guess] = {}
    headers = [*sample.rows.columns, *sample.wide_fields, *sample.other_headers]

    def named() -> dict[str, str]:
        return {name: guess.header for name, guess in guesses.items()} | dict(given)

    def free(among: list[str]) -> list[str]:
        return [header for header in among if header not in named().values()]

    for name in _OURS:
        if name not in given and (likely := free(likely_headers(name, headers))):
            others = f" It could also be {listed(likely[1:])}." if likely[1:] else ""
            guesses[name] = Guess(likely[0], f"By its name.{others}", by_name=True)
    if sample.loan_id and "loan_id" not in named():
        guesses["loan_id"] = Guess(sample.loan_id, "is the first column that looks like ids", by_name=False)
    if not sample.wide_fields and named().get("loan_id") in sample.rows:
        rows, loans = sample.rows, sample.rows[named()["loan_id"]]
        dated = (header for header in free(list(rows.columns)) if _is_calendar(rows[header], loans))
        if "month" not in named() and (header := next(dated, None)):
            guesses["month"] = Guess(header, "has dates, and a loan has one row for each", by_name=False)
        if named().get("month") in rows and loans.duplicated().any():
            for name, header, why in _by_movement(rows, named(), free):
                guesses[name] = Guess(header, why, by_name=False)
    covered = DELINQUENCY if named().keys() & DELINQUENCY[:2] else ()
    for name in (name for name in _OURS if name not in {*named(), *covered}):
        if similar := free(similar_headers(name, headers)):
            guesses[name] = Guess(similar[0], "has a usual name for it within its own", by_name=False)
    return guesses


def _is_calendar(texts: pd.Series, loans: pd.Series) -> bool:
    months = _months(texts)
    repeats = pd.concat([loans, months], axis=1).duplicated().mean()
    return bool(
        months.notna().mean() > 0.9 and repeats < 0.1 and (loans.duplicated().any() or months.nunique() == 1)
    )


def _by_movement(
    rows: pd.DataFrame, named: Mapping[str, str], free: Callable[[list[str]], list[str]]
) -> Iterator[tuple[str, str, str]]:
    calendar = _Column(rows[named["month"]], rows[named["loan_id"]])
    order = pd.DataFrame({"loan": calendar.loans, "month": calendar.months.fillna(calendar.numbers)})
    rows = rows.loc[order.sort_values(["loan", "month"]).index]
    columns = {header: _Column(rows[header], rows[named["loan_id"]]) for header in rows.columns}
    has_measure, headers = not named.keys().isdisjoint(DELINQUENCY[:2]), dict(named)
    unknown = pd.Series(float("nan"), rows.index)
    for name, (why, fits) in _SIGNS.items():
        if name in named or (has_measure and name in DELINQUENCY):
            continue
        owed = columns[headers["balance"]].numbers if headers.get("balance") in columns else unknown
        # One column of statuses can say both how late a loan is and whether it has closed.
        statuses = [named["closure"]] if name in DELINQUENCY and named.get("closure") in columns else []
        if found := [header for header in [*free(list(columns)), *statuses] if fits(columns[header], owed)]:
            yield name, found[0], why + (f", as does {listed(found[1:])}" if found[1:] else "")
            headers[name] = found[0]
            has_measure |= name in DELINQUENCY
