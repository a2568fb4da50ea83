"""Rows that are not data: totals and notes at the foot, and a header repeated where files were pasted together."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimation import codes
from estimation.arrays import Ints
from estimation.problems import Notice
from estimation.tables.numbers import looks_numeric, read_number
from estimation.tables.table import Request, Table, fold, quote, trim

ROW_DROPPED = codes.warning("row_dropped", "A title, a total, a note or a repeated header was not read as data.")

FOOT_ROWS = 8
SUMMARY_LABEL = re.compile(r"((grand|sub|overall)[ -]?)?(totals?|totale?s|sum|summe|mean|average)( catch| fish)? ?:?")
_NOTE = re.compile(r"[#*].*|(notes?|sources?|exported|generated|printed|end of)\b.*[ :].*|\(?[0-9]+ rows?\b.*")


def dropped_row(request: Request, number: int, cells: Sequence[str], why: str) -> Notice:
    """The warning for a row that held values and was left out."""
    shown = ", ".join(filter(None, map(trim, cells)))
    return request.notice(ROW_DROPPED, f"Row {number} of {request.table} {why}, and was left out: {quote(shown)}.")


def without_margins(request: Request, table: Table, foot: Sequence[Sequence[str]], names: Sequence[str]) -> Table:
    """The table less such rows. `foot` is its last rows in full, and `names` its header as the file spells it."""
    keep = np.ones(len(table.rows), dtype=bool)
    notices = []
    for row, cells in zip(range(len(keep) - 1, 0, -1), reversed(foot), strict=False):
        why = _why_not_data(table, row, [trim(cell) for cell in cells])
        if why is None:
            break
        keep[row] = False
        notices.append(dropped_row(request, int(table.rows[row]), cells, why))
    repeats = _repeated_headers(table, names)
    keep[repeats] = False
    notices.extend(dropped_row(request, int(table.rows[row]), names, "repeats the header") for row in repeats[:10])
    if not notices:
        return table
    return replace(keep_rows(table, np.flatnonzero(keep)), notices=(*table.notices, *notices))


def keep_rows(table: Table, rows: Ints) -> Table:
    """Only the rows at these positions."""
    columns = {name: column.take(rows) for name, column in table.columns.items()}
    return replace(table, columns=columns, rows=table.rows[rows])


def _why_not_data(table: Table, row: int, cells: list[str]) -> str | None:
    filled = [cell for cell in cells if cell]
    if not filled:
        return None
    label = fold(filled[0])
    if SUMMARY_LABEL.fullmatch(label) and not _label_is_data(table, row, filled[0]):
        return "is a total"
    if len(filled) == 1 and len(cells) > 1 and _NOTE.fullmatch(label):
        return "is a note"
    if not cells[0] and row > 1 and all(map(looks_numeric, filled)) and _sums_the_rest(table, row):
        return "is a total"
    return None


def _label_is_data(table: Table, row: int, label: str) -> bool:
    """A site really called SUM has rows further up; a total does not."""
    columns = [column for column in table.columns.values() if column.texts[column.codes[row]] == label]
    return "total" not in label.casefold() and any(
        (column.codes[:row] == column.codes[row]).any() or label == "SUM" for column in columns
    )


def _sums_the_rest(table: Table, row: int) -> bool:
    sums = []
    for column in table.columns.values():
        if total := read_number(column.texts[column.codes[row]], "."):
            values = np.array([read_number(text, ".") or 0.0 for text in column.texts])
            sums.append(bool(np.isclose(values[column.codes[:row]].sum(), total)))
    return bool(sums) and all(sums)


def _repeated_headers(table: Table, names: Sequence[str]) -> Ints:
    spelt = {trim(name) for name in names if trim(name) and not looks_numeric(name)}
    repeats = np.full(len(table.rows), len(table.columns) > 1)
    for column in table.columns.values():
        if spelt.isdisjoint(column.texts):
            return np.zeros(0, dtype=np.int64)
        repeats &= np.array([text in spelt for text in column.texts])[column.codes]
    return np.flatnonzero(repeats)
