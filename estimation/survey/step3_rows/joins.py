"""Giving each row the keys that it reaches only through another table, and keeping the rows that `where` asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Ints
from estimation.documents import analysis_fault
from estimation.problems import Fault, suggestion
from estimation.survey.indexing import first_of, match_counts, number_rows, number_together, present
from estimation.survey.step1_analysis.reading_plan import ReadingPlan
from estimation.survey.step1_analysis.schema import as_list, options_of
from estimation.survey.step2_tables.column_reader import ColumnReader
from estimation.survey.step2_tables.fault_log import MISSING_VALUE, listing
from estimation.survey.step2_tables.input_table import InputColumn, InputTable, SamplingTables
from estimation.survey.step2_tables.loading import UNKNOWN_COLUMN
from estimation.tables.cells import cell_text
from estimation.tables.numbers import CellFault
from estimation.tables.table import quote, trim
from estimation.tables.text_rows import EMPTY_TABLE

UNMATCHED_KEY = codes.fault("unmatched_key", "A row's keys are not in the table that should list them.")
AMBIGUOUS_JOIN = codes.fault("ambiguous_join", "The key that a table joins through leads to more than one unit.")
VALUE_NOT_FOUND = codes.warning("value_not_found", "A value that `where` lists is in no row.")


@dataclass(frozen=True)
class FilteredTables:
    """The tables with their keys complete, less the visits and occasions that `where` drops."""

    tables: SamplingTables
    unfiltered: SamplingTables
    wanted: Bools
    """The catch rows to count. The others are fish of another kind, which still show what was fished."""
    fish_columns: list[str]
    narrowed_by: list[str]
    """Columns of `where` that the lists lack, so that a listed unit with no catch cannot be shown to qualify."""
    trimmed: Bools
    """The catch rows of visits that lost other rows to `where`, whose missing passes may not be zeros."""
    emptied: bool
    """Whether `where` took every catch row of some visit or occasion."""


def describe_row(table: InputTable, columns: Sequence[str], row: int) -> str:
    """A row's keys, for a message."""
    return ", ".join(f"{column} {quote(table.text(column, row))}" for column in columns)


def unmatched(table: InputTable, other: InputTable, columns: Sequence[str], row: int) -> CellFault:
    """The fault of a row whose keys the other table lacks, with how that table spells such keys."""
    example = f" Its keys look like: {describe_row(other, columns, 0)}." if len(other) else ""
    return UNMATCHED_KEY, (
        f"The {other.name} table has no row with {describe_row(table, columns, row)}.{example} "
        "Add the row, or spell the keys alike (for dates, see `date_order`)."
    )


def link(reader: ColumnReader, left: InputTable, right: InputTable, columns: Sequence[str]) -> list[Ints]:
    """Numbers for the rows of two tables, equal where these columns are."""
    theirs = reader.keys(right, columns)
    return number_together([reader.keys(left, columns), theirs], [len(left), len(right)])


def shared_keys(plan: ReadingPlan, left: InputTable, right: InputTable) -> list[str]:
    """The key columns that two tables both have. The units table has no occasions."""
    occasion = [] if "units" in (left.name, right.name) else as_list(plan.occasion)
    return [column for column in (*plan.keys, *occasion) if column in left and column in right]


def join_and_filter(plan: ReadingPlan, tables: SamplingTables, reader: ColumnReader) -> FilteredTables:
    """Join and filter. A row dropped from one table takes with it the rows of the others that only it matched."""
    fish = [name for name in plan.fish_columns if not any(name in table for table in tables.lists)]
    of_visits = [name for name in plan.where if name not in fish]
    _check_values(plan, tables, reader)
    by_name = {table.name: table for table in tables}
    kept = {table.name: _matches(plan, table, of_visits, reader) for table in tables}
    for name, parents in (("occasions", ["units"]), ("catch", ["occasions", "units"])):
        if name in by_name:
            by_name[name], kept[name] = _completed(plan, by_name, kept, name, parents, reader)
    reader.log.stop_if_refused()

    pairs = [("catch", "occasions"), ("catch", "units"), ("occasions", "units")] if of_visits else []
    pairs = [pair for pair in pairs if set(pair) <= set(by_name)]
    for name, other in [*pairs, *(pair[::-1] for pair in reversed(pairs))]:
        if not kept[other].all() and (columns := shared_keys(plan, by_name[name], by_name[other])):
            ours, theirs = link(reader, by_name[name], by_name[other], columns)
            kept[name] &= (match_counts(ours, theirs[kept[other]]) > 0) | (match_counts(ours, theirs) == 0)

    chosen = SamplingTables(**{name: table.keep(kept[name]) for name, table in by_name.items()})
    if len(tables.catch) and not len(chosen.catch):
        reader.log.refuse([Fault(EMPTY_TABLE, "No row meets all the conditions of `where`.", "catch")])
    reader.log.stop_if_refused()
    wanted = _matches(plan, chosen.catch, [name for name in plan.where if name in fish], reader)
    narrowed = [
        name
        for name in of_visits
        if not any(name in table for table in chosen.lists) and not _matches(plan, tables.catch, [name], reader).all()
    ]
    trimmed, emptied = _losses(plan, by_name["catch"], kept["catch"], fish, reader)
    return FilteredTables(chosen, SamplingTables(**by_name), wanted, fish, narrowed, trimmed, emptied)


