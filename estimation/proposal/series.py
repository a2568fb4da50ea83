"""Columns that are numbered by occasion, such as `pass1`, `pass2` and `pass3`."""

from collections import defaultdict
from dataclasses import dataclass

from estimation.proposal import vocabulary
from estimation.proposal.contents import ColumnContents

_ORDINAL_ENDINGS = {"st", "nd", "rd", "th"}


@dataclass(frozen=True)
class ColumnSeries:
    """`stem` is what the names share. The columns are in the order of their numbers."""

    stem: str
    columns: list[ColumnContents]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def find_series(columns: list[ColumnContents]) -> list[ColumnSeries]:
    """Those numbered 1, 2, 3 and so on, in figures, words or letters."""
    found: dict[tuple[str, int], dict[int, ColumnContents]] = defaultdict(dict)
    for column in columns:
        words = [word for word in vocabulary.words_of(column.name) if word not in _ORDINAL_ENDINGS]
        for at, word in enumerate(words):
            stem = " ".join(words[:at] + words[at + 1 :])
            if word.isdigit() and len(word) < 4:
                found[stem, -1][int(word)] = column
            for notation, ordinals in enumerate(vocabulary.ORDINALS):
                if word in ordinals and (stem or word not in ("a", "b", "c")):
                    found[stem, notation][ordinals.index(word) + 1] = column
    return [
        ColumnSeries(stem, [numbered[number] for number in sorted(numbered)])
        for (stem, _), numbered in found.items()
        if len(numbered) > 1 and sorted(numbered) == list(range(1, len(numbered) + 1))
    ]
