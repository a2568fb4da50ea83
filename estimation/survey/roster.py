"""Which units there are, and which rows of each table belong to each.

A visit is a place and time that was fished. A kind is a set of fish that `by` analyses apart, such as a species. Each
kind has a unit for every visit, which is how a species that was not caught becomes a zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Ints, Texts
from estimation.problems import Fault
from estimation.survey import limits
from estimation.survey.frame import Frame, Frames
from estimation.survey.indexing import first_of, match_counts, matching_pairs, number_rows, number_together, present
from estimation.survey.interpreter import Interpreter
from estimation.survey.joins import Selection, unmatched
from estimation.survey.ledger import MISSING_VALUE, Explain, Ledger, listing
from estimation.survey.loading import UNKNOWN_COLUMN
from estimation.survey.plan import Plan
from estimation.tables.grid import EMPTY_TABLE
from estimation.tables.limits import check

TOTALS_ROW = codes.fault("totals_row", "A row inside the table is a total, which would count its fish twice.")

_TOTALS = ("total", "totals", "subtotal", "sub-total", "sub total", "grand total", "total:")


@dataclass(frozen=True)
class Link:
    """Pairs of a table's row and a visit that it describes."""

    frame: Frame
    rows: Ints
    visits: Ints


@dataclass(frozen=True)
class Roster:
    """The unit of kind k at visit v is numbered `k * visits + v`."""

    frames: Frames
    visits: int
    kinds: int
    numbers: Mapping[str, Ints]
    """Each unit's label in each key column, as its number in the column's vocabulary."""
    labels: Mapping[str, Texts]
    visit_keys: list[str]
    visit_of_row: Ints
    unit_of_row: Ints
    """For each catch row; -1 if its fish are not counted."""
    links: Mapping[str, Link]
    listed: bool
    """Whether a units or occasions table lists the visits, and so gives them their order."""
    trimmed: Bools
    """The visits that lost some of their rows to `where`."""

    @property
    def size(self) -> int:
        return self.visits * self.kinds

    @cached_property
    def own_rows(self) -> Ints:
        """The catch rows whose fish are counted."""
        return np.flatnonzero(self.unit_of_row >= 0)

    @cached_property
    def has_rows(self) -> Bools:
        return present(self.unit_of_row[self.own_rows], self.size)

    @cached_property
    def visit_has_rows(self) -> Bools:
        return present(self.visit_of_row, self.visits)

    def each_kind(self, by_visit: np.ndarray) -> np.ndarray:
        """An array by visit as one by unit."""
        return np.tile(by_visit, (self.kinds,) + (1,) * (by_visit.ndim - 1))

    def spread(self, visits: Ints) -> tuple[Ints, Ints]:
        """Every unit at each of these visits, and the position of its visit among them."""
        units = (visits + self.visits * np.arange(self.kinds)[:, None]).ravel()
        return units, np.tile(np.arange(len(visits)), self.kinds)

    def flag_visits(self, ledger: Ledger, bad: Bools, link: Link, column: str | None, explain: Explain) -> None:
        """Record a fault against every unit at the visits of the `bad` pairs. `explain` gets the row."""
        if bad.any():
            units, at = self.spread(link.visits[bad])
            rows = link.rows[bad][at]
            chosen = (lambda position: explain(int(rows[position]))) if callable(explain) else explain
            ledger.flag(link.frame, column, rows, units, chosen)

    def name(self, unit: int, columns: list[str] | None = None) -> str:
        return ", ".join(f"{column} {self.labels[column][unit]}" for column in columns or self.labels)

    def names(self, units: Ints) -> str:
        return listing(map(self.name, units), len(units))

    def visit_names(self, visits: Ints) -> str:
        return listing((self.name(visit, self.visit_keys) for visit in visits), len(visits))


