"""Whether a unit with no catch rows caught nothing, or is simply not covered by the catch table."""

import re

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Floats
from estimation.survey.frame import Frame
from estimation.survey.indexing import match_counts, number_rows, present
from estimation.survey.interpreter import Interpreter
from estimation.survey.joins import Selection, link
from estimation.survey.ledger import Ledger
from estimation.survey.loading import WHEN_COLUMNS
from estimation.survey.plan import Plan
from estimation.survey.roster import Roster
from estimation.survey.schema import as_list
from estimation.tables.dates import looks_like_date, parse_dates
from estimation.tables.table import fold

NOT_COVERED = codes.warning("not_covered", "Listed units with no catch rows were left out, and not taken for zeros.")
ZEROS_ASSUMED = codes.warning("zeros_assumed", "Units or passes with no catch rows were taken to have caught nothing.")
ZEROS_NOT_FILLED = codes.warning("zeros_not_filled", "A unit with no rows for a group is absent from it, not a zero.")

_MARGIN_DAYS = 30
_OF_VISITS = re.compile(r"year|yr|date|month|season|period|visit|survey|gear|method|site|stream|river|lake|region")


def uncovered_visits(plan: Plan, selection: Selection, roster: Roster, read: Interpreter) -> Bools:
    """The listed visits to leave out. Either way, a warning says what became of those with no rows."""
    ledger = read.ledger
    empty = ~roster.visit_has_rows
    _warn_of_unjoined(roster, ledger)
    _warn_of_unfilled(plan, selection, roster, ledger)
    if not empty.any():
        return empty
    choice = plan.document.get("units_without_catch")
    reason = "`units_without_catch` is skip" if choice == "skip" else None
    if choice is None:
        reason = _sign_of_longer_list(plan, selection, roster, read)
    if reason is None:
        return np.zeros(roster.visits, dtype=bool)
    message = (
        f"{empty.sum():,} listed unit(s) have no catch rows and were left out, because {reason}: "
        f"{roster.visit_names(np.flatnonzero(empty))}. If they caught nothing, set `units_without_catch` to zero."
    )
    ledger.warn(NOT_COVERED, message)
    return empty


def _sign_of_longer_list(plan: Plan, selection: Selection, roster: Roster, read: Interpreter) -> str | None:
    if selection.narrowed_by:
        return f"only the catch table says which units have the {selection.narrowed_by[0]} that `where` asks for"
    catch = selection.unfiltered.catch
    for frame in selection.unfiltered.lists:
        if not (shared := [name for name in roster.visit_keys if name in frame]):
            continue
        caught = match_counts(*link(read, frame, catch, shared)) > 0
        for column in frame.columns:
            if column in (*plan.keys, *as_list(plan.single("date"))) or fold(column) in WHEN_COLUMNS:
                days = _days(frame, column)
                covered = days[caught & ~np.isnan(days)]
                if (
                    len(covered)
                    and max(np.nanmax(days) - covered.max(), covered.min() - np.nanmin(days)) > _MARGIN_DAYS
                ):
                    return f"by its {column}, the {frame.name} table runs well beyond the period of the catch table"
    return None


def _days(frame: Frame, column: str) -> Floats:
    """A column of dates or years in days, and NaN for any other."""
    cells = frame.columns[column]
    if "year" in fold(column) or fold(column) == "yr":
        return 365.25 * cells.as_numbers.values[cells.codes]
    if "date" in fold(column) or any(map(looks_like_date, cells.texts[:3])):
        return cells.parse(parse_dates).values[cells.codes]
    return np.full(len(frame), np.nan)


def _warn_of_unjoined(roster: Roster, ledger: Ledger) -> None:
    units = roster.links.get("units")
    if units is not None and (spare := int((~present(units.rows, len(units.frame))).sum())):
        lacking = ", ".join(name for name in roster.visit_keys if name not in units.frame)
        message = (
            f"{spare:,} row(s) of units match no catch row. They were not taken for zeros, because the table has no "
            f"{lacking} to say which units they are. Add that, if they were fished and caught nothing."
        )
        ledger.warn(NOT_COVERED, message, table="units")


def _warn_of_unfilled(plan: Plan, selection: Selection, roster: Roster, ledger: Ledger) -> None:
    """A column of unknown meaning is taken to tell visits apart, which matters if the grid has holes."""
    if "zero_fill" in plan.document or plan.needs.index_count:
        return
    for column in selection.narrowed_by if selection.emptied else ():
        if column not in (*plan.keys, plan.occasion) and not _OF_VISITS.search(fold(column)):
            message = (
                f"Units and passes that have no rows with the {column} that `where` asks for were left out. "
                f"If {column} tells fish apart, as species does, list it in `zero_fill` to make them zeros."
            )
            ledger.warn(ZEROS_NOT_FILLED, message, column=column)
    for column in plan.by:
        known = column in selection.fish_columns or column in plan.roles["unit"] or _OF_VISITS.search(fold(column))
        if known or any(column in frame for frame in roster.frames.lists):
            continue
        others = [roster.numbers[name][: roster.visits] for name in roster.visit_keys if name != column]
        places = len(number_rows(others, roster.visits)[1])
        if places < roster.visits < places * len(np.unique(roster.numbers[column])):
            message = (
                f"A unit with no rows for some {column} is left out of that group. If {column} tells fish apart, as "
                f"species does, list it in `zero_fill` to make those units zeros; if not, set `zero_fill` without it."
            )
            ledger.warn(ZEROS_NOT_FILLED, message, column=column)
