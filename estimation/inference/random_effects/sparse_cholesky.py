"""The Cholesky factor of a sparse symmetric matrix, and the entries of its inverse that lie on the factor's pattern.

SciPy has neither. The algorithms are the left-looking factorisation (Davis 2006) and the recursion of Takahashi, Fagan
and Chin (1973). A matrix is the vector of its lower triangle's entries on the pattern, column by column.
"""

import math
from typing import NamedTuple

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.compiled import kernel


class Pattern(NamedTuple):
    starts: Ints
    """Where each column begins. Its first entry is on the diagonal."""
    rows: Ints
    columns: Ints
    by_row: Ints
    """The entries, row by row."""
    row_starts: Ints

    @classmethod
    def of(cls, size: int, rows: Ints, columns: Ints) -> "Pattern":
        """For a matrix with these entries below its diagonal, eliminated in the order of its columns."""
        entries = np.unique(rows * size + columns)
        row, column = np.divmod(entries, size)
        filled = np.sort(_filled(size, np.searchsorted(row, np.arange(size + 1)), column))
        column, row = np.divmod(filled, size)
        by_row = np.argsort(row, kind="stable")
        bounds = np.arange(size + 1)
        return cls(np.searchsorted(column, bounds), row, column, by_row, np.searchsorted(row[by_row], bounds))

    def positions(self, rows: Ints, columns: Ints) -> Ints:
        """Where entries of the lower triangle stand."""
        size = len(self.starts) - 1
        return np.searchsorted(self.columns * size + self.rows, columns * size + rows)


@kernel
def _filled(size: int, row_starts: Ints, columns: Ints) -> Ints:
    """The factor's entries, as column * size + row. A row's lie on paths up the elimination tree from the matrix's."""
    parent = np.full(size, -1)
    reached_from = np.full(size, -1)
    entries = []
    for row in range(size):
        reached_from[row] = row
        entries.append(row * size + row)
        for column in columns[row_starts[row] : row_starts[row + 1]]:
            while reached_from[column] != row:
                reached_from[column] = row
                entries.append(column * size + row)
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]
    return np.array(entries)


@kernel
def factorise(pattern: Pattern, matrix: Floats) -> Floats:
    """L, with L L' the matrix. It holds NaN if the matrix is not positive definite."""
    starts, rows, columns, by_row, row_starts = pattern
    factor = np.empty_like(matrix)
    work = np.zeros(len(starts) - 1)
    for column in range(len(work)):
        for at in range(starts[column], starts[column + 1]):
            work[rows[at]] = matrix[at]
        for in_row in by_row[row_starts[column] : row_starts[column + 1] - 1]:
            multiplier = factor[in_row]
            for at in range(np.uint64(in_row), np.uint64(starts[columns[in_row] + 1])):
                work[np.uint64(rows[at])] -= multiplier * factor[at]
        pivot = math.sqrt(work[column]) if work[column] > 0 else np.nan
        for at in range(starts[column], starts[column + 1]):
            factor[at] = work[rows[at]] / pivot
    return factor


@kernel
def solve(pattern: Pattern, factor: Floats, right: Floats, noise: Floats) -> Floats:
    """L'^-1 (L^-1 right + noise). With standard normal noise, that is a draw from Normal(H^-1 right, H^-1)."""
    starts = pattern.starts
    rows = pattern.rows
    solution = right.copy()
    for column in range(len(solution)):
        solution[column] /= factor[starts[column]]
        for at in range(starts[column] + 1, starts[column + 1]):
            solution[rows[at]] -= factor[at] * solution[column]
    solution += noise
    for column in range(len(solution) - 1, -1, -1):
        for at in range(starts[column] + 1, starts[column + 1]):
            solution[column] -= factor[at] * solution[rows[at]]
        solution[column] /= factor[starts[column]]
    return solution


@kernel
def selected_inverse(pattern: Pattern, factor: Floats) -> Floats:
    """V = H^-1 on the pattern. From the last column back, V_ij = [i = j] / L_jj^2 - sum_{k > j} V_ik L_kj / L_jj."""
    starts = pattern.starts
    rows = pattern.rows
    inverse = np.empty_like(factor)
    scaled = np.zeros(len(starts) - 1)
    products = np.zeros(len(starts) - 1)
    for column in range(len(scaled) - 1, -1, -1):
        diagonal = starts[column]
        below = range(diagonal + 1, starts[column + 1])
        for at in below:
            scaled[rows[at]] = factor[at] / factor[diagonal]
            products[rows[at]] = 0.0
        for at in below:
            later = rows[at]
            products[later] += inverse[starts[later]] * scaled[later]
            for other in range(starts[later] + 1, starts[later + 1]):
                products[later] += inverse[other] * scaled[rows[other]]
                products[rows[other]] += inverse[other] * scaled[later]
        inverse[diagonal] = 1 / factor[diagonal] ** 2
        for at in below:
            inverse[at] = -products[rows[at]]
            inverse[diagonal] += scaled[rows[at]] * products[rows[at]]
            scaled[rows[at]] = 0.0
    return inverse
