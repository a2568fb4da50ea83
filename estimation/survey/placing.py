"""Placing a column's values on the units or the occasions that they describe, whichever table holds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Floats, Ints
from estimation.documents import analysis_fault
from estimation.problems import Fault
from estimation.survey.entries import Entries
from estimation.survey.frame import Frame, Values
from estimation.survey.grid import Grid
from estimation.survey.indexing import any_in_row, present, settle
from estimation.survey.ledger import MISSING_VALUE, Ledger
from estimation.survey.roster import Roster
from estimation.tables.numbers import Problem
from estimation.tables.table import quote

CONFLICTING_VALUES = codes.fault("conflicting_values", "Rows of one unit or occasion disagree about its value.")
COLUMN_IN_TWO_TABLES = codes.warning("column_in_two_tables", "Two tables give a column different values; one was used.")


@dataclass(frozen=True)
class _Pairs:
    """Rows of one table, each with a unit that it speaks for, and an occasion if it speaks of one."""

    rows: Ints
    units: Ints
    occasions: Ints | None = None


@dataclass(frozen=True)
class Placer:
    """Values are checked only where they are used: a pass not made needs no effort."""

    roster: Roster
    entries: Entries
    grid: Grid
    sampled: Bools
    """The units that have an occasion made, or an index count."""
    row_per_occasion: bool
    ledger: Ledger

    def holder(self, column: str, per_unit: bool = False) -> Frame:
        """The table to take a column from: the one made for its scope, if several have it."""
        frames = self.roster.frames
        order = (frames.units, frames.occasions) if per_unit else (frames.occasions, frames.units)
        return next(frame for frame in (*order, frames.catch) if frame is not None and column in frame)

    def varies_in_occasion(self, read: Values) -> bool:
        """Whether a catch column differs between the fish of one occasion."""
        if not self.row_per_occasion:
            return self.varies_in_unit(read)
        return bool(settle(self.grid.cell, read.values[self.grid.row], self.grid.made.size)[1].any())

    def varies_in_unit(self, read: Values) -> bool:
        return bool(settle(self.grid.unit, read.values[self.grid.row], self.roster.size)[1].any())

    def varies_by_occasion(self, read: Values) -> bool:
        """Whether a catch column has to be placed on occasions. Other species' rows count as evidence."""
        if not self.row_per_occasion:
            return False
        if self.varies_in_unit(read):
            return True
        rows, visits, cells = self._witnesses
        values = read.values[rows]
        size = self.roster.visits
        return bool(
            settle(visits, values, size)[1].any() and not settle(cells, values, size * self.grid.width)[1].any()
        )

    def on_units(self, read: Values) -> Floats:
        """One value for each unit."""
        pairs = self._pairs(read.frame)
        placed = self._settled(read, pairs, pairs.units, self.roster.size, "unit")
        wanting = self.sampled & ~present(pairs.units, self.roster.size)
        if read.frame.name == "catch" and wanting.any():
            rows, visits, _ = self._witnesses
            placed[wanting] = self.roster.each_kind(_agreed(visits, read.values[rows], self.roster.visits))[wanting]
            self._refuse_unknown(read, wanting & np.isnan(placed), "this unit", "units")
        return placed

    def on_occasions(self, read: Values) -> Floats:
        """One value for each occasion made, and NaN for the others."""
        grid = self.grid
        pairs = self._pairs(read.frame)
        if pairs.occasions is None:
            return np.where(grid.made, self.on_units(read)[:, None], np.nan)
        cells = pairs.units * grid.width + pairs.occasions
        placed = self._settled(read, pairs, cells, grid.made.size, "occasion").reshape(grid.made.shape)
        wanting = grid.made & ~present(cells, grid.made.size).reshape(grid.made.shape)
        if read.frame.name == "catch" and wanting.any():
            rows, _, shared = self._witnesses
            agreed = _agreed(shared, read.values[rows], self.roster.visits * grid.width).reshape(-1, grid.width)
            placed[wanting] = self.roster.each_kind(agreed)[wanting]
            self._refuse_unknown(read, any_in_row(wanting & np.isnan(placed)), "an occasion", "occasions")
        return placed

    def across(self, columns: Sequence[Values], field: str, required: bool = True) -> Floats:
        """One value for each occasion made, from a catch column for each occasion."""
        grid = self.grid
        roster = self.roster
        placed = np.full(grid.made.shape, np.nan)
        if len(columns) < grid.width and grid.made[:, len(columns) :].any():
            self.ledger.refuse([analysis_fault(field, f"List one column for each of the {grid.width} occasions.")])
        for occasion, read in enumerate(columns[: grid.width]):
            here = grid.occasion == occasion
            pairs = _Pairs(grid.row[here], grid.unit[here])
            placed[:, occasion] = self._settled(read, pairs, pairs.units, roster.size, "occasion", required)
            wanting = grid.made[:, occasion] & ~roster.has_rows
            if wanting.any():
                agreed = roster.each_kind(_agreed(roster.visit_of_row, read.values, roster.visits))
                placed[wanting, occasion] = agreed[wanting]
                self._refuse_unknown(read, wanting & np.isnan(agreed) & required, "an occasion", "occasions")
        return placed

    def earliest(self, read: Values, required: bool) -> Floats:
        """The first date of each occasion made, since a pass can take several days."""
        grid = self.grid
        pairs = self._pairs(read.frame)
        self.ledger.check(read, pairs.rows, pairs.units, required)
        width = 1 if pairs.occasions is None else grid.width
        own = pairs.units if pairs.occasions is None else pairs.units * width + pairs.occasions
        days = _least(own, read.values[pairs.rows], self.roster.size, width)
        if read.frame.name == "catch":
            rows, visits, cells = self._witnesses
            shared = _least(visits if width == 1 else cells, read.values[rows], self.roster.visits, width)
            days = np.where(np.isnan(days), self.roster.each_kind(shared), days)
        return np.where(grid.made, days, np.nan)

    def warn_if_contradicted(self, read: Values, placed: Floats, again: Values) -> None:
        """`again` is the catch table's column of the same name as one that was taken from a list."""
        grid = self.grid
        used = placed[grid.unit] if placed.ndim == 1 else placed[grid.unit, grid.occasion]
        differs = np.flatnonzero(np.abs(again.values[grid.row] - used) > 0)
        if len(differs):
            message = (
                f"{read.column} was taken from the {read.frame.name} table, but catch has other values for it, as in "
                f"{again.frame.place(grid.row[differs[0]])}. If they are different things, `rename` one."
            )
            self.ledger.warn(COLUMN_IN_TWO_TABLES, message, column=read.column)

    @cached_property
    def _witnesses(self) -> tuple[Ints, Ints, Ints]:
        """The row, visit and visit's occasion of every entry that is not blank, whatever its kind of fish."""
        entries = self.entries
        rows = entries.row[~entries.blank]
        visits = self.roster.visit_of_row[rows]
        return rows, visits, visits * self.grid.width + entries.occasion[~entries.blank]

    def _pairs(self, frame: Frame) -> _Pairs:
        roster = self.roster
        grid = self.grid
        if frame.name == "catch":
            if self.row_per_occasion:
                return _Pairs(grid.row, grid.unit, grid.occasion)
            rows = roster.own_rows[self.sampled[roster.unit_of_row[roster.own_rows]]]
            return _Pairs(rows, roster.unit_of_row[rows])
        link = roster.links[frame.name]
        units, at = roster.spread(link.visits)
        rows = link.rows[at]
        if frame.name == "units":
            return _Pairs(rows[self.sampled[units]], units[self.sampled[units]])
        occasions = self.entries.occasions.of_rows["occasions"][rows]
        made = (occasions >= 0) & grid.made[units, occasions]
        return _Pairs(rows[made], units[made], occasions[made])

    def _settled(
        self, read: Values, pairs: _Pairs, cells: Ints, size: int, scope: str, required: bool = True
    ) -> Floats:
        self.ledger.check(read, pairs.rows, pairs.units, required)
        values = read.values[pairs.rows]
        placed, differs = settle(cells, values, size)
        if differs.any():
            known = ~np.isnan(values)
            source = settle(cells[known], pairs.rows[known].astype(float), size)[0]
            frame = read.frame
            column = read.column

            def explain(at: int) -> Problem:
                other = int(source[cells[at]])
                return CONFLICTING_VALUES, (
                    f"{quote(frame.text(column, pairs.rows[at]))} differs from {quote(frame.text(column, other))} in "
                    f"{frame.place(other)}, but this analysis needs one value for each {scope}. Correct one of them, "
                    "or add the column that tells the rows apart to `columns.unit`."
                )

            self.ledger.flag_where(differs, frame, column, pairs.rows, pairs.units, explain)
        return placed

    def _refuse_unknown(self, read: Values, unknown: Bools, what: str, remedy: str) -> None:
        def explain(unit: int) -> Fault:
            message = (
                f"No row gives {read.column} for {what} with no catch ({self.roster.name(unit)}). "
                f"Add a row with a count of 0, or give the column in the {remedy} table."
            )
            return Fault(MISSING_VALUE, message, "catch", None, read.column)

        self.ledger.flag_units(np.flatnonzero(unknown & ~self.ledger.faulty(self.roster.size)), explain)


def _least(cells: Ints, values: Floats, height: int, width: int) -> Floats:
    least = np.full(height * width, np.nan)
    np.fmin.at(least, cells, values)
    return least.reshape(height, width)


def _agreed(cells: Ints, values: Floats, size: int) -> Floats:
    """Each cell's value, where its rows agree on one."""
    settled, differs = settle(cells, values, size)
    settled[cells[differs]] = np.nan
    return settled