def _losses(
    plan: ReadingPlan, catch: InputTable, keep: Bools, fish: list[str], reader: ColumnReader
) -> tuple[Bools, bool]:
    if keep.all():
        return ~keep, False
    visit, _ = number_rows(reader.keys(catch, [name for name in plan.keys if name not in fish]), len(catch))
    occasion = reader.keys(catch, [name for name in as_list(plan.occasion) if name in catch])
    cell, cells = number_rows([visit, *occasion], len(catch))
    lost_rows = present(visit[~keep], len(catch))
    kept_rows = present(cell[keep], len(cells))
    return lost_rows[visit[keep]], not kept_rows.all()


def _allowed(plan: ReadingPlan, column: str, reader: ColumnReader) -> dict[str, int | None]:
    texts = (trim(cell_text(value)) for value in plan.where[column])
    return {text: reader.vocabulary(column).find(text) for text in texts}


def _check_values(plan: ReadingPlan, tables: SamplingTables, reader: ColumnReader) -> None:
    for column in plan.where:
        for table in tables:
            reader.keys(table, [column] if column in table else [])
        allowed = _allowed(plan, column, reader)
        absent = [text for text, number in allowed.items() if number is None]
        if absent:
            advice = suggestion(absent[0], reader.vocabulary(column).labels[:2000])
            message = f"No row has {column} {listing(map(quote, absent), len(absent))}. {advice}"
            if len(absent) == len(allowed):
                reader.log.refuse([analysis_fault(f"where.{column}", message)])
            else:
                reader.log.warn(VALUE_NOT_FOUND, message, column=column)
    reader.log.stop_if_refused()


def _matches(plan: ReadingPlan, table: InputTable, columns: Sequence[str], reader: ColumnReader) -> Bools:
    keep = np.ones(len(table), dtype=bool)
    for column in (column for column in columns if column in table):
        allowed = [number for number in _allowed(plan, column, reader).values() if number is not None]
        keep &= np.isin(reader.vocabulary(column).of_rows(table), allowed)
    return keep


def _completed(
    plan: ReadingPlan,
    by_name: dict[str, InputTable],
    kept: dict[str, Bools],
    name: str,
    parents: list[str],
    reader: ColumnReader,
) -> tuple[InputTable, Bools]:
    """A table with the key columns that its parents can give it, and which of its rows are still kept."""
    table = by_name[name]
    keep = kept[name]
    needed = [*plan.keys, *as_list(plan.occasion if name == "catch" and plan.row_per_occasion else None)]
    through = options_of(plan.document, name).get("through")
    others = [by_name[parent] for parent in parents if parent in by_name]
    if through and not any(all(column in other for column in through) for other in others):
        message = f"No {' or '.join(parents)} table has all of these columns."
        reader.log.refuse([analysis_fault(f"by_name.{name}.through", message, UNKNOWN_COLUMN)])
        return table, keep
    for other in others:
        lacking = [column for column in needed if column not in table and column in other]
        on = through if through and all(column in other for column in through) else shared_keys(plan, table, other)
        if lacking and on and on != [plan.occasion]:
            table, keep = _fetch(table, keep, other, kept[other.name], on, lacking, reader)
    for column in needed if name == "catch" else ():
        if column not in table:
            message = (
                f"The table has no column {quote(column)}. If it reaches one through a key of another table, name "
                f'that key: "tables": {{"catch": {{"through": ["..."]}}}}.'
            )
            reader.log.refuse([Fault(UNKNOWN_COLUMN, message, name, None, column)])
    return table, keep


def _fetch(
    table: InputTable,
    keep: Bools,
    other: InputTable,
    other_keep: Bools,
    on: list[str],
    columns: list[str],
    reader: ColumnReader,
) -> tuple[InputTable, Bools]:
    ours, theirs = link(reader, table, other, on)
    rows = np.arange(len(table))
    size = len(table) + len(other)
    for column, labels in zip(on, reader.keys(table, on), strict=True):
        problem = MISSING_VALUE, f"The cell is empty, so the row cannot be found in {other.name}. Fill it in."
        reader.log.flag_where(keep & (labels < 0), table, column, rows, None, problem)
    lost = keep & ~present(theirs, size)[ours]
    reader.log.flag_where(lost, table, on[0], rows, None, lambda row: unmatched(table, other, on, row))

    candidates = np.flatnonzero(other_keep)
    source = np.append(candidates, -1)[first_of(theirs[candidates], size)]
    used = present(ours[keep], size)[theirs] & other_keep
    for column, labels in zip(columns, reader.keys(other, columns), strict=True):

        def explain(row: int, column: str = column) -> CellFault:
            return AMBIGUOUS_JOIN, (
                f"This row and {other.place(source[theirs[row]])} both have {describe_row(other, on, row)}, but differ "
                f"in {column}, which {table.name} lacks. Add that column there, or join `through` a unique key."
            )

        differs = used & (labels != labels[source[theirs]])
        reader.log.flag_where(differs, other, column, np.arange(len(other)), None, explain)

    fetched = {}
    for column in columns:
        cells = other.columns[column]
        pieces = (*cells.pieces, ([""], cells.pieces[0][1]))
        fetched[column] = InputColumn(np.append(cells.codes, len(cells.texts))[source[ours]], pieces)
    return replace(table, columns={**table.columns, **fetched}), keep & (source[ours] >= 0)
