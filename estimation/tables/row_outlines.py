"""What is kept of whole rows, unread columns included: enough to see that a row is blank, or repeats another."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from estimation.arrays import Bools, Ints

_BLANK_WORDS = ("", "NA", "na", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".", "-", "--")
BLANKS = frozenset(map("".join, product(("", " "), _BLANK_WORDS, ("", " "))))

_ODD_MULTIPLIER = np.int64(0x2545F4914F6CDD1D)


@dataclass(frozen=True)
class RowOutlines:
    """The rows of one file."""

    unread: Ints
    """A hash of each row's cells in the columns that the analysis does not name."""
    blank: Bools
    """(rows, columns of the header): whether the cell holds no value, before `fill` gives it one."""

    def take(self, rows: Ints) -> "RowOutlines":
        return RowOutlines(self.unread[rows], self.blank[rows])

    @classmethod
    def joined(cls, parts: Sequence["RowOutlines"]) -> "RowOutlines":
        unread = np.concatenate([part.unread for part in parts])
        blank = np.concatenate([part.blank for part in parts])
        return cls(unread, blank)


def outline_text_rows(rows: Sequence[Sequence[str]], width: int, read: Collection[int]) -> RowOutlines:
    """Of rows that have at least `width` cells. `read` holds the positions of the columns that are read."""
    blank = np.zeros((len(rows), width), dtype=bool)
    columns = list(zip(*rows, strict=False))[:width]
    for position, cells in enumerate(columns):
        if not BLANKS.isdisjoint(cells):
            blank[:, position] = np.frombuffer(bytes(map(BLANKS.__contains__, cells)), dtype=bool)
    unread = [cells for position, cells in enumerate(columns) if position not in read]
    if not unread:
        return RowOutlines(np.zeros(len(rows), dtype=np.int64), blank)
    hashes = map(hash, zip(*unread, strict=True))
    return RowOutlines(np.fromiter(hashes, np.int64, len(rows)), blank)


def mixed_in(hashes: Ints, column: Ints) -> Ints:
    """Each row's hash with one more column's value stirred into it."""
    stirred = hashes ^ column
    stirred = (stirred ^ (stirred >> 32)) * _ODD_MULTIPLIER
    return stirred ^ (stirred >> 29)
