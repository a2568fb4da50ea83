"""Every layout of the catch table as one list of entries: what a row says about an occasion."""

import re
from dataclasses import dataclass

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Floats, Ints
from estimation.survey import limits
from estimation.survey.indexing import number_rows
from estimation.survey.step1_analysis.reading_plan import ReadingPlan
from estimation.survey.step1_analysis.schema import as_list
from estimation.survey.step2_tables.column_reader import ColumnReader, parse_counts
from estimation.survey.step2_tables.fault_log import FaultLog
from estimation.survey.step2_tables.input_table import InputTable, ParsedColumn
from estimation.survey.step3_rows.joins import describe_row
from estimation.survey.step4_units.unit_index import UnitIndex
from estimation.survey.step5_catches.histories import read_histories
from estimation.survey.step5_catches.occasions import Occasions, read_occasions
from estimation.tables.limits import check
from estimation.tables.numbers import CellFault

DUPLICATE_ROW = codes.fault("duplicate_row", "A unit, or a unit and occasion, has two rows where it may have one.")
TOO_MANY_RECAPTURES = codes.fault(
    "too_many_recaptures", "There are more recaptures than marked fish, or than captures."
)

_ONE_COUNT = re.compile(r"[0-9]{1,3}(,[0-9]{3})+|[^0-9]*|[0-9]+")
_WIDE_GAP = re.compile(r"\s*[;|]\s*|\s*[,/]\s+|\s+[,/]?")
_NARROW_GAP = re.compile(r",|(?<=[0-9])[-/](?=[0-9])")
_MADE_A_DATE = re.compile(r"(19|20)[0-9]{2}-[01][0-9]-[0-3][0-9]|[0-9]{1,2}[-/][0-9]{1,2}[-/](19|20)[0-9]{2}")


@dataclass(frozen=True)
class Entries:
    """One entry for each row and occasion that the row speaks of, uncounted kinds of fish included."""

    occasions: Occasions
    row: Ints
    occasion: Ints
    count: Ints
    """0 where it is blank or faulty."""
    blank: Bools
    """The row says that the occasion was not made."""
    fish: Ints | None = None
    """For histories and summaries: by row, how many fish have the history, or how many were recaptured."""
    marked: Ints | None = None
    """For summaries, by row."""


def whole(values: Floats) -> Ints:
    """Counts with 0 for those that are unknown, whose faults are recorded elsewhere."""
    return np.where(np.isnan(values), 0, values).astype(np.int64)


def check_counted(log: FaultLog, index: UnitIndex, parsed: ParsedColumn, required: bool | Bools = True) -> None:
    """Check a catch column in the rows whose fish are counted."""
    rows = index.counted_rows
    log.check(parsed, rows, index.unit_of_row[rows], required if isinstance(required, bool) else required[rows])


def read_entries(plan: ReadingPlan, index: UnitIndex, reader: ColumnReader) -> Entries:
    if plan.layout == "summary":
        return _summary(plan, index, reader)
    if plan.row_per_occasion:
        return _by_occasion(plan, index, reader)
    if plan.layout == "wide":
        counts, blank = _wide(plan, index, reader)
        _refuse_duplicates(plan, index, reader)
        return _from_matrix(plan, index, reader, counts, blank)
    caught, blank, fish = read_histories(plan, index, reader)
    return _from_matrix(plan, index, reader, caught * fish[:, None], blank, fish=fish)


def _from_matrix(
    plan: ReadingPlan, index: UnitIndex, reader: ColumnReader, counts: Ints, blank: Bools, **more: Ints
) -> Entries:
    size, width = counts.shape
    occasions = Occasions.counted(width)
    if plan.occasion and index.tables.occasions is not None:
        occasions = read_occasions(plan.occasion, [index.tables.occasions], reader, False, fixed=width)
    row = np.repeat(np.arange(size), width)
    occasion = np.tile(np.arange(width), size)
    return Entries(occasions, row, occasion, counts.ravel(), blank.ravel(), **more)


def _occasion_of_rows(plan: ReadingPlan, index: UnitIndex, reader: ColumnReader) -> tuple[Occasions, Ints]:
    catch = index.tables.catch
    if plan.occasion is None:
        return Occasions.counted(1), np.zeros(len(catch), dtype=np.int64)
    tables = [table for table in (index.tables.occasions, catch) if table is not None]
    in_sequence = plan.layout == "fish" or (plan.layout == "long" and plan.needs.in_sequence)
    implied = in_sequence and len(tables) == 1 and plan.occasion not in plan.where
    occasions = read_occasions(plan.occasion, tables, reader, implied)
    check_counted(reader.log, index, occasions.cells["catch"])
    return occasions, occasions.of_rows["catch"]


def _by_occasion(plan: ReadingPlan, index: UnitIndex, reader: ColumnReader) -> Entries:
    catch = index.tables.catch
    occasions, occasion = _occasion_of_rows(plan, index, reader)
    counts = np.ones(len(catch), dtype=np.int64)
    blank = np.zeros(len(catch), dtype=bool)
    if "count" in plan.roles:
        cells = reader.counts(catch, plan.roles["count"])
        # A row that describes a fish shows that the pass was made, so its empty count cannot mean otherwise.
        check_counted(reader.log, index, cells, required=plan.layout == "fish")
        counts = whole(cells.values)
        blank = cells.missing & (plan.layout == "long")
    rows = np.flatnonzero(occasion >= 0)
    return Entries(occasions, rows, occasion[rows], counts[rows], blank[rows])


