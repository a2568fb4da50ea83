"""Z, the design of the effects that Laplace's method integrates, arranged unit by unit.

A block is a set of one unit's predictor rows that get the same effects, and so always move together. Usually a unit has
one block for each parameter. Units are independent given the effects, so the likelihood's curvature in the predictors,
W, is one small matrix for each unit, over its blocks.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.formula.rows import Rows
from estimation.inference.family import Linear
from estimation.inference.random_effects import kernels
from estimation.inference.random_effects.sparse_cholesky import Pattern
from estimation.inference.random_effects.terms import RandomTerm, rank_within_unit


class SharedDesign:
    """Effects are numbered in the order of elimination: those that meet the fewest others first, to keep L sparse."""

    def __init__(self, terms: Sequence[RandomTerm], rows: Mapping[str, Rows]) -> None:
        self.terms = terms
        self.units = int(max(rows[term.parameter].unit.max() for term in terms)) + 1
        self.size = sum(len(term.labels) for term in terms)

        self.row_block: dict[str, Ints] = {}
        """For each parameter, the block of each of its rows."""
        self.block_count = 0
        for parameter in dict.fromkeys(term.parameter for term in terms):
            own = [term.group for term in terms if term.parameter == parameter]
            self.row_block[parameter] = self.block_count + rank_within_unit(rows[parameter].unit, own)
            self.block_count = int(self.row_block[parameter].max()) + 1
        self._row_cell = {name: rows[name].unit * self.block_count + block for name, block in self.row_block.items()}

        # A link joins one block of one unit to one effect.
        first_effect = np.cumsum([0, *(len(term.labels) for term in terms)])
        links = [
            np.unique(self._row_cell[term.parameter] * self.size + first + term.group)
            for term, first in zip(terms, first_effect, strict=False)
        ]
        self._link_cell, effect = np.divmod(np.sort(np.concatenate(links)), self.size)
        one, other = _pairs_within_unit(self._link_cell // self.block_count)

        neighbours = np.bincount(np.unique(effect[one] * self.size + effect[other]) // self.size)
        order = np.argsort(neighbours, kind="stable")
        self.position = np.argsort(order)
        """Where each effect stands, taking the terms and their labels in turn."""
        self.term_of_effect = np.repeat(np.arange(len(terms)), np.diff(first_effect))[order]
        self._link_effect = self.position[effect]

        row = np.maximum(self._link_effect[one], self._link_effect[other])
        column = np.minimum(self._link_effect[one], self._link_effect[other])
        self.pattern = Pattern.of(self.size, row, column)
        self._pair_entry = self.pattern.positions(row, column)
        self._pair_cell = self._link_cell[one] * self.block_count + self._link_cell[other] % self.block_count
        self._pair_share = np.where(row == column, 1.0, 0.5)

    def to_blocks(self, effects: Floats) -> Floats:
        """Z u, as (units, blocks)."""
        cells = _add_up(self._link_cell, effects[self._link_effect], self.units * self.block_count)
        return cells.reshape(self.units, self.block_count)

    def to_effects(self, by_block: Floats) -> Floats:
        """Z' g, for slopes g of (units, blocks)."""
        return _add_up(self._link_effect, by_block.ravel()[self._link_cell], self.size)

    def shifted(self, linear: Linear, shifts: Floats) -> Linear:
        """The predictors plus each of a batch of (units, blocks)."""
        flat = shifts.reshape(len(shifts), -1)
        shifted = {name: linear[name] + np.take(flat, cell, axis=1) for name, cell in self._row_cell.items()}
        for name in linear.keys() - shifted.keys():
            shifted[name] = np.repeat(linear[name], len(shifts) // len(linear[name]), axis=0)
        return shifted

    def block_slopes(self, slopes: Linear) -> Floats:
        """Slopes in the rows, summed into (batch, units, blocks)."""
        cells = self.units * self.block_count
        sums = [kernels.unit_sums(slopes[name], cell, cells) for name, cell in self._row_cell.items()]
        return np.sum(sums, axis=0).reshape(-1, self.units, self.block_count)

    def cross_products(self, curvature: Floats) -> Floats:
        """Z' W Z on the pattern, for W of (units, blocks, blocks)."""
        entries = self._pair_share * curvature.ravel()[self._pair_cell]
        return _add_up(self._pair_entry, entries, len(self.pattern.rows))

    def block_covariances(self, covariance: Floats) -> Floats:
        """Each unit's part of Z V Z', for V on the pattern."""
        blocks = self.block_count
        cells = _add_up(self._pair_cell, covariance[self._pair_entry], self.units * blocks**2)
        return cells.reshape(self.units, blocks, blocks)


def _pairs_within_unit(unit: Ints) -> tuple[Ints, Ints]:
    """Every ordered pair of positions that have the same unit. Units are in order."""
    first = np.searchsorted(unit, unit)
    counts = np.searchsorted(unit, unit, side="right") - first
    one = np.repeat(np.arange(len(unit)), counts)
    within = np.arange(len(one)) - np.repeat(np.cumsum(counts) - counts, counts)
    return one, first[one] + within


def _add_up(places: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(places, values, size).astype(float, copy=False)
