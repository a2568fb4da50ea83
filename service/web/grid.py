"""The rows of the user's files as a page shows them: the first few, and every row that has a fault."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.pipeline import Validation
from estimation.problems import Fault
from estimation.proposal.reading import open_sources, read_parts
from estimation.survey.step1_analysis.schema import as_list, options_of
from estimation.tables.numbers import looks_numeric
from estimation.tables.table import TextTable, fold

_FIRST_ROWS = 6
ROLE_LABELS = {
    "unused": "Not used",
    "unit": "Site or survey",
    "by": "Species or group",
    "counts": "Catch of one pass",
    "occasion": "Which pass or sample",
    "count": "Number of fish",
    "captured": "All fish in the sample",
    "released": "Newly marked",
    "returned": "Marked and put back",
    "removed": "Not put back",
    "location": "Zone within the site",
    "history": "Capture history",
    "length": "Fish length",
    "weight": "Fish weight",
    "stop_net": "In the stop net",
}
"""A role that is not here goes by its name in the schema."""


@dataclass(frozen=True)
class Cell:
    """`can_be_corrected` if a replacement for this text, throughout its column, could harm no sound cell."""

    column: str
    text: str
    faults: list[Fault]
    can_be_corrected: bool


@dataclass(frozen=True)
class Row:
    number: int
    cells: list[Cell]
    faults: list[Fault]
    """All of the row's, with those that belong to no one cell."""


@dataclass(frozen=True)
class Grid:
    table: str
    title: str
    header: list[str]
    rows: list[Row]
    size: int


def grids(analysis: Mapping[str, Any], tables: Mapping[str, Any], validation: Validation) -> list[Grid]:
    """One for each file or sheet, those of the catch first."""
    found = []
    for table, sources in sorted(open_sources(tables).items(), key=lambda item: item[0] != "catch"):
        options = options_of(analysis, table)
        in_file = {fold(new): fold(old) for old, new in options.get("rename", {}).items()}
        parts = read_parts(table, sources, options)
        for at, part in enumerate(parts):
            file = getattr(sources[min(at, len(sources) - 1)], "filename", None)
            sheet = part.details.get("sheet")
            own = _faults_of_file(validation, table, at, len(parts))
            title = ", ".join(filter(None, [file or table, sheet and f"sheet {sheet}"]))
            found.append(Grid(table, title, list(part.columns), _rows(part, own, in_file), len(part.rows)))
    return found


def roles_by_column(analysis: Mapping[str, Any]) -> dict[str, str]:
    """By the folded name that each column has in the file."""
    roles = {**analysis["columns"], "by": analysis.get("by")}
    roles["effort"] = roles.pop("occasion_covariates", {}).get("effort", roles.get("effort"))
    in_file = {new: old for old, new in options_of(analysis, "catch").get("rename", {}).items()}
    return {fold(in_file.get(name, name)): role for role, names in roles.items() for name in as_list(names)}


def _faults_of_file(validation: Validation, table: str, position: int, files: int) -> list[Fault]:
    """Where a table has several files, a fault's message begins by naming its own."""
    faults = [fault for fault in validation.faults if fault.table == table]
    if files == 1:
        return faults
    read = [each for each in validation.description.get("tables", ()) if each["name"] == table]
    beginnings = tuple(f"In {each['files'][position]['name']}: " for each in read)
    return [fault for fault in faults if fault.message.startswith(beginnings)]


def _rows(part: TextTable, faults: list[Fault], in_file: Mapping[str, str]) -> list[Row]:
    by_row = defaultdict(list)
    for fault in faults:
        by_row[fault.row].append(fault)
    is_shown = np.isin(part.rows, [row for row in by_row if row])
    is_shown[:_FIRST_ROWS] = True
    rows = []
    for position in np.flatnonzero(is_shown):
        number = int(part.rows[position])
        cells = []
        for name, column in part.columns.items():
            text = column.texts[column.codes[position]]
            own = [fault for fault in by_row[number] if _column_of(fault, in_file) == fold(name)]
            is_alone = bool(own) and (column.codes == column.codes[position]).sum() == 1
            is_unreadable = any(fault.code.startswith(("not_a", "invalid_")) for fault in own)
            is_renamed = fold(name) in in_file.values()
            can_be_corrected = (
                bool(text) and not is_renamed and (is_alone or (is_unreadable and not looks_numeric(text)))
            )
            cells.append(Cell(name, text, own, can_be_corrected))
        rows.append(Row(number, cells, by_row[number]))
    return rows


def _column_of(fault: Fault, in_file: Mapping[str, str]) -> str:
    name = fold(fault.column or "")
    return in_file.get(name, name)
