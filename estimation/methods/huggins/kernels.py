"""The compiled loops of the Huggins model."""

import math

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.compiled import kernel
from estimation.methods.shared.histories import history_terms


@kernel
def log_likelihood(logits: Floats, data: Floats, bounds: Ints, recapture_row: Ints) -> tuple[Floats, Floats]:
    """The sum over fish of log(P(history) / p*) (Huggins 1989; Breton et al. 2013), by pattern, and its gradient.

    A removed fish's history ends at its removal, but its p* runs over all of its unit's occasions.
    """
    pieces = np.empty((len(logits), len(bounds) - 1))
    slopes = np.zeros_like(logits)
    chances = np.empty(bounds[-1])
    for batch in range(len(logits)):
        case = batch if len(data) > 1 else 0
        for pattern in range(len(bounds) - 1):
            value, caught, seen, unseen = history_terms(
                logits, data, recapture_row, batch, case, bounds[pattern], bounds[pattern + 1], slopes, chances
            )
            pieces[batch, pattern] = value - caught * math.log(seen)
            for at in range(bounds[pattern], bounds[pattern + 1]):
                slopes[batch, at] -= caught * unseen / seen * chances[at]
    return pieces, slopes


@kernel
def seen(chances: Floats, bounds: Ints) -> Floats:
    """Each pattern's p*, (batch, patterns)."""
    total = np.zeros((len(chances), len(bounds) - 1))
    for batch in range(len(chances)):
        for pattern in range(len(bounds) - 1):
            for at in range(bounds[pattern], bounds[pattern + 1]):
                total[batch, pattern] += (1 - total[batch, pattern]) * chances[batch, at]
    return total


@kernel
def weighted_sums(basis: Floats, chances: Floats, bounds: Ints) -> Floats:
    """Each column of the basis, weighted by the chances and summed over each pattern's occasions."""
    sums = np.empty((len(basis), len(bounds) - 1))
    for column in range(len(basis)):
        for pattern in range(len(bounds) - 1):
            total = 0.0
            for at in range(np.uint64(bounds[pattern]), np.uint64(bounds[pattern + 1])):
                total += basis[column, at] * chances[at]
            sums[column, pattern] = total
    return sums
