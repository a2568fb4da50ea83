"""Keys and factor levels: text kept as typed, with the spellings of one label made one."""

import re
from collections.abc import Sequence

import numpy as np

from estimation import codes
from estimation.arrays import Ints, Texts
from estimation.survey.frame import Cells, Frame
from estimation.survey.ledger import Ledger, listing
from estimation.tables.dates import iso_date, looks_like_date, parse_dates, time_of_day
from estimation.tables.numbers import read_number
from estimation.tables.table import Style, fold, quote

SPELLINGS_MERGED = codes.warning("spellings_merged", "Labels that differ only in case, spacing or form were made one.")

_WHOLE = re.compile(r"(-?[0-9]+)[.,]00?")
_DIGITS = re.compile(r"([0-9]{1,18})")


def identity(text: str) -> str:
    """What the spellings of one label share. `007` is not `7`, but `7.0` is."""
    folded = fold(text)
    whole = _WHOLE.fullmatch(folded) if folded.endswith((".0", ",0", ".00", ",00")) else None
    return whole[1] if whole else folded


def identities(texts: list[str], style: Style) -> list[str]:
    """The identity of each text of one column. In a column of dates it is the day, however that is spelt."""
    found = list(map(identity, texts))
    if any(map(looks_like_date, texts[:3])):
        dates = parse_dates(texts, style)
        # Codes such as 1-2-15 look like dates, but seldom all of a column do.
        if not dates.problems:
            for at in np.flatnonzero(~np.isnan(dates.values)).tolist():
                found[at] = f"{iso_date(dates.values[at])} {time_of_day(texts[at])}".rstrip()
    return found


def natural_order(label: str) -> list[str | int]:
    """A sort key that puts `site 2` before `site 10`."""
    return [int(part) if at % 2 else part for at, part in enumerate(_DIGITS.split(label.casefold()))]


def level_order(labels: Sequence[str]) -> Ints:
    """The order of a factor's levels: by value if all are numbers, and otherwise alphabetical in any case."""
    numbers = [read_number(label, ".") for label in labels]
    keys: Sequence = [label.casefold() for label in labels] if None in numbers else numbers
    return np.array(sorted(range(len(labels)), key=lambda at: (keys[at], labels[at])), dtype=np.int64)


class Vocabulary:
    """The labels of one column, numbered alike in every table that has it."""

    def __init__(self, column: str, ledger: Ledger) -> None:
        self._column, self._ledger = column, ledger
        self._numbers: dict[str, int] = {}
        self._seen: dict[int, tuple[list[str], Ints]] = {}
        self.labels: list[str] = []

    @property
    def texts(self) -> Texts:
        """The labels, then None, so that the number -1 finds no label."""
        return np.array([*self.labels, None], dtype=object)

    @property
    def identities(self) -> list[str]:
        return list(self._numbers)

    def find(self, text: str) -> int | None:
        """The number of a label that the analysis spells out, if any table has it."""
        if not text:
            return -1
        return self._numbers.get(identity(text), self._numbers.get(identities([text], Style())[0]))

    def of_texts(self, cells: Cells) -> Ints:
        """The number of each of the column's texts, or -1 for the empty one."""
        parts, start = [], 0
        for texts, style in cells.pieces:
            if id(texts) not in self._seen:
                self._seen[id(texts)] = texts, self._learn(texts, style, cells.used[start : start + len(texts)])
            parts.append(self._seen[id(texts)][1])
            start += len(texts)
        return np.concatenate(parts)

    def of_rows(self, frame: Frame) -> Ints:
        """The number of each row's label, or -1 where the cell is empty."""
        cells = frame.columns[self._column]
        frame.read_as.setdefault(self._column, "label")
        return self.of_texts(cells)[cells.codes]

    def _learn(self, texts: list[str], style: Style, uses: Ints) -> Ints:
        known, labels = self._numbers, self.labels
        numbers, variants = [], []
        earlier = len(labels)
        for at, (text, name) in enumerate(zip(texts, identities(texts, style), strict=True)):
            number = known.setdefault(name, len(labels)) if name else -1
            if number == len(labels):
                labels.append(text)
            elif name and labels[number] != text:
                variants.append(at)
            numbers.append(number)
        if variants:
            pairs = (f"{quote(texts[at])} and {quote(labels[numbers[at]])}" for at in variants)
            message = f"In {self._column}, these were read as one: {listing(pairs, len(variants))}."
            self._ledger.warn(SPELLINGS_MERGED, message, column=self._column)
            # The commonest spelling names the label, so that one slip does not rename a level.
            use = dict(zip(texts, uses.tolist(), strict=True))
            for at in variants:
                if numbers[at] >= earlier and use[texts[at]] > use[labels[numbers[at]]]:
                    labels[numbers[at]] = texts[at]
        return np.array(numbers, dtype=np.int64)
