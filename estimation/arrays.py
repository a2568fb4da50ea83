"""The array types that pass between rooms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]

Columns = dict[str, Any]
"""A table by column. Each value is an array or a list; a single value stands for a whole column of it."""


def distinct_rows(matrix: np.ndarray) -> tuple[Ints, Ints]:
    """The first of each distinct row, in sorted order, and each row's place among those.

    `np.unique` with an axis does this too, but sorts the rows as opaque records, which is ten times slower.
    """
    order = np.lexsort(matrix.T[::-1])
    ordered = matrix[order]
    starts = np.ones(len(order), dtype=bool)
    starts[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    places = np.empty(len(order), dtype=np.int64)
    places[order] = np.cumsum(starts) - 1
    return order[starts], places


def end_to_end(sizes: dict[str, int]) -> dict[str, slice]:
    """Where each named block stands in a vector that holds them in turn."""
    ends = np.cumsum([0, *sizes.values()]).tolist()
    return {name: slice(ends[at], ends[at + 1]) for at, name in enumerate(sizes)}
