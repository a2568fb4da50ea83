"""Adding things up by unit, size class or stratum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from estimation.arrays import Floats, Ints


@dataclass(frozen=True)
class Sum:
    """A way to add things up: the position of each among `count` sums, or -1 to leave it out."""

    into: Ints
    count: int

    @classmethod
    def identity(cls, count: int) -> "Sum":
        """Each thing is a sum of its own."""
        return cls(np.arange(count), count)

    @cached_property
    def is_identity(self) -> bool:
        return np.array_equal(self.into, np.arange(self.count))

    def of(self, values: np.ndarray) -> Floats:
        """Sums over the last axis."""
        if self.is_identity:
            return values.astype(float, copy=False)
        rows = np.atleast_2d(values)
        return (self._matrix @ rows.T).T.reshape(*values.shape[:-1], self.count)

    @cached_property
    def _matrix(self) -> csr_array:
        counted = np.flatnonzero(self.into >= 0)
        order = counted[np.argsort(self.into[counted], kind="stable")]
        bounds = np.searchsorted(self.into[order], np.arange(self.count + 1))
        return csr_array((np.ones(len(order)), order, bounds), shape=(self.count, len(self.into)))

    def through(self, owner: Ints) -> "Sum":
        """The same sums, of things that each belong to one of this sum's things."""
        return Sum(self.into[owner], self.count)


def sum_runs(values: Floats, owner: Ints) -> Floats:
    """Add up the columns that have the same owner. Owners are in order."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(owner, prepend=-1)), axis=-1)
