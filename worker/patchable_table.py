"""Tables that can be patched: a key replaces or deletes all of its rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from estimation import codes
from estimation.problems import Fault, InvalidInput, suggestion
from estimation.tables import limits
from estimation.tables.cells import cell_text
from estimation.tables.table import fold, quote, trim

INVALID_KEY = codes.fault("invalid_key", "A dataset's keys, or the rows of a patch, do not fit the table's columns.")

_NAMED_TWICE = "One column is named twice, or spelt in two ways."

TextRow = list[str | None]
Key = tuple[str, ...]


@dataclass(frozen=True)
class PatchableTable:
    """Text cells, sorted by key, so that the same rows are stored alike whatever edits led to them."""

    keys: list[str]
    columns: list[str]
    rows: list[TextRow]

    @classmethod
    def of(cls, name: str, keys: Sequence[str], columns: Sequence[str], rows: Iterable[TextRow]) -> "PatchableTable":
        columns = list(columns or keys)
        return cls(_match(name, keys, columns), columns, [])._with_rows(rows)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, columns=self.columns, dtype=object)

    def objects(self) -> list[dict[str, str | None]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def describe_key(self, row_number: int) -> str:
        row = dict(zip(self.columns, self.rows[row_number - 1], strict=True))
        return ", ".join(f"{key} {quote(row[key] or '')}" for key in self.keys[:12])

    def patched(
        self, name: str, upsert: Sequence[Mapping[str, Any]], delete: Sequence[Mapping[str, Any]]
    ) -> "PatchableTable":
        """Deletions come first, so a key that is in both lists ends with its new rows."""
        # Rows given as objects say nothing of an empty table's columns, so its first rows may bring more.
        known = {fold(column) for column in self.columns}
        more = {} if self.rows else {fold(title): title for row in upsert for title in row if fold(title) not in known}
        table = PatchableTable(self.keys, [*self.columns, *more.values()], self.rows)
        added = table._cells(name, "upsert", upsert, table.columns)
        key_of = partial(_key, table._key_places())
        touched = set(map(key_of, added + table._cells(name, "delete", delete, table.keys)))
        rows = [row for row in table.rows if key_of(row) not in touched] + added
        limits.check_shape(name, len(rows), len(table.columns))
        return table._with_rows(rows)

    def changes_to(self, newer: "PatchableTable") -> dict[str, list[dict[str, str | None]]]:
        """The patch that makes this table into a newer one with the same columns and keys."""
        before = self._groups()
        after = newer._groups()
        changed = [row for key, rows in after.items() if before.get(key) != rows for row in rows]
        return {
            "upsert": PatchableTable(self.keys, self.columns, changed).objects(),
            "delete": [dict(zip(self.keys, key, strict=True)) for key in before if key not in after],
        }

    def _key_places(self) -> list[int]:
        return [self.columns.index(key) for key in self.keys]

    def _with_rows(self, rows: Iterable[TextRow]) -> "PatchableTable":
        return PatchableTable(self.keys, self.columns, sorted(rows, key=partial(_key, self._key_places())))

    def _groups(self) -> dict[Key, list[TextRow]]:
        groups: dict[Key, list[TextRow]] = {}
        places = self._key_places()
        for row in self.rows:
            groups.setdefault(_key(places, row), []).append(row)
        return groups

    def _cells(
        self, name: str, action: str, rows: Sequence[Mapping[str, Any]], allowed: Sequence[str]
    ) -> list[TextRow]:
        """A patch's rows, as wide as the table."""
        if faults := list(self._misfits(name, action, rows, allowed)):
            raise InvalidInput(faults)
        limits.check_shape(name, len(rows), len(self.columns))
        spellings = [fold(column) for column in self.columns]
        respelt = ({fold(title): value for title, value in row.items()} for row in rows)
        return [cells_of(map(row.get, spellings)) for row in respelt]

    def _misfits(
        self, name: str, action: str, rows: Sequence[Mapping[str, Any]], allowed: Sequence[str]
    ) -> Iterable[Fault]:
        """A key left out, or a column misspelt, would change other rows or cells than the sender meant."""
        folded = {fold(column) for column in allowed}
        sound = set()
        for number, row in enumerate(rows, 1):
            if tuple(row) in sound:
                continue
            given = {fold(title): title for title in row}
            absent = [key for key in self.keys if fold(key) not in given]
            extra = [title for spelling, title in given.items() if spelling not in folded]
            for key in absent:
                yield Fault(INVALID_KEY, f"Each row of `{action}` needs every key column.", name, number, key)
            for title in extra:
                if action == "delete":
                    message = "A row of `delete` holds only the key columns, and deletes every row with that key."
                else:
                    message = f"The table has no such column; PUT it to add one. {suggestion(title, allowed)}"
                yield Fault(INVALID_KEY, message, name, number, title)
            if len(given) < len(row):
                yield Fault(INVALID_KEY, _NAMED_TWICE, name, number)
            elif not absent and not extra:
                sound.add(tuple(row))


def cells_of(values: Iterable[Any]) -> TextRow:
    """Typed values as `estimation` would read them, so that 1, 1.0 and "1 " are one key."""
    return [trim(cell_text(value)) or None for value in values]


def _key(places: Sequence[int], row: TextRow) -> Key:
    return tuple(row[place] or "" for place in places)


def _match(name: str, titles: Iterable[str], columns: Sequence[str]) -> list[str]:
    """Each title as the table spells it."""
    spellings = {fold(column): column for column in columns}
    faults = [
        Fault(INVALID_KEY, f"The table has no such column. {suggestion(title, columns)}", name, None, title)
        for title in titles
        if fold(title) not in spellings
    ]
    matched = [spellings.get(fold(title), title) for title in titles]
    if len(set(matched)) < len(matched):
        faults.append(Fault(INVALID_KEY, _NAMED_TWICE, name))
    if faults:
        raise InvalidInput(faults)
    return matched