def _wide(plan: ReadingPlan, index: UnitIndex, reader: ColumnReader) -> tuple[Ints, Bools]:
    catch = index.tables.catch
    names = as_list(plan.roles["counts"])
    if len(names) == 1:
        return _packed(catch, names[0], index, reader)
    check("catch", len(catch) * len(names), limits.MAX_UNIT_OCCASIONS, "counts")
    columns = [reader.counts(catch, name) for name in names]
    for column in columns:
        check_counted(reader.log, index, column, required=False)
    return whole(np.column_stack([each.values for each in columns])), np.column_stack(
        [each.missing for each in columns]
    )


def _packed(catch: InputTable, column: str, index: UnitIndex, reader: ColumnReader) -> tuple[Ints, Bools]:
    """All passes in one cell, as in `34, 13, 9`."""
    cells = catch.columns[column]
    # A column of single counts may have thousands separators, which must not be taken for a list.
    single = all(_ONE_COUNT.fullmatch(text) for text in cells.texts) and any(text.isdigit() for text in cells.texts)
    lists = [[text] if single else _split_counts(text) for text in cells.texts]
    width = max(map(len, lists), default=1)
    check("catch", width, limits.MAX_OCCASIONS, "counts in one cell")
    check("catch", max(len(catch), len(lists)) * width, limits.MAX_UNIT_OCCASIONS, "counts")
    items = [item for parts in lists for item in (*parts, *[""] * (width - len(parts)))]
    parsed = parse_counts(items, cells.pieces[0][1])
    problems = {at // width: problem for at, problem in parsed.problems.items()}
    faulty = np.zeros(len(lists))
    faulty[list(problems)] = np.nan
    check_counted(reader.log, index, ParsedColumn(catch, column, faulty[cells.codes], problems))
    catch.read_as[column] = "count"
    values = parsed.values.reshape(len(lists), width)
    return whole(values)[cells.codes], (np.isnan(values) & (faulty == 0)[:, None])[cells.codes]


def _split_counts(text: str) -> list[str]:
    """A list that a spreadsheet has made into a date stays whole, and so is refused."""
    text = " ".join(text.strip("[]()").split())
    if _MADE_A_DATE.fullmatch(text):
        return [text]
    return (_WIDE_GAP if _WIDE_GAP.search(text) else _NARROW_GAP).split(text, limits.MAX_OCCASIONS)


def _summary(plan: ReadingPlan, index: UnitIndex, reader: ColumnReader) -> Entries:
    catch = index.tables.catch
    roles = plan.roles
    columns = [reader.counts(catch, roles[role]) for role in ("marked", "captured", "recaptured")]
    blank = columns[0].missing & columns[1].missing & columns[2].missing
    for column in columns:
        check_counted(reader.log, index, column, required=~blank)
    rows = index.counted_rows
    marks, captures, recaptures = (column.values[rows] for column in columns)

    def explain(at: int) -> CellFault:
        return TOO_MANY_RECAPTURES, (
            f"{recaptures[at]:.0f} fish were recaptured, but {marks[at]:.0f} were marked and {captures[at]:.0f} "
            f"captured. Check the row: {roles['captured']} counts all fish of the sample, marked or not."
        )

    excess = (recaptures > marks) | (recaptures > captures)
    reader.log.flag_where(excess, catch, roles["recaptured"], rows, index.unit_of_row[rows], explain)
    marked, captured, recaptured = (whole(column.values) for column in columns)
    if plan.occasion is None:
        _refuse_duplicates(plan, index, reader)
        counts = np.column_stack([marked, captured])
        blanks = np.column_stack([blank, blank])
        return _from_matrix(plan, index, reader, counts, blanks, fish=recaptured, marked=marked)
    occasions, occasion = _occasion_of_rows(plan, index, reader)
    _refuse_duplicates(plan, index, reader, occasion)
    known = np.flatnonzero(occasion >= 0)
    return Entries(occasions, known, occasion[known], captured[known], blank[known], recaptured, marked)


def _refuse_duplicates(plan: ReadingPlan, index: UnitIndex, reader: ColumnReader, occasion: Ints | None = None) -> None:
    """Rows of one unit may differ by size class, by net, or by a kind of fish that `where` pools."""
    catch = index.tables.catch
    rows = index.counted_rows
    parts = [*as_list(plan.single("size_class")), *as_list(plan.single("stop_net"))]
    parts += [name for name in plan.fish_columns if name in catch and name not in plan.by]
    columns = [index.unit_of_row, *reader.keys(catch, parts), *([] if occasion is None else [occasion])]
    numbers, first = number_rows([column[rows] for column in columns], len(rows))
    if len(first) == len(rows):
        return
    named = [*plan.keys, *parts, *([] if occasion is None else as_list(plan.occasion))]

    def explain(at: int) -> CellFault:
        return DUPLICATE_ROW, (
            f"This row and {catch.place(rows[first[numbers[at]]])} both have {describe_row(catch, named, rows[at])}. "
            "Delete one, or add the column that tells them apart to `columns.unit` or `by`."
        )

    repeated = first[numbers] != np.arange(len(rows))
    reader.log.flag_where(repeated, catch, plan.roles["unit"][0], rows, index.unit_of_row[rows], explain)
