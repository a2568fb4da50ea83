"""Units sorted by their labels in some columns, such as those of a site or a stratum."""

from collections.abc import Sequence

import numpy as np

from estimation.arrays import Ints
from estimation.survey.model import UnitValues

Key = tuple[str | None, ...]


def keys_of(values: UnitValues, names: Sequence[str], count: int) -> list[Key]:
    """With no columns, all `count` units have the same key."""
    return list(zip(*(values.labels[name] for name in names), strict=True)) if names else [()] * count


def members(keys: Sequence[Key]) -> dict[Key, Ints]:
    """The units of each key, in order of first appearance. A unit that lacks a label is in none."""
    found: dict[Key, list[int]] = {}
    for unit, key in enumerate(keys):
        if None not in key:
            found.setdefault(key, []).append(unit)
    return {key: np.array(units) for key, units in found.items()}
