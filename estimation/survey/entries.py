"""Every layout of the catch table as one list of entries: what a row says about an occasion."""

import re
from dataclasses import dataclass

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Floats, Ints
from estimation.survey import limits
from estimation.survey.frame import Frame, Values
from estimation.survey.histories import read_histories
from estimation.survey.indexing import number_rows
from estimation.survey.interpreter import Interpreter, parse_counts
from estimation.survey.joins import describe_row
from estimation.survey.ledger import Ledger
from estimation.survey.occasions import Occasions, read_occasions
from estimation.survey.plan import Plan
from estimation.survey.roster import Roster
from estimation.survey.schema import as_list
from estimation.tables.limits import check
from estimation.tables.numbers import Problem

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


def check_own(ledger: Ledger, roster: Roster, read: Values, required: bool | Bools = True) -> None:
    """Check a catch column in the rows whose fish are counted."""
    rows = roster.own_rows
    ledger.check(read, rows, roster.unit_of_row[rows], required if isinstance(required, bool) else required[rows])


def read_entries(plan: Plan, roster: Roster, read: Interpreter) -> Entries:
    if plan.layout == "summary":
        return _summary(plan, roster, read)
    if plan.row_per_occasion:
        return _by_occasion(plan, roster, read)
    if plan.layout == "wide":
        counts, blank = _wide(plan, roster, read)
        _refuse_duplicates(plan, roster, read)
        return _from_matrix(plan, roster, read, counts, blank)
    caught, blank, fish = read_histories(plan, roster, read)
    return _from_matrix(plan, roster, read, caught * fish[:, None], blank, fish=fish)


def _from_matrix(plan: Plan, roster: Roster, read: Interpreter, counts: Ints, blank: Bools, **more: Ints) -> Entries:
    size, width = counts.shape
    occasions = Occasions.counted(width)
    if plan.occasion and roster.frames.occasions is not None:
        occasions = read_occasions(plan.occasion, [roster.frames.occasions], read, False, fixed=width)
    row = np.repeat(np.arange(size), width)
    occasion = np.tile(np.arange(width), size)
    return Entries(occasions, row, occasion, counts.ravel(), blank.ravel(), **more)


def _occasion_of_rows(plan: Plan, roster: Roster, read: Interpreter) -> tuple[Occasions, Ints]:
    catch = roster.frames.catch
    if plan.occasion is None:
        return Occasions.counted(1), np.zeros(len(catch), dtype=np.int64)
    frames = [frame for frame in (roster.frames.occasions, catch) if frame is not None]
    in_sequence = plan.layout == "fish" or (plan.layout == "long" and plan.needs.in_sequence)
    implied = in_sequence and len(frames) == 1 and plan.occasion not in plan.where
    occasions = read_occasions(plan.occasion, frames, read, implied)
    check_own(read.ledger, roster, occasions.cells["catch"])
    return occasions, occasions.of_rows["catch"]


def _by_occasion(plan: Plan, roster: Roster, read: Interpreter) -> Entries:
    catch = roster.frames.catch
    occasions, occasion = _occasion_of_rows(plan, roster, read)
    counts = np.ones(len(catch), dtype=np.int64)
    blank = np.zeros(len(catch), dtype=bool)
    if "count" in plan.roles:
        cells = read.counts(catch, plan.roles["count"])
        # A row that describes a fish shows that the pass was made, so its empty count cannot mean otherwise.
        check_own(read.ledger, roster, cells, required=plan.layout == "fish")
        counts = whole(cells.values)
        blank = cells.missing & (plan.layout == "long")
    rows = np.flatnonzero(occasion >= 0)
    return Entries(occasions, rows, occasion[rows], counts[rows], blank[rows])


