"""A finished portfolio folder, for notebooks."""

import difflib
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.tables import read_parquet, table_files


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

    def loan_curves(self, loan_ids: Sequence[str]) -> pd.DataFrame:
        """Marginal and cumulative PD by loan, scenario and month to maturity, for the latest publication."""
        from mspd_pipeline.forecast.loan_curves import (
            loan_curves,  # it needs the models, which are slow to import
        )

        if self.path != _publications(self._folder)[-1]:
            raise InputError(
                f"Loans' curves are kept for the latest publication only, and {self.path.name} is older."
            )
        with tempfile.TemporaryDirectory(prefix="mspd-") as scratch:
            wanted = [loan_ids] if isinstance(loan_ids, str) else [str(loan_id) for loan_id in loan_ids]
            return loan_curves(self._folder, wanted, Path(scratch))


def open_results(
    folder: str | Path = "mspd-out", *, month: str | None = None, model_version: int | None = None
) -> Results:
    """The latest results, or the latest for a month-end (YYYY-MM) or from a model version."""
    portfolio = Folder.open(folder)
    portfolio.require_published()
    for path in reversed(_publications(portfolio)):
        results = Results(portfolio, path)
        at_month = month is None or results.table("data_summary")["last_month"].item() == month
        if at_month and (
            model_version is None or results.table("run")["model_version"].item() == model_version
        ):
            return results
    kept = ", ".join(path.name for path in portfolio.publications())
    raise InputError(f"{folder} has no results for that month and model version. Its history holds {kept}.")


def _publications(folder: Folder) -> list[Path]:
    return folder.publications() or [folder.results]
