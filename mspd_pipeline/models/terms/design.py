"""From terms to columns: the knots, levels and imputation values learnt from training rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.terms import Term
from mspd_pipeline.models.rows import piece_rows
from mspd_pipeline.models.terms.profiles import CategoryProfile, Profile, is_one_value, level_codes, numbers
from mspd_pipeline.models.terms.splines import natural_spline, place_knots

INTERCEPT = "intercept"
MAX_LEVELS = 200

# Writes one term's columns, for some of a frame's rows, into the array given.
Writer = Callable[[slice, NDArray[np.float64]], object]


@dataclass(frozen=True)
class Number:
    """A numeric term: a straight line, or a natural spline where it has knots."""

    term: str
    column: str
    fill: float  # the training median, which stands in for a missing value
    centre: float
    scale: float
    minimum: float
    maximum: float
    knots: tuple[float, ...] = ()

    @property
    def names(self) -> list[str]:
        return [f"{self.term}[{i}]" for i in range(1, len(self.knots))] or [self.term]

    def writer(self, column: pd.Series) -> Writer:
        x = numbers(column)
        if np.isnan(x.sum()):
            x = np.where(np.isnan(x), self.fill, x)
        if self.maximum > self.minimum and is_one_value(self.minimum, self.maximum):
            # Once centred, nothing but the rounding error would be left for a model to fit.
            x = np.where((x >= self.minimum) & (x <= self.maximum), self.minimum, x)
        if not self.knots:
            return lambda rows, out: np.multiply(x[rows] - self.centre, 1 / self.scale, out=out[0])
        probe = x[:: len(x) // 1000 + 1]
        if len(pd.unique(probe)) > len(probe) / 2:
            return lambda rows, out: np.copyto(out, natural_spline(x[rows], self.knots))
        # Counts and monthly series repeat a few values, so each is evaluated once.
        position, distinct = pd.factorize(x)
        return _looked_up(natural_spline(distinct, self.knots), position)


@dataclass(frozen=True)
class Category:
    """One indicator per level. A level not seen in training counts as the training mix of levels."""

    term: str
    column: str
    levels: tuple[str, ...]
    shares: tuple[float, ...]
    skip: int = 1  # the first level is the reference, unless it stands in for the intercept

    @property
    def names(self) -> list[str]:
        return [f"{self.term}[{level}]" for level in self.levels[self.skip :]]

    def writer(self, column: pd.Series) -> Writer:
        codes, names = level_codes(column)
        rows = dict(zip(self.levels, np.eye(len(self.levels)), strict=True))
        return _looked_up(
            np.column_stack([rows.get(name, self.shares) for name in names])[self.skip :], codes
        )

    def unseen(self, column: pd.Series) -> dict[str, int]:
        codes, names = level_codes(column)
        counts = np.bincount(codes, minlength=len(names))
        return {name: int(n) for name, n in zip(names, counts, strict=True) if n and name not in self.levels}


Block = Number | Category


@dataclass(frozen=True)
class Design:
    blocks: tuple[Block, ...]
    intercept: bool = True

    @classmethod
    def learn(
        cls, terms: Sequence[Term], profiles: Mapping[str, Profile], intercept: bool = True
    ) -> "Design":
        blocks: list[Block] = []
        has_constant = intercept
        for term in terms:
            column = profiles[term.column]
            if isinstance(column, CategoryProfile):
                blocks.append(_category(term, column, skip=int(has_constant)))
                has_constant = True
                continue
            centre = column.mean if intercept else 0.0
            spread = float(np.hypot(column.deviation if column.varies else 0.0, column.mean - centre))
            low, high = (column.minimum, column.maximum) if column.present else (0.0, 0.0)
            knots = place_knots(column, term.df) if term.df and column.varies else ()
            median = float(column.quantiles(0.5))
            scale = next((size for size in (spread, abs(column.mean)) if not is_one_value(0, size)), 1.0)
            blocks.append(Number(str(term), term.column, median, centre, scale, low, high, knots))
        return cls(tuple(blocks), intercept)

    @property
    def names(self) -> list[str]:
        return [INTERCEPT] * self.intercept + [name for block in self.blocks for name in block.names]

    @property
    def terms(self) -> list[str]:
        return [block.term for block in self.blocks]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(block.column for block in self.blocks))

    @property
    def spans(self) -> dict[str, slice]:
        """Each term's place among the design's columns."""
        spans, start = {}, int(self.intercept)
        for block in self.blocks:
            spans[block.term] = slice(start, start + len(block.names))
            start += len(block.names)
        return spans

    def keep(self, terms: Sequence[str]) -> "Design":
        return Design(tuple(block for block in self.blocks if block.term in terms), self.intercept)

    def matrix(self, frame: pd.DataFrame) -> NDArray[np.float64]:
        """The design, shaped (columns, rows). Straight-line terms are centred and scaled."""
        return self._written(self._writers(frame), slice(0, len(frame)))

    def pieces(self, frame: pd.DataFrame) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        """`matrix()` in cache-sized pieces, each with its place among the frame's rows."""
        writers = self._writers(frame)
        for start in range(0, len(frame), size := piece_rows(len(self.names))):
            rows = slice(start, min(start + size, len(frame)))
            yield rows, self._written(writers, rows)

    def _writers(self, frame: pd.DataFrame) -> list[tuple[Writer, slice]]:
        writers = [block.writer(frame[block.column]) for block in self.blocks]
        return list(zip(writers, self.spans.values(), strict=True))

    def _written(self, writers: list[tuple[Writer, slice]], rows: slice) -> NDArray[np.float64]:
        x = np.empty((writers[-1][1].stop if writers else int(self.intercept), rows.stop - rows.start))
        x[: self.intercept] = 1.0
        for write, span in writers:
            write(rows, x[span])
        return x

    def unscaling(self) -> NDArray[np.float64]:
        """The matrix that turns coefficients of `matrix()` into coefficients in the inputs' own units."""
        change = np.eye(len(self.names))
        for block, span in zip(self.blocks, self.spans.values(), strict=True):
            if isinstance(block, Number) and not block.knots:
                change[span.start, span.start] = 1 / block.scale
                change[0, span.start] -= block.centre / block.scale
        return change

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Design":
        def block(fields: Mapping[str, Any]) -> Block:
            kind = Category if "levels" in fields else Number
            frozen: Any = {key: tuple(v) if isinstance(v, list) else v for key, v in fields.items()}
            return kind(**frozen)

        return cls(tuple(map(block, stored["blocks"])), stored["intercept"])


def _looked_up(table: NDArray[np.float64], position: NDArray[np.integer]) -> Writer:
    table = np.ascontiguousarray(table)
    return lambda rows, out: np.take(table, position[rows], axis=1, out=out, mode="clip")


def _category(term: Term, column: CategoryProfile, skip: int) -> Category:
    if term.df:
        raise InputError(f'{term} needs numbers, but "{term.column}" is a category. Use it without ns().')
    if len(column.counts) > MAX_LEVELS:
        raise InputError(
            f'"{term.column}" has {len(column.counts):,} levels, and a category may have {MAX_LEVELS}. '
            "Group its levels, or store it as numbers."
        )
    total = sum(column.counts.values())
    shares = tuple(count / total for count in column.counts.values())
    return Category(str(term), term.column, tuple(column.counts), shares, skip)
