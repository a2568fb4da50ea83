"""Capture histories such as `0110`, and the damage that spreadsheets do to them."""

import re

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Ints
from estimation.survey import limits
from estimation.survey.step1_analysis.reading_plan import ReadingPlan
from estimation.survey.step2_tables.column_reader import ColumnReader
from estimation.survey.step2_tables.input_table import ParsedColumn
from estimation.survey.step4_units.unit_index import UnitIndex
from estimation.tables.limits import check
from estimation.tables.numbers import CellFault
from estimation.tables.table import quote

INVALID_HISTORY = codes.fault(
    "invalid_history", "A capture history has no capture, or a character other than 0, 1, dot."
)
SHORTENED_HISTORY = codes.fault("shortened_history", "A capture history has lost digits, as in a spreadsheet.")

_HISTORY = re.compile(r"[01.]+")
_EXPONENT = re.compile(r"[0-9][.,]?[0-9]*[eE]\+?[0-9]+")
_DECORATION = str.maketrans("", "", " '\"=")
_REMEDY = "Format the column as text and enter it again, or read the original file without opening it in a spreadsheet."


def read_histories(plan: ReadingPlan, index: UnitIndex, reader: ColumnReader) -> tuple[Bools, Bools, Ints]:
    """By row and occasion, whether the fish were caught and whether the occasion was not made; and how many fish."""
    catch = index.tables.catch
    column = plan.roles["history"]
    log = reader.log
    rows = index.counted_rows
    units = index.unit_of_row[rows]
    cells = catch.columns[column]
    catch.read_as[column] = "history"
    texts = [text.translate(_DECORATION) for text in cells.texts]
    problems = {at: problem for at, text in enumerate(texts) if (problem := _problem(text))}
    texts = [
        "" if at in problems or not used else text
        for at, (text, used) in enumerate(zip(texts, cells.used, strict=True))
    ]
    lengths = np.array([len(text) for text in texts], dtype=np.int64)
    log.check(ParsedColumn(catch, column, np.where(lengths > 0, 0.0, np.nan)[cells.codes], problems), rows, units)
    width = int(lengths.max(initial=1))
    check("catch", width, limits.MAX_OCCASIONS, "occasions in a history")
    check("catch", max(len(catch), len(texts)) * width, limits.MAX_UNIT_OCCASIONS, "occasions in all histories")

    fish = np.ones(len(catch), dtype=np.int64)
    if "count" in plan.roles:
        counts = reader.counts(catch, plan.roles["count"])
        log.check(counts, rows, units)
        fish = np.nan_to_num(counts.values).astype(np.int64)

    # Units may differ in their number of occasions only if some history shows that leading zeros have survived.
    length = lengths[cells.codes]
    expected = np.full(index.visits, width)
    if any(text.startswith("0") and "1" in text for text in texts):
        expected[:] = 0
        np.maximum.at(expected, index.visit_of_row, length)
    full = expected[index.visit_of_row]

    def shortened(at: int) -> CellFault:
        return SHORTENED_HISTORY, (
            f"The history {quote(catch.text(column, rows[at]))} has {length[rows[at]]} occasion(s), where others have "
            f"{full[rows[at]]}. A spreadsheet drops leading zeros. {_REMEDY} Write a dot for an occasion not made."
        )

    short = (length > 0) & (length < full)
    log.flag_where(short[rows], catch, column, rows, units, shortened)
    padded = "".join(text.ljust(width, ".") for text in texts).encode()
    characters = np.frombuffer(padded, dtype=np.uint8).reshape(len(texts), width)[cells.codes]
    caught = characters == ord("1")
    blank = characters == ord(".")
    never = (length > 0) & ~caught.any(axis=1) & (fish > 0)
    problem = INVALID_HISTORY, "This history has no capture, but only fish that were caught can be listed. Delete it."
    log.flag_where(never[rows], catch, column, rows, units, problem)
    blank[short | (length == 0)] = False
    return caught, blank, fish


def _problem(text: str) -> CellFault | None:
    if _EXPONENT.fullmatch(text):
        return SHORTENED_HISTORY, f"A spreadsheet has turned this history into the number {quote(text)}. {_REMEDY}"
    if text and not _HISTORY.fullmatch(text):
        return (
            INVALID_HISTORY,
            f"{quote(text)} is not a history. Write 1 for caught, 0 for not, and a dot for not made.",
        )
    return None
