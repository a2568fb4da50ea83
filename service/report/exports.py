"""Result tables for spreadsheets and databases. Text never becomes a formula."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xlsxwriter

_SHEET_ROWS = 1_048_575
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+")


def table_csv(document: Mapping[str, Any], table: str) -> bytes:
    """UTF-8, with an empty cell for null. Text that a spreadsheet would run gets an apostrophe before it."""
    columns = document["columns"][table]
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row[name]) for name in columns] for row in document["tables"][table])
    return out.getvalue().encode(errors="replace")


def _inert(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).upper()
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value


def workbook(document: Mapping[str, Any]) -> bytes:
    """A sheet for each table that has rows, then the warnings and the provenance."""
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"constant_memory": True}) as book:
        for name, rows in document["tables"].items():
            columns = document["columns"][name]
            for page, start in enumerate(range(0, len(rows), _SHEET_ROWS), 1):
                cells = ([row[column] for column in columns] for row in rows[start : start + _SHEET_ROWS])
                _sheet(book, name if page == 1 else f"{name} {page}", columns, cells)
        warnings = (
            [each["code"], each["message"], ", ".join(f"{name}: {value}" for name, value in each["where"].items())]
            for each in document["warnings"]
        )
        _sheet(book, "warnings", ["code", "message", "where"], warnings)
        provenance = {"method": document["method"], **document["provenance"]}
        analysis = [[f"analysis.{name}", json.dumps(value)] for name, value in provenance.pop("analysis").items()]
        _sheet(book, "provenance", ["name", "value"], [*map(list, provenance.items()), *analysis])
    return out.getvalue()


def _sheet(book: Any, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True})
    sheet.freeze_panes(1, 0)
    for at, column in enumerate(columns):
        sheet.set_column(at, at, max(len(column) + 2, 20 if at == 0 else 12))
        sheet.write_string(0, at, _plain(column), bold)
    for number, row in enumerate(rows, 1):
        for at, value in enumerate(row):
            if isinstance(value, str):
                sheet.write_string(number, at, _plain(value))
            elif value is not None:
                sheet.write(number, at, value)


def _plain(text: str) -> str:
    """XlsxWriter copies text between <r> and </r> into the file as markup, even through `write_string`."""
    text = text.encode(errors="replace").decode()
    return f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text
