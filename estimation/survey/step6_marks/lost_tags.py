"""Giving a history to each recapture that no tag identifies.

Such a fish is one of the marked fish at large that no tag shows to be caught then or later. Which of them is taken
changes no occasion's catch, recaptures or marks at large. The one nearest in length is taken, for the sake of the
models in which detection depends on length.
"""

import numpy as np

from estimation.arrays import Bools, Floats, Ints

_MOST_COMPARISONS = 50_000_000


def match_recaptures(
    fish: Ints,
    unit: Ints,
    occasion: Ints,
    unidentified: Bools,
    marked: Bools,
    tagged: Bools,
    removed: Bools,
    lengths: Floats | None,
) -> tuple[Ints, Bools]:
    """Each capture's fish once the `unidentified` ones are matched, and those for which no marked fish is left.

    The arrays are by capture, in order of occasion. `fish` numbers the fish as far as tags tell them apart, and
    `marked` is set at the capture that gave a fish its mark.
    """
    size = int(fish.max(initial=-1)) + 1
    last_seen = np.zeros(size, dtype=np.int64)
    np.maximum.at(last_seen, fish, occasion)
    gone = np.bincount(fish, removed, size) > 0
    same_as = np.arange(size)
    unmatched = np.zeros(len(fish), dtype=bool)

    by_unit = np.argsort(unit, kind="stable")
    units = np.unique(unit[unidentified])
    starts = np.searchsorted(unit[by_unit], units)
    ends = np.searchsorted(unit[by_unit], units, side="right")
    for start, end in zip(starts, ends, strict=True):
        captures = by_unit[start:end]
        markings = captures[marked[captures]]
        waiting = captures[unidentified[captures]]
        for now in np.unique(occasion[waiting]):
            found = waiting[occasion[waiting] == now]
            free = markings[(last_seen[fish[markings]] < now) & ~gone[fish[markings]]]
            unmatched[found[len(free) :]] = True
            found = found[: len(free)]
            originals = fish[_likeliest(found, free, tagged, lengths)]
            same_as[fish[found]] = originals
            last_seen[originals] = last_seen[fish[found]]
            gone[originals] = gone[fish[found]]
    return same_as[fish], unmatched


def _likeliest(found: Ints, free: Ints, tagged: Bools, lengths: Floats | None) -> Ints:
    """A different one of the `free` markings for each capture `found`. Fish that never had a tag come first."""
    if lengths is None or len(found) * len(free) > _MOST_COMPARISONS:
        return free[np.argsort(tagged[free], kind="stable")][: len(found)]
    far = float(np.nanmax(lengths, initial=1))
    penalty = np.where(tagged[free], 2 * far, 0.0)
    chosen = np.zeros(len(found), dtype=np.int64)
    for position, capture in enumerate(found):
        difference = np.nan_to_num(np.abs(lengths[free] - lengths[capture]), nan=far)
        chosen[position] = np.argmin(difference + penalty)
        penalty[chosen[position]] = np.inf
    return free[chosen]