def _wide(plan: Plan, roster: Roster, read: Interpreter) -> tuple[Ints, Bools]:
    catch = roster.frames.catch
    names = as_list(plan.roles["counts"])
    if len(names) == 1:
        return _packed(catch, names[0], roster, read)
    check("catch", len(catch) * len(names), limits.MAX_UNIT_OCCASIONS, "counts")
    columns = [read.counts(catch, name) for name in names]
    for column in columns:
        check_own(read.ledger, roster, column, required=False)
    return whole(np.column_stack([each.values for each in columns])), np.column_stack(
        [each.missing for each in columns]
    )


def _packed(catch: Frame, column: str, roster: Roster, read: Interpreter) -> tuple[Ints, Bools]:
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
    check_own(read.ledger, roster, Values(catch, column, faulty[cells.codes], problems))
    catch.read_as[column] = "count"
    values = parsed.values.reshape(len(lists), width)
    return whole(values)[cells.codes], (np.isnan(values) & (faulty == 0)[:, None])[cells.codes]


def _split_counts(text: str) -> list[str]:
    """A list that a spreadsheet has made into a date stays whole, and so is refused."""
    text = " ".join(text.strip("[]()").split())
    if _MADE_A_DATE.fullmatch(text):
        return [text]
    return (_WIDE_GAP if _WIDE_GAP.search(text) else _NARROW_GAP).split(text, limits.MAX_OCCASIONS)


def _summary(plan: Plan, roster: Roster, read: Interpreter) -> Entries:
    catch = roster.frames.catch
    roles = plan.roles
    columns = [read.counts(catch, roles[role]) for role in ("marked", "captured", "recaptured")]
    blank = columns[0].missing & columns[1].missing & columns[2].missing
    for column in columns:
        check_own(read.ledger, roster, column, required=~blank)
    rows = roster.own_rows
    marks, captures, recaptures = (column.values[rows] for column in columns)

    def explain(at: int) -> Problem:
        return TOO_MANY_RECAPTURES, (
            f"{recaptures[at]:.0f} fish were recaptured, but {marks[at]:.0f} were marked and {captures[at]:.0f} "
            f"captured. Check the row: {roles['captured']} counts all fish of the sample, marked or not."
        )

    excess = (recaptures > marks) | (recaptures > captures)
    read.ledger.flag_where(excess, catch, roles["recaptured"], rows, roster.unit_of_row[rows], explain)
    marked, captured, recaptured = (whole(column.values) for column in columns)
    if plan.occasion is None:
        _refuse_duplicates(plan, roster, read)
        counts = np.column_stack([marked, captured])
        blanks = np.column_stack([blank, blank])
        return _from_matrix(plan, roster, read, counts, blanks, fish=recaptured, marked=marked)
    occasions, occasion = _occasion_of_rows(plan, roster, read)
    _refuse_duplicates(plan, roster, read, occasion)
    known = np.flatnonzero(occasion >= 0)
    return Entries(occasions, known, occasion[known], captured[known], blank[known], recaptured, marked)


def _refuse_duplicates(plan: Plan, roster: Roster, read: Interpreter, occasion: Ints | None = None) -> None:
    """Rows of one unit may differ by size class, by net, or by a kind of fish that `where` pools."""
    catch = roster.frames.catch
    rows = roster.own_rows
    parts = [*as_list(plan.single("size_class")), *as_list(plan.single("stop_net"))]
    parts += [name for name in plan.fish_columns if name in catch and name not in plan.by]
    columns = [roster.unit_of_row, *read.keys(catch, parts), *([] if occasion is None else [occasion])]
    numbers, first = number_rows([column[rows] for column in columns], len(rows))
    if len(first) == len(rows):
        return
    named = [*plan.keys, *parts, *([] if occasion is None else as_list(plan.occasion))]

    def explain(at: int) -> Problem:
        return DUPLICATE_ROW, (
            f"This row and {catch.place(rows[first[numbers[at]]])} both have {describe_row(catch, named, rows[at])}. "
            "Delete one, or add the column that tells them apart to `columns.unit` or `by`."
        )

    repeated = first[numbers] != np.arange(len(rows))
    read.ledger.flag_where(repeated, catch, plan.roles["unit"][0], rows, roster.unit_of_row[rows], explain)
