"""Giving each row the keys that it reaches only through another table, and keeping the rows that `where` asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Ints
from estimation.documents import analysis_fault
from estimation.problems import Fault, suggestion
from estimation.survey.frame import Cells, Frame, Frames
from estimation.survey.indexing import first_of, match_counts, number_rows, number_together, present
from estimation.survey.interpreter import Interpreter
from estimation.survey.ledger import MISSING_VALUE, listing
from estimation.survey.loading import UNKNOWN_COLUMN
from estimation.survey.plan import Plan
from estimation.survey.schema import as_list, options_of
from estimation.tables.cells import cell_text
from estimation.tables.grid import EMPTY_TABLE
from estimation.tables.numbers import Problem
from estimation.tables.table import quote, trim

UNMATCHED_KEY = codes.fault("unmatched_key", "A row's keys are not in the table that should list them.")
AMBIGUOUS_JOIN = codes.fault("ambiguous_join", "The key that a table joins through leads to more than one unit.")
VALUE_NOT_FOUND = codes.warning("value_not_found", "A value that `where` lists is in no row.")


@dataclass(frozen=True)
class Selection:
    """The tables with their keys complete, less the visits and occasions that `where` drops."""

    frames: Frames
    unfiltered: Frames
    wanted: Bools
    """The catch rows to count. The others are fish of another kind, which still show what was fished."""
    fish_columns: list[str]
    narrowed_by: list[str]
    """Columns of `where` that the lists lack, so that a listed unit with no catch cannot be shown to qualify."""
    trimmed: Bools
    """The catch rows of visits that lost other rows to `where`, whose missing passes may not be zeros."""
    emptied: bool
    """Whether `where` took every catch row of some visit or occasion."""


def describe_row(frame: Frame, columns: Sequence[str], row: int) -> str:
    """A row's keys, for a message."""
    return ", ".join(f"{column} {quote(frame.text(column, row))}" for column in columns)


def unmatched(frame: Frame, other: Frame, columns: Sequence[str], row: int) -> Problem:
    """The fault of a row whose keys the other table lacks, with how that table spells such keys."""
    example = f" Its keys look like: {describe_row(other, columns, 0)}." if len(other) else ""
    return UNMATCHED_KEY, (
        f"The {other.name} table has no row with {describe_row(frame, columns, row)}.{example} "
        "Add the row, or spell the keys alike (for dates, see `date_order`)."
    )


def link(read: Interpreter, left: Frame, right: Frame, columns: Sequence[str]) -> list[Ints]:
    """Numbers for the rows of two tables, equal where these columns are."""
    theirs = read.keys(right, columns)
    return number_together([read.keys(left, columns), theirs], [len(left), len(right)])


def shared_keys(plan: Plan, left: Frame, right: Frame) -> list[str]:
    """The key columns that two tables both have. The units table has no occasions."""
    occasion = [] if "units" in (left.name, right.name) else as_list(plan.occasion)
    return [column for column in (*plan.keys, *occasion) if column in left and column in right]


def select(plan: Plan, frames: Frames, read: Interpreter) -> Selection:
    """Join and filter. A row dropped from one table takes with it the rows of the others that only it matched."""
    fish = [name for name in plan.fish_columns if not any(name in frame for frame in frames.lists)]
    of_visits = [name for name in plan.where if name not in fish]
    _check_values(plan, frames, read)
    tables = {frame.name: frame for frame in frames}
    kept = {frame.name: _matches(plan, frame, of_visits, read) for frame in frames}
    for name, parents in (("occasions", ["units"]), ("catch", ["occasions", "units"])):
        if name in tables:
            tables[name], kept[name] = _completed(plan, tables, kept, name, parents, read)
    read.ledger.stop_if_refused()

    pairs = [("catch", "occasions"), ("catch", "units"), ("occasions", "units")] if of_visits else []
    pairs = [pair for pair in pairs if set(pair) <= set(tables)]
    for name, other in [*pairs, *(pair[::-1] for pair in reversed(pairs))]:
        if not kept[other].all() and (columns := shared_keys(plan, tables[name], tables[other])):
            ours, theirs = link(read, tables[name], tables[other], columns)
            kept[name] &= (match_counts(ours, theirs[kept[other]]) > 0) | (match_counts(ours, theirs) == 0)

    chosen = Frames(**{name: frame.keep(kept[name]) for name, frame in tables.items()})
    if len(frames.catch) and not len(chosen.catch):
        read.ledger.refuse([Fault(EMPTY_TABLE, "No row meets all the conditions of `where`.", "catch")])
    read.ledger.stop_if_refused()
    wanted = _matches(plan, chosen.catch, [name for name in plan.where if name in fish], read)
    narrowed = [
        name
        for name in of_visits
        if not any(name in frame for frame in chosen.lists) and not _matches(plan, frames.catch, [name], read).all()
    ]
    trimmed, emptied = _losses(plan, tables["catch"], kept["catch"], fish, read)
    return Selection(chosen, Frames(**tables), wanted, fish, narrowed, trimmed, emptied)


