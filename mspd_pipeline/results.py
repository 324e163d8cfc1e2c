"""A finished portfolio folder, for notebooks."""

import difflib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.tables import read_parquet, table_files

if TYPE_CHECKING:
    from mspd_pipeline.portfolio.view import Portfolio
    from mspd_pipeline.provisions.explanation import Explanation


@dataclass(frozen=True)
class Results:
    """One publication of a portfolio. It stays the same when a later one is made."""

    _folder: Folder
    path: Path

    @property
    def tables(self) -> list[str]:
        """The names of the tables: those of the result files, without their endings."""
        return list(table_files(self.path))

    def table(self, name: str) -> pd.DataFrame:
        files = table_files(self.path)
        if name not in files:
            nearest = difflib.get_close_matches(name, files, n=1)
            hint = f'Did you mean "{nearest[0]}"?' if nearest else f"The tables are {', '.join(files)}."
            raise InputError(f'{self.path} has no table "{name}". {hint}')
        return read_parquet(files[name])

    # What follows needs the models or DuckDB, which are slow to import.

    def loan_curves(self, loan_ids: Sequence[str]) -> pd.DataFrame:
        """Marginal and cumulative PD by loan, scenario and month to maturity, for the latest publication."""
        from mspd_pipeline.forecast.loan_curves import loan_curves

        with self._portfolio("Loans' curves") as portfolio:
            wanted = [loan_ids] if isinstance(loan_ids, str) else [str(loan_id) for loan_id in loan_ids]
            return loan_curves(portfolio, wanted)

    def explain(self, loan_id: str) -> "Explanation":
        """Why a live loan has its PD, stage and ECL, for the latest publication."""
        from mspd_pipeline.provisions.explanation import explain

        with self._portfolio("Explanations") as portfolio:
            return explain(portfolio, str(loan_id))

    def disclosures(self, since: str) -> dict[str, pd.DataFrame]:
        """IFRS 7's tables, from the last publication of the month `since` (YYYY-MM) to this one."""
        from mspd_pipeline.compute.database import task_database
        from mspd_pipeline.provisions.disclosures import Booked, disclosures, movement_between

        opening, closing = (
            Booked(month._month, month.path / "loan_pd.parquet", month.table("forecast_summary"))
            for month in (open_results(self._folder.root, month=since), self)
        )
        if opening.month > closing.month:
            raise InputError(f"These results are of {closing.month}, so they cannot be since {since}.")
        with (
            tempfile.TemporaryDirectory(prefix="mspd-") as scratch,
            task_database(Path(scratch), 1024, 1) as database,
        ):
            tables = disclosures(database, [opening, closing])
        movement = movement_between(tables["allowance_by_stage"], since, self._movements(since))
        return tables | {"allowance_movement": movement}

    def _movements(self, since: str) -> list[pd.DataFrame]:
        """Of this month-end and those before it, as far as they do not overlap or start before `since`."""
        found, reached = [], self._month
        for path in reversed([path for path in _publications(self._folder) if path <= self.path]):
            earlier = Results(self._folder, path)
            if "allowance_movement" in earlier.tables and len(table := earlier.table("allowance_movement")):
                start = table["opening_month"].iloc[0]
                if since <= start < earlier._month <= reached:
                    found.append(table)
                    reached = start
        return found

    @property
    def _month(self) -> str:
        return str(self.table("data_summary")["last_month"].item())

    @contextmanager
    def _portfolio(self, what: str) -> Iterator["Portfolio"]:
        from mspd_pipeline.compute.workers import open_workers
        from mspd_pipeline.portfolio.view import Portfolio
        from mspd_pipeline.store.draft import Draft

        folder = self._folder
        if self.path != _publications(folder)[-1]:
            raise InputError(
                f"{what} are kept for the latest publication only, and {self.path.name} is older."
            )
        with (
            tempfile.TemporaryDirectory(prefix="mspd-") as scratch,
            open_workers(1, None, folder.root) as workers,
        ):
            yield Portfolio(Draft(folder, folder.require_published(), ""), workers, Path(scratch))


def open_results(
    folder: str | Path = "mspd-out", *, month: str | None = None, model_version: int | None = None
) -> Results:
    """The latest results, or the latest for a month-end (YYYY-MM) or from a model version."""
    portfolio = Folder.open(folder)
    portfolio.require_published()
    for path in reversed(_publications(portfolio)):
        results = Results(portfolio, path)
        at_month = month is None or results._month == month
        if at_month and (
            model_version is None or results.table("run")["model_version"].item() == model_version
        ):
            return results
    kept = ", ".join(path.name for path in portfolio.publications())
    raise InputError(f"{folder} has no results for that month and model version. Its history holds {kept}.")


def _publications(folder: Folder) -> list[Path]:
    return folder.publications() or [folder.results]
