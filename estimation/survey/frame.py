"""A table joined from its files, whose columns can be read as numbers, flags, dates or labels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from estimation.arrays import Bools, Floats, Ints
from estimation.problems import Fault
from estimation.tables.numbers import Parsed, Problem, parse_numbers
from estimation.tables.table import Style, Table


@dataclass(frozen=True)
class Cells:
    """One column. Each file keeps its own distinct texts, since each may write numbers and dates in its own way."""

    codes: Ints
    pieces: tuple[tuple[list[str], Style], ...]

    @cached_property
    def texts(self) -> list[str]:
        return [text for texts, _ in self.pieces for text in texts]

    @cached_property
    def missing(self) -> Bools:
        """Which of `texts` are words for a missing value."""
        return np.array(
            [text.casefold() in style.missing for texts, style in self.pieces for text in texts], dtype=bool
        )

    @cached_property
    def as_numbers(self) -> Parsed:
        return self.parse(parse_numbers)

    @property
    def used(self) -> Ints:
        """How many rows have each text."""
        return np.bincount(self.codes, minlength=len(self.texts))

    def take(self, rows: Ints) -> "Cells":
        return Cells(self.codes[rows], self.pieces)

    def parse(self, parser: Callable[[list[str], Style], Parsed]) -> Parsed:
        """A value for each of `texts`."""
        parts = [parser(texts, style) for texts, style in self.pieces]
        problems = {}
        start = 0
        for part in parts:
            problems.update({start + at: problem for at, problem in part.problems.items()})
            start += len(part.values)
        thousands = next((part.thousands for part in parts if part.thousands), None)
        return Parsed(np.concatenate([part.values for part in parts]), problems, thousands)


@dataclass(frozen=True)
class Frame:
    """One of the survey's tables."""

    name: str
    columns: Mapping[str, Cells]
    rows: Ints
    """Each row's number in its file."""
    origin: Ints
    """Each row's position in `files`."""
    files: tuple[str, ...]
    header: tuple[str, ...]
    read_as: dict[str, str] = field(default_factory=dict)
    """How each column has been interpreted, for the description."""

    @classmethod
    def of(cls, name: str, tables: Sequence[Table], files: Sequence[str]) -> "Frame":
        """A column that only some of the files have is empty in the others."""
        columns = {}
        for column in dict.fromkeys(column for table in tables for column in table.columns):
            codes = []
            pieces = []
            start = 0
            for table in tables:
                found = table.columns.get(column)
                codes.append(start + (found.codes if found else np.zeros(len(table.rows), dtype=np.int64)))
                pieces.append((found.texts if found else [""], table.style))
                start += len(pieces[-1][0])
            columns[column] = Cells(np.concatenate(codes), tuple(pieces))
        rows = np.concatenate([table.rows for table in tables])
        origin = np.repeat(np.arange(len(tables)), [len(table.rows) for table in tables])
        header = tuple(dict.fromkeys(column for table in tables for column in table.header if column))
        return cls(name, columns, rows, origin, tuple(files), header)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: object) -> bool:
        return column in self.columns

    def keep(self, chosen: Bools) -> "Frame":
        if chosen.all():
            return self
        rows = np.flatnonzero(chosen)
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows], origin=self.origin[rows])

    def text(self, column: str, row: int) -> str:
        cells = self.columns[column]
        return cells.texts[cells.codes[row]]

    def place(self, row: int) -> str:
        """How a message points at another row."""
        return f"row {self.rows[row]}" + (f" of {self.files[self.origin[row]]}" if len(self.files) > 1 else "")

    def fault(self, row: int, column: str | None, problem: Problem) -> Fault:
        code, message = problem
        if len(self.files) > 1:
            message = f"In {self.files[self.origin[row]]}: {message}"
        return Fault(code, message, self.name, int(self.rows[row]), column)


@dataclass(frozen=True)
class Frames:
    """The three tables that describe the sampling."""

    catch: Frame
    units: Frame | None = None
    occasions: Frame | None = None

    def __iter__(self) -> Iterator[Frame]:
        return (frame for frame in (self.units, self.occasions, self.catch) if frame is not None)

    @property
    def lists(self) -> list[Frame]:
        """Those of the units and occasions tables that were given."""
        return [frame for frame in (self.units, self.occasions) if frame is not None]


@dataclass(frozen=True)
class Values:
    """A column interpreted: a value for each row, which is NaN where the cell is missing or has a problem."""

    frame: Frame
    column: str
    values: Floats
    problems: Mapping[int, Problem]
    """By position in the column's texts."""
    levels: Sequence[str] | None = None

    @property
    def codes(self) -> Ints:
        return self.frame.columns[self.column].codes

    @property
    def missing(self) -> Bools:
        unknown = np.isnan(self.values)
        return unknown & ~np.isin(self.codes, list(self.problems)) if self.problems else unknown
