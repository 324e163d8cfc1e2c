"""Fannie Mae's and Freddie Mac's loan-level files, whose columns are known by position."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.files.table import Heading
from mspd_pipeline.settings.reading import Code

# Model inputs that are read only when asked for.
CATEGORIES = ("purpose", "occupancy", "property_state", "modified", "assistance_plan")
_REPOSSESSED = 99  # payments late: in default under any threshold
_SHARED_CODES: dict[str, dict[str, Code]] = {
    "payments_in_arrears": {"X": "", "XX": "", "negative": "", "R": _REPOSSESSED, "RA": _REPOSSESSED},
    "closure": {
        "01": "settled",
        **dict.fromkeys(("02", "03", "09"), "written_off"),
        "15": "sold",
        **dict.fromkeys(("06", "16", "96"), "censored"),
    },
    "credit_score": {"9999": ""},
    "loan_to_value": {"999": ""},
    "borrower_debt_to_income": {"999": ""},
    "purpose": {"9": ""},
    "occupancy": {"9": ""},
}
# In the data of risk transfer deals: 180 days late, and any other credit event.
_FANNIE_CREDIT_EVENTS: dict[str, Code] = {"97": "written_off", "98": "written_off"}


@dataclass(frozen=True)
class FileKind:
    widths: range  # more than published, for a trailing pipe and for columns that are added at the end
    telltales: Mapping[int, str]  # column numbers, from 1, with what the first row holds there
    columns: Mapping[str, int | tuple[int, ...]]

    def fits(self, cells: Sequence[str]) -> bool:
        return len(cells) in self.widths and all(
            re.fullmatch(rf"(?:{pattern})(?:\.0)?", cells[number - 1].strip())
            for number, pattern in self.telltales.items()
        )


@dataclass(frozen=True)
class Agency:
    name: str
    kinds: tuple[FileKind, ...]
    date_formats: tuple[str, ...]
    codes: Mapping[str, Mapping[str, Code]]
    hides_early_balances: bool = False
    gives_first_payment_month: bool = False


_FANNIE_SINGLE = FileKind(
    range(108, 200),
    {2: ".+", 3: r"\d{5,6}"},
    {
        "loan_id": 2,
        "month": 3,
        "interest_rate": 9,
        "principal": 10,
        "balance": 12,
        "term": 13,
        "origination_month": 14,
        "loan_to_value": 20,
        "borrower_debt_to_income": 23,
        "credit_score": (24, 111),
        "purpose": 27,
        "occupancy": 30,
        "property_state": 31,
        "payments_in_arrears": 40,
        "modified": 42,
        "closure": 44,
        "assistance_plan": 102,
    },
)
_FANNIE_ACQUISITION = FileKind(
    range(25, 27),
    {7: r"\d\d?/\d{4}"},
    {
        "loan_id": 1,
        "principal": 5,
        "term": 6,
        "origination_month": 7,
        "loan_to_value": 9,
        "borrower_debt_to_income": 12,
        "credit_score": 13,
        "purpose": 15,
        "occupancy": 18,
        "property_state": 19,
    },
)
_FANNIE_PERFORMANCE = FileKind(
    range(31, 33),
    {2: r"\d\d?/\d\d?/\d{4}|\d{4}-\d\d-\d\d"},
    {
        "loan_id": 1,
        "month": 2,
        "interest_rate": 4,
        "balance": 5,
        "payments_in_arrears": 11,
        "modified": 12,
        "closure": 13,
    },
)
_FREDDIE_ORIGINATION = FileKind(
    range(27, 34),
    {1: r"(\d{3,4})?", 2: r"\d{6}", 4: r"(\d{6})?", 20: ".+", 22: r"\d{1,3}"},
    {
        "credit_score": 1,
        "origination_month": 2,
        "occupancy": 8,
        "borrower_debt_to_income": 10,
        "principal": 11,
        "loan_to_value": 12,
        "property_state": 17,
        "loan_id": 20,
        "purpose": 21,
        "term": 22,
    },
)
_FREDDIE_PERFORMANCE = FileKind(
    range(22, 37),
    {1: ".+", 2: r"\d{6}", 4: r"-?\w{0,3}"},
    {
        "loan_id": 1,
        "month": 2,
        "balance": 3,
        "payments_in_arrears": 4,
        "modified": 8,
        "closure": 9,
        "interest_rate": 11,
        "assistance_plan": 30,
    },
)
AGENCIES = {
    "fannie": Agency(
        "Fannie Mae",
        (_FANNIE_SINGLE, _FANNIE_ACQUISITION, _FANNIE_PERFORMANCE),
        ("%m/%d/%Y", "%m%Y"),
        _SHARED_CODES | {"closure": _SHARED_CODES["closure"] | _FANNIE_CREDIT_EVENTS},
        hides_early_balances=True,
    ),
    "freddie": Agency(
        "Freddie Mac",
        (_FREDDIE_ORIGINATION, _FREDDIE_PERFORMANCE),
        ("%Y%m",),
        _SHARED_CODES,
        gives_first_payment_month=True,
    ),
}


class AgencyLayout:
    has_header = False

    def __init__(self, agency: Agency, wanted: Collection[str]) -> None:
        self._agency, self._wanted = agency, wanted

    def likeness(self, cells: Sequence[str]) -> tuple[int, int]:
        """Any row of data counts, so that a damaged first row is refused and not skipped as a header."""
        numbers = [cell.strip() for cell in cells if re.fullmatch(r"\s*-?\d[\d./]*\s*", cell)]
        is_data = len(numbers) >= 2 and numbers[:3] not in (["0", "1", "2"], ["1", "2", "3"])
        return (2, 0) if is_data else (0, len(cells))

    def heading(self, cells: Sequence[str], table: str) -> Heading:
        kind = next((kind for kind in self._agency.kinds if kind.fits(cells)), None)
        if kind is None:
            raise InputError(
                f"{table}: its first row, of {len(cells)} columns, fits no {self._agency.name} layout. "
                "Use the files as they were downloaded, and check --layout."
            )
        positions = {}
        for name, numbers in kind.columns.items():
            present = [
                n - 1 for n in ((numbers,) if isinstance(numbers, int) else numbers) if n <= len(cells)
            ]
            if present and name in self._wanted:
                positions[name] = tuple(present)
        used = {position for group in positions.values() for position in group}
        return Heading([f"column {p + 1}" if p in used else "" for p in range(len(cells))], positions)
