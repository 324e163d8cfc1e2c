"""What reading turns up, gathered so that the user hears of every problem at once."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.ingest.reading import Adjustment

_PROBLEMS_SHOWN = 30


class UnreadableInput(InputError):
    """Every problem found, and in `understood` what could be made of the columns."""

    def __init__(self, problems: Iterable[str], understood: str = "") -> None:
        self.problems, self.understood = list(dict.fromkeys(problems)), understood
        if (count := len(self.problems)) > _PROBLEMS_SHOWN:
            self.problems[_PROBLEMS_SHOWN:] = [f"And {count - _PROBLEMS_SHOWN:,} more."]
        super().__init__("\n\n".join([f"{count:,} problems:"] * (count > 1) + self.problems))

    def __reduce__(self) -> tuple[type, tuple[list[str], str]]:
        return UnreadableInput, (self.problems, self.understood)


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    changed: Counter[str] = field(default_factory=Counter)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an InputError and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.problems.append(str(error))

    def add(self, other: "Findings") -> None:
        self.problems += other.problems
        self.warnings += other.warnings
        self.changed.update(other.changed)

    def adjustments(self) -> list[Adjustment]:
        return [Adjustment(what=what, rows=rows) for what, rows in self.changed.items() if rows]

    def raise_problems(self, understood: str = "") -> None:
        if self.problems:
            raise UnreadableInput(self.problems, understood)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(value: object) -> str:
    """A user's value for a message: short, and with nothing that a terminal would act on."""
    text = "" if value is None else str(value)
    shown = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text[:60])
    return f'"{shown}{"..." if len(text) > 60 else ""}"'


def listed(values: Iterable[object], most: int = 12) -> str:
    values = list(values)
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(quoted(value) for value in values[:most]) + more


def nearest(name: str, names: Iterable[str]) -> str:
    """A sentence that suggests the closest name, or nothing."""
    spellings = {other.casefold(): other for other in names}
    close = get_close_matches(name.casefold(), spellings, n=1)
    return f" Did you mean {quoted(spellings[close[0]])}?" if close else ""