def _losses(plan: Plan, catch: Frame, keep: Bools, fish: list[str], read: Interpreter) -> tuple[Bools, bool]:
    if keep.all():
        return ~keep, False
    visit, _ = number_rows(read.keys(catch, [name for name in plan.keys if name not in fish]), len(catch))
    occasion = read.keys(catch, [name for name in as_list(plan.occasion) if name in catch])
    cell, cells = number_rows([visit, *occasion], len(catch))
    return present(visit[~keep], len(catch))[visit[keep]], not present(cell[keep], len(cells)).all()


def _allowed(plan: Plan, column: str, read: Interpreter) -> dict[str, int | None]:
    texts = (trim(cell_text(value)) for value in plan.where[column])
    return {text: read.vocabulary(column).find(text) for text in texts}


def _check_values(plan: Plan, frames: Frames, read: Interpreter) -> None:
    for column in plan.where:
        for frame in frames:
            read.keys(frame, [column] if column in frame else [])
        allowed = _allowed(plan, column, read)
        absent = [text for text, number in allowed.items() if number is None]
        if absent:
            advice = suggestion(absent[0], read.vocabulary(column).labels[:2000])
            message = f"No row has {column} {listing(map(quote, absent), len(absent))}. {advice}"
            if len(absent) == len(allowed):
                read.ledger.refuse([analysis_fault(f"where.{column}", message)])
            else:
                read.ledger.warn(VALUE_NOT_FOUND, message, column=column)
    read.ledger.stop_if_refused()


def _matches(plan: Plan, frame: Frame, columns: Sequence[str], read: Interpreter) -> Bools:
    keep = np.ones(len(frame), dtype=bool)
    for column in (column for column in columns if column in frame):
        allowed = [number for number in _allowed(plan, column, read).values() if number is not None]
        keep &= np.isin(read.vocabulary(column).of_rows(frame), allowed)
    return keep


def _completed(
    plan: Plan, tables: dict[str, Frame], kept: dict[str, Bools], name: str, parents: list[str], read: Interpreter
) -> tuple[Frame, Bools]:
    """A table with the key columns that its parents can give it, and which of its rows are still kept."""
    frame = tables[name]
    keep = kept[name]
    needed = [*plan.keys, *as_list(plan.occasion if name == "catch" and plan.row_per_occasion else None)]
    through = options_of(plan.document, name).get("through")
    others = [tables[parent] for parent in parents if parent in tables]
    if through and not any(all(column in other for column in through) for other in others):
        message = f"No {' or '.join(parents)} table has all of these columns."
        read.ledger.refuse([analysis_fault(f"tables.{name}.through", message, UNKNOWN_COLUMN)])
        return frame, keep
    for other in others:
        lacking = [column for column in needed if column not in frame and column in other]
        on = through if through and all(column in other for column in through) else shared_keys(plan, frame, other)
        if lacking and on and on != [plan.occasion]:
            frame, keep = _fetch(frame, keep, other, kept[other.name], on, lacking, read)
    for column in needed if name == "catch" else ():
        if column not in frame:
            message = (
                f"The table has no column {quote(column)}. If it reaches one through a key of another table, name "
                f'that key: "tables": {{"catch": {{"through": ["..."]}}}}.'
            )
            read.ledger.refuse([Fault(UNKNOWN_COLUMN, message, name, None, column)])
    return frame, keep


def _fetch(
    frame: Frame, keep: Bools, other: Frame, other_keep: Bools, on: list[str], columns: list[str], read: Interpreter
) -> tuple[Frame, Bools]:
    ours, theirs = link(read, frame, other, on)
    rows = np.arange(len(frame))
    size = len(frame) + len(other)
    for column, labels in zip(on, read.keys(frame, on), strict=True):
        problem = MISSING_VALUE, f"The cell is empty, so the row cannot be found in {other.name}. Fill it in."
        read.ledger.flag_where(keep & (labels < 0), frame, column, rows, None, problem)
    lost = keep & ~present(theirs, size)[ours]
    read.ledger.flag_where(lost, frame, on[0], rows, None, lambda row: unmatched(frame, other, on, row))

    candidates = np.flatnonzero(other_keep)
    source = np.append(candidates, -1)[first_of(theirs[candidates], size)]
    used = present(ours[keep], size)[theirs] & other_keep
    for column, labels in zip(columns, read.keys(other, columns), strict=True):

        def explain(row: int, column: str = column) -> Problem:
            return AMBIGUOUS_JOIN, (
                f"This row and {other.place(source[theirs[row]])} both have {describe_row(other, on, row)}, but differ "
                f"in {column}, which {frame.name} lacks. Add that column there, or join `through` a unique key."
            )

        differs = used & (labels != labels[source[theirs]])
        read.ledger.flag_where(differs, other, column, np.arange(len(other)), None, explain)

    fetched = {}
    for column in columns:
        cells = other.columns[column]
        pieces = (*cells.pieces, ([""], cells.pieces[0][1]))
        fetched[column] = Cells(np.append(cells.codes, len(cells.texts))[source[ours]], pieces)
    return replace(frame, columns={**frame.columns, **fetched}), keep & (source[ours] >= 0)
