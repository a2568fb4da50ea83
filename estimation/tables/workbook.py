"""Excel workbooks: choosing the sheet, and reading its cells as they appear."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from estimation import codes
from estimation.problems import InvalidInput, suggestion
from estimation.tables import limits
from estimation.tables.cells import cell_text
from estimation.tables.grid import HEAD_ROWS, gather
from estimation.tables.header import matches
from estimation.tables.sheet_scan import check_archive, unreadable_cells
from estimation.tables.sources import refusal
from estimation.tables.table import Request, Table, fold, quote

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

UNKNOWN_SHEET = codes.fault("unknown_sheet", "A workbook lacks the sheet that is named, or has several and none is.")
MERGED_CELLS = codes.warning("merged_cells", "A value merged down several rows of a sheet was given to each of them.")

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether bytes begin as a workbook does, whatever the file is called."""
    return content.startswith((_ZIP, _OLD_EXCEL))


def sheet_for(table: str, sheets: list[str]) -> str | None:
    """The sheet that bears a table's name, in any case and with a space for the underscore."""
    return next((sheet for sheet in sheets if fold(sheet).replace(" ", "_") == fold(table).replace(" ", "_")), None)


def sheet_names(table: str, content: bytes) -> list[str]:
    """The names of a workbook's sheets."""
    with _opened(table, content) as book:
        return list(book.sheet_names)


def read_sheet(request: Request, content: bytes) -> Table:
    """The sheet that the options name, or the one named for the table, or the only one with anything on it."""
    with _opened(request.table, content) as book:
        merges: dict[str, list[int]] = {}

        def cells_of(name: str) -> list[list[str]]:
            errors = unreadable_cells(request.table, content, name) if content.startswith(_ZIP) else {}
            sheet = book.get_sheet_by_name(name)
            rows = _cells(request, sheet, errors)
            merges[name] = _fill_merged(request, sheet, rows)
            return rows

        names = list(book.sheet_names)
        name = sheet_for(request.options.sheet or request.table, names)
        if name is not None:
            rows = cells_of(name)
        elif request.options.sheet:
            message = f"There is no sheet {quote(request.options.sheet)}. {suggestion(request.options.sheet, names)}"
            raise refusal(request.table, message, code=UNKNOWN_SHEET)
        else:
            name, rows = _only_table(request, ((name, cells_of(name)) for name in names))
    table = gather(request, enumerate(rows, 1))
    notices = table.notices
    if merged := [row for row in merges.get(name, ()) if row > (table.details["header_row"] or 0)]:
        message = (
            f"Cells merged down the sheet, as from row {min(merged)}, were read as repeating in each of their rows."
        )
        notices = (*notices, request.notice(MERGED_CELLS, message))
    return replace(
        table, notices=notices, details={**table.details, "format": "workbook", "sheet": name, "sheets": names}
    )


def _only_table(request: Request, sheets: Iterator[tuple[str, list[list[str]]]]) -> tuple[str, list[list[str]]]:
    """Notes beside the data are passed over, but a second sheet of data is never left out unasked."""
    found: list[tuple[str, list[list[str]]]] = []
    first: tuple[str, list[list[str]]] = "", []
    for name, rows in sheets:
        first = first if first[1] else (name, rows)
        named = matches(request, rows[:HEAD_ROWS])
        if any(len(list(filter(None, row))) > 1 for row in rows) and (request.wanted is None or max(named) > 1):
            found.append((name, rows))
        if len(found) > 1:
            message = (
                f"Both {quote(found[0][0])} and {quote(name)} could be the sheet for {request.table}. "
                f"Call one of them {request.table!r}, or name it as the table's `sheet`."
            )
            raise refusal(request.table, message, code=UNKNOWN_SHEET)
    return found[0] if found else first


@contextmanager
def _opened(table: str, content: bytes) -> Iterator["CalamineWorkbook"]:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(_ZIP):
            check_archive(table, content)
        with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
            yield book
    except (InvalidInput, MemoryError):
        raise
    except BaseException as error:
        # A damaged archive raises many kinds of error, and a panic in the native reader is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        message = (
            f"The workbook cannot be read ({str(error)[:100]}). Save it again as .xlsx, with no password, or as CSV."
        )
        raise refusal(table, message) from None


def _cells(request: Request, sheet: "CalamineSheet", errors: dict[tuple[int, int], str]) -> list[list[str]]:
    height, width = (sheet.end[0] + 1, sheet.end[1] + 1) if sheet.end else (0, 0)
    limits.check_shape(request.table, height, width)
    limits.check(request.table, height * width, limits.MAX_SHEET_CELLS, "cells in the sheet", "Save it as CSV.")
    rows = sheet.to_python(skip_empty_area=False)
    texts = [list(map(cell_text, rows.pop())) for _ in range(len(rows))][::-1]
    for (row, column), text in errors.items():
        if row < height and column < width:
            texts[row][column] = text
    return texts


def _fill_merged(request: Request, sheet: "CalamineSheet", rows: list[list[str]]) -> list[int]:
    """A site merged down the side of its passes belongs to each of them. Returns the rows where such merges begin."""
    starts, filled = [], 0
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        below = range(top + 1, min(bottom + 1, len(rows)))
        filled += len(below)
        limits.check(request.table, filled, limits.MAX_SHEET_CELLS, "merged cells", "Save the sheet as CSV.")
        if below and left < len(rows[top]) and rows[top][left]:
            starts.append(top + 1)
            for row in below:
                rows[row][left] = rows[top][left]
    return starts
