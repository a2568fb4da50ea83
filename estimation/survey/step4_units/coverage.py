"""Whether a unit with no catch rows caught nothing, or is simply not covered by the catch table."""

import re

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Floats
from estimation.survey.indexing import match_counts, number_rows, present
from estimation.survey.step1_analysis.reading_plan import ReadingPlan
from estimation.survey.step1_analysis.schema import as_list
from estimation.survey.step2_tables.column_reader import ColumnReader
from estimation.survey.step2_tables.fault_log import FaultLog
from estimation.survey.step2_tables.input_table import InputTable
from estimation.survey.step2_tables.loading import WHEN_COLUMNS
from estimation.survey.step3_rows.joins import FilteredTables, link
from estimation.survey.step4_units.unit_index import UnitIndex
from estimation.tables.dates import looks_like_date, parse_dates
from estimation.tables.table import fold

NOT_COVERED = codes.warning("not_covered", "Listed units with no catch rows were left out, and not taken for zeros.")
ZEROS_ASSUMED = codes.warning("zeros_assumed", "Units or passes with no catch rows were taken to have caught nothing.")
ZEROS_NOT_FILLED = codes.warning("zeros_not_filled", "A unit with no rows for a group is absent from it, not a zero.")

_MARGIN_DAYS = 30
_OF_VISITS = re.compile(r"year|yr|date|month|season|period|visit|survey|gear|method|site|stream|river|lake|region")


def uncovered_visits(plan: ReadingPlan, filtered: FilteredTables, index: UnitIndex, reader: ColumnReader) -> Bools:
    """The listed visits to leave out. Either way, a warning says what became of those with no rows."""
    log = reader.log
    empty = ~index.visit_has_rows
    _warn_of_unjoined(index, log)
    _warn_of_unfilled(plan, filtered, index, log)
    if not empty.any():
        return empty
    choice = plan.document.get("units_without_catch")
    reason = "`units_without_catch` is skip" if choice == "skip" else None
    if choice is None:
        reason = _sign_of_longer_list(plan, filtered, index, reader)
    if reason is None:
        return np.zeros(index.visits, dtype=bool)
    message = (
        f"{empty.sum():,} listed unit(s) have no catch rows and were left out, because {reason}: "
        f"{index.visit_names(np.flatnonzero(empty))}. If they caught nothing, set `units_without_catch` to zero."
    )
    log.warn(NOT_COVERED, message)
    return empty


def _sign_of_longer_list(
    plan: ReadingPlan, filtered: FilteredTables, index: UnitIndex, reader: ColumnReader
) -> str | None:
    if filtered.narrowed_by:
        return f"only the catch table says which units have the {filtered.narrowed_by[0]} that `where` asks for"
    catch = filtered.unfiltered.catch
    for table in filtered.unfiltered.lists:
        if not (shared := [name for name in index.visit_keys if name in table]):
            continue
        caught = match_counts(*link(reader, table, catch, shared)) > 0
        for column in table.columns:
            if column in (*plan.keys, *as_list(plan.single("date"))) or fold(column) in WHEN_COLUMNS:
                days = _days(table, column)
                covered = days[caught & ~np.isnan(days)]
                if not len(covered):
                    continue
                days_before = covered.min() - np.nanmin(days)
                days_after = np.nanmax(days) - covered.max()
                if max(days_before, days_after) > _MARGIN_DAYS:
                    return f"by its {column}, the {table.name} table runs well beyond the period of the catch table"
    return None


def _days(table: InputTable, column: str) -> Floats:
    """A column of dates or years in days, and NaN for any other."""
    cells = table.columns[column]
    if "year" in fold(column) or fold(column) == "yr":
        return 365.25 * cells.as_numbers.values[cells.codes]
    if "date" in fold(column) or any(map(looks_like_date, cells.texts[:3])):
        return cells.parse(parse_dates).values[cells.codes]
    return np.full(len(table), np.nan)


def _warn_of_unjoined(index: UnitIndex, log: FaultLog) -> None:
    units = index.links.get("units")
    if units is not None and (spare := int((~present(units.rows, len(units.table))).sum())):
        lacking = ", ".join(name for name in index.visit_keys if name not in units.table)
        message = (
            f"{spare:,} row(s) of units match no catch row. They were not taken for zeros, because the table has no "
            f"{lacking} to say which units they are. Add that, if they were fished and caught nothing."
        )
        log.warn(NOT_COVERED, message, table="units")


def _warn_of_unfilled(plan: ReadingPlan, filtered: FilteredTables, index: UnitIndex, log: FaultLog) -> None:
    """A column of unknown meaning is taken to tell visits apart, which matters if a place lacks one of its values."""
    if "zero_fill" in plan.document or plan.needs.index_count:
        return
    for column in filtered.narrowed_by if filtered.emptied else ():
        if column not in (*plan.keys, plan.occasion) and not _OF_VISITS.search(fold(column)):
            message = (
                f"Units and passes that have no rows with the {column} that `where` asks for were left out. "
                f"If {column} tells fish apart, as species does, list it in `zero_fill` to make them zeros."
            )
            log.warn(ZEROS_NOT_FILLED, message, column=column)
    for column in plan.by:
        known = column in filtered.fish_columns or column in plan.roles["unit"] or _OF_VISITS.search(fold(column))
        if known or any(column in table for table in index.tables.lists):
            continue
        others = [index.numbers[name][: index.visits] for name in index.visit_keys if name != column]
        places = len(number_rows(others, index.visits)[1])
        if places < index.visits < places * len(np.unique(index.numbers[column])):
            message = (
                f"A unit with no rows for some {column} is left out of that group. If {column} tells fish apart, as "
                f"species does, list it in `zero_fill` to make those units zeros; if not, set `zero_fill` without it."
            )
            log.warn(ZEROS_NOT_FILLED, message, column=column)
