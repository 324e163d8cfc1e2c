"""Finding our columns by name, in any case and spacing."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.files.table import Heading
from mspd_pipeline.ingest.findings import listed


def name_key(name: str) -> str:
    """What "Loan ID", "loan_id" and "LOAN-ID" have in common."""
    return re.sub(r"[\s_.\-\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_named(names: Iterable[str], among: Iterable[str]) -> bool:
    return not set(map(name_key, names)).isdisjoint(map(name_key, among))


class NamedColumns:
    has_header = True

    def __init__(self, spellings: Mapping[str, Sequence[str]]) -> None:
        """`spellings` gives, for each of our names, the headers to look for, best first."""
        self._spellings = spellings
        self._keys = {name_key(spelling) for names in spellings.values() for spelling in names}

    def likeness(self, cells: Sequence[str]) -> tuple[int, int]:
        words = {name_key(cell) for cell in cells if any(map(str.isalpha, cell[:100]))}
        return len(words & self._keys), len(words)

    def heading(self, cells: Sequence[str], table: str) -> Heading:
        names = [" ".join(cell.split()) for cell in cells]
        keys = [name_key(name) for name in names]
        positions: dict[str, tuple[int, ...]] = {}
        for ours, spellings in self._spellings.items():
            for spelling in spellings:
                wanted = name_key(spelling)
                found = [position for position, key in enumerate(keys) if key == wanted]
                if len(found) > 1:
                    raise InputError(
                        f"{table}: {len(found)} columns could be {ours}: "
                        f"{listed(names[position] for position in found)}. Rename or remove all but one."
                    )
                if found:
                    positions[ours] = (found[0],)
                    break
        return Heading(names, positions)