def make_roster(plan: Plan, selection: Selection, read: Interpreter) -> Roster:
    frames = selection.frames
    ledger = read.ledger
    catch = frames.catch
    kind_keys = [name for name in plan.by if name in selection.fish_columns]
    visit_keys = [name for name in plan.keys if name not in kind_keys]
    lists = [frame for frame in frames.lists if all(name in frame for name in visit_keys)]
    tables = [*lists, catch]
    keys = [read.keys(frame, visit_keys) for frame in tables]
    for frame, columns in zip(tables, keys, strict=True):
        _check_keys(frame, visit_keys, columns, read)
    stacked = [np.concatenate(parts) for parts in zip(*keys, strict=True)]
    sizes = [len(frame) for frame in tables]
    visit, first = number_rows(stacked, sum(sizes))
    visit_of_row = visit[sum(sizes[:-1]) :]
    visits = len(first)

    kind_columns = read.keys(catch, kind_keys)
    counted = selection.wanted.copy()
    for column in kind_columns:
        counted &= column >= 0
    kind, first_row = number_rows([column[counted] for column in kind_columns], int(counted.sum()))
    kinds = len(first_row) if kind_keys else 1
    if not kinds * visits:
        ledger.refuse([Fault(EMPTY_TABLE, "No row has a value for every key and meets `where`.", "catch")])
        ledger.stop_if_refused()
    check("catch", kinds * visits, limits.MAX_UNITS, "units, counting each species at each visit")
    unit_of_row = np.full(len(catch), -1, dtype=np.int64)
    unit_of_row[counted] = kind * visits + visit_of_row[counted]

    of_visits = {name: column[first] for name, column in zip(visit_keys, stacked, strict=True)}
    numbers = {name: np.tile(column, kinds) for name, column in of_visits.items()}
    for name, column in zip(kind_keys, kind_columns, strict=True):
        numbers[name] = np.repeat(column[counted][first_row], visits)
    labels = {name: read.vocabulary(name).texts[numbers[name]] for name in plan.keys}
    links = {frame.name: _link(plan, frame, of_visits, visits, read) for frame in frames.lists}
    links["catch"] = Link(catch, np.arange(len(catch)), visit_of_row)
    trimmed = present(visit_of_row[selection.trimmed], visits)
    roster = Roster(
        frames, visits, kinds, numbers, labels, visit_keys, visit_of_row, unit_of_row, links, bool(lists), trimmed
    )

    for name, column in zip(kind_keys, kind_columns, strict=True):
        problem = MISSING_VALUE, "The cell is empty, so these fish belong to no group. Fill it in, or use `fill`."
        # A row that says only that a pass was made names no species, and has a count of zero.
        unnamed = selection.wanted & (column < 0)
        if unnamed.any() and plan.layout == "long":
            unnamed &= read.counts(catch, plan.roles["count"]).values != 0
        roster.flag_visits(ledger, unnamed, links["catch"], name, problem)
    _check_listed(roster, ledger)
    return roster


def _check_keys(frame: Frame, names: list[str], columns: list[Ints], read: Interpreter) -> None:
    rows = np.arange(len(frame))
    for name, column in zip(names, columns, strict=True):
        problem = MISSING_VALUE, "The cell is empty, so the row belongs to no unit. Fill it in, or delete the row."
        read.ledger.flag_where(column < 0, frame, name, rows, None, problem)
        refuse_totals(frame, name, column, read)


def refuse_totals(frame: Frame, name: str, column: Ints, read: Interpreter) -> None:
    """Flag the rows whose label in a key column says that they add up other rows."""
    if totals := read.vocabulary(name).among(_TOTALS):
        problem = TOTALS_ROW, "This row is a total of others. Delete it, or list the rows to keep in `where`."
        read.ledger.flag_where(np.isin(column, totals), frame, name, np.arange(len(frame)), None, problem)


def _link(plan: Plan, frame: Frame, of_visits: Mapping[str, Ints], visits: int, read: Interpreter) -> Link:
    shared = [name for name in of_visits if name in frame]
    if frame.name == "units" and not shared:
        message = (
            f"The table has none of the key columns ({', '.join(of_visits)}), so it cannot be joined to the catch."
        )
        read.ledger.refuse([Fault(UNKNOWN_COLUMN, message, frame.name, None, plan.roles["unit"][0])])
        read.ledger.stop_if_refused()
    if not shared and len(frame) > len(np.unique(read.keys(frame, [plan.roles["occasion"]])[0])):
        message = f"The table repeats its occasions, but has none of the key columns ({', '.join(of_visits)})."
        read.ledger.refuse([Fault(UNKNOWN_COLUMN, message, frame.name, None, plan.roles["unit"][0])])
        read.ledger.stop_if_refused()
    ours, theirs = number_together(
        [[of_visits[name] for name in shared], read.keys(frame, shared)], [visits, len(frame)]
    )
    check(frame.name, int(match_counts(ours, theirs).sum()), limits.MAX_UNIT_OCCASIONS, "pairs of a unit and a row")
    visit, rows = matching_pairs(ours, theirs)
    return Link(frame, rows, visit)


def _check_listed(roster: Roster, ledger: Ledger) -> None:
    """Flag the first row of each visit that a list should have and lacks."""
    for name, parent in (("catch", "units"), ("catch", "occasions"), ("occasions", "units")):
        if name in roster.links and parent in roster.links:
            link = roster.links[name]
            other = roster.links[parent]
            lost = ~present(other.visits, roster.visits)
            if name != "catch":
                lost &= ~roster.visit_has_rows
            bad = lost[link.visits] & (first_of(link.visits, roster.visits)[link.visits] == np.arange(len(link.rows)))
            shared = [key for key in roster.visit_keys if key in link.frame and key in other.frame]
            explain = partial(unmatched, link.frame, other.frame, shared)
            roster.flag_visits(ledger, bad, link, shared[0] if shared else None, explain)
