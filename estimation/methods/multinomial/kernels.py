"""The compiled loops of the multinomial N-mixture."""

import math

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.compiled import kernel
from estimation.inference.special import inflate, log_rising
from estimation.methods.shared.histories import history_terms
from estimation.methods.shared.mixtures import INFLATED, OVERDISPERSED


@kernel
def log_likelihood(
    kind: int, abundance: Floats, detection: Floats, extra: Floats, data: Floats, bounds: Ints, recapture_row: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """Equation 1 of Mollenhauer and Brewer (2017) with N summed out, less the histories' factorials.

    With n fish caught in a unit and an overall detection p*, the likelihood is the product of the n histories'
    probabilities and of

        lambda^n exp(-lambda p*)                                                     (Poisson)
        lambda^n Gamma(theta + n) / Gamma(theta) theta^theta / (theta + lambda p*)^(theta + n)   (negative binomial).
    """
    pieces = np.empty_like(abundance)
    abundance_slope = np.empty_like(abundance)
    detection_slope = np.zeros_like(detection)
    extra_slope = np.zeros_like(abundance)
    chances = np.empty(bounds[-1])
    risings = np.empty((len(bounds) - 1, 2))
    for batch in range(len(abundance)):
        # The nodes of a quadrature share their data and their theta, and so their gamma functions.
        as_before = batch > 0 and len(data) == 1 and extra[batch, 0] == extra[batch - 1, 0]
        case = batch if len(data) > 1 else 0
        size = math.exp(extra[batch, 0]) if kind == OVERDISPERSED else 1.0
        for unit in range(len(bounds) - 1):
            value, caught, seen, unseen = history_terms(
                detection, data, recapture_row, batch, case, bounds[unit], bounds[unit + 1], detection_slope, chances
            )
            rate = math.exp(abundance[batch, unit])
            expected = rate * seen
            value += caught * abundance[batch, unit]
            if kind == OVERDISPERSED:
                if not as_before:
                    risings[unit, 0], risings[unit, 1] = log_rising(size, caught)
                rising = risings[unit, 0]
                rising_slope = risings[unit, 1]
                spread = math.log1p(expected / size)
                shrunk = (size + caught) / (size + expected)
                value += rising - caught * extra[batch, 0] - (size + caught) * spread
                extra_slope[batch, unit] = size * (rising_slope - spread) - caught + expected * shrunk
            else:
                value -= expected
                shrunk = 1.0
                if kind == INFLATED:
                    value, shrunk, extra_slope[batch, unit] = inflate(value, extra[batch, unit], caught == 0)
            pieces[batch, unit] = value
            abundance_slope[batch, unit] = caught - expected * shrunk
            for at in range(bounds[unit], bounds[unit + 1]):
                detection_slope[batch, at] -= rate * unseen * shrunk * chances[at]
    return pieces, abundance_slope, detection_slope, extra_slope
