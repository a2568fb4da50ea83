"""A table of text cells, held by column so that half a million rows are sorted and compared in a moment."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

BATCH_ROWS = 10_000
CODE = np.dtype("<i4")


@dataclass(frozen=True, eq=False)
class TextColumns:
    """The cell of a column and row is `texts[column][codes[column, row]]`, and an empty cell is "".

    Each column's texts are distinct and sorted, so codes compare as their texts do.
    """

    texts: list[list[str]]
    codes: np.ndarray

    @classmethod
    def of(cls, rows: Iterable[Sequence[Any]], as_text: Sequence[Callable[[Any], str]]) -> "TextColumns":
        """`as_text` has a function for each column. The rows are never all in memory."""
        numberings = [_Numbering(function) for function in as_text]
        batches = [np.empty((len(as_text), 0), CODE)]
        remaining = iter(rows)
        while batch := list(islice(remaining, BATCH_ROWS)):
            columns = zip(numberings, zip(*batch, strict=True), strict=True)
            batches.append(np.array([numbering.codes_of(values) for numbering, values in columns], CODE))
        texts = [list(numbering.of_text) for numbering in numberings]
        unsorted = cls(texts, np.concatenate(batches, axis=1))
        return unsorted._recoded([sorted(each) for each in texts])

    def __len__(self) -> int:
        return self.codes.shape[1]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TextColumns) and self.texts == other.texts and np.array_equal(self.codes, other.codes)

    def rows(self) -> Iterator[tuple[str, ...]]:
        lookups = [np.array(texts, dtype=object) for texts in self.texts]
        for start in range(0, len(self), BATCH_ROWS):
            batch = self.codes[:, start : start + BATCH_ROWS]
            yield from zip(*(lookup[codes].tolist() for lookup, codes in zip(lookups, batch, strict=True)), strict=True)

    def take(self, rows: np.ndarray) -> "TextColumns":
        """These rows, with only the texts that they use."""
        codes = np.take(self.codes, rows, axis=1)
        kept = []
        for column, texts in enumerate(self.texts):
            used = np.bincount(codes[column], minlength=len(texts)) > 0
            codes[column] = (np.cumsum(used) - 1)[codes[column]]
            kept.append([texts[code] for code in np.flatnonzero(used).tolist()])
        return TextColumns(kept, codes)

    def followed_by(self, other: "TextColumns") -> "TextColumns":
        texts = [sorted({*ours, *theirs}) for ours, theirs in zip(self.texts, other.texts, strict=True)]
        return TextColumns(texts, np.concatenate([self._recoded(texts).codes, other._recoded(texts).codes], axis=1))

    def ranks(self, columns: Sequence[int]) -> np.ndarray:
        """A number for each row that compares as its cells in these columns do."""
        ranks = np.zeros(len(self), np.int64)
        span = 1
        for column in columns:
            size = len(self.texts[column])
            if span * size >= 2**62:
                distinct, ranks = np.unique(ranks, return_inverse=True)
                span = len(distinct)
            ranks = ranks * size + self.codes[column]
            span *= size
        return ranks

    def _recoded(self, texts: list[list[str]]) -> "TextColumns":
        codes = np.empty_like(self.codes)
        for column, (old, new) in enumerate(zip(self.texts, texts, strict=True)):
            places = {text: place for place, text in enumerate(new)}
            codes[column] = np.array([places[text] for text in old], CODE)[self.codes[column]]
        return TextColumns(texts, codes)


class _Numbering:
    """Numbers one column's texts as they first appear."""

    def __init__(self, as_text: Callable[[Any], str]) -> None:
        self._as_text = as_text
        self.of_text: dict[str, int] = {}

    def codes_of(self, values: Sequence[Any]) -> list[int]:
        """A value that repeats is turned into text once. That needs values of one type, since True equals 1."""
        types = set(map(type, values)) - {type(None)}
        if len(types) > 1 or any(kind.__hash__ is None for kind in types):
            return list(map(self._code, values))
        codes = {value: self._code(value) for value in dict.fromkeys(values)}
        return list(map(codes.__getitem__, values))

    def _code(self, value: Any) -> int:
        return self.of_text.setdefault(self._as_text(value), len(self.of_text))
