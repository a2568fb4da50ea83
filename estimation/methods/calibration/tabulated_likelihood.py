"""Each unit's log-likelihood as a smooth function of its logit of detection, with N summed out once."""

import math
from collections.abc import Sequence

import numpy as np

from estimation.arrays import Floats
from estimation.compiled import inlined, kernel
from estimation.inference.special import logistic
from estimation.methods.calibration.supports import Support

_EDGE = 12.0
_PER_LOGIT = 16
_NODES = int(2 * _EDGE * _PER_LOGIT) + 1


def tabulate(supports: Sequence[Support], counts: Floats) -> Floats:
    """(units, nodes, 2): log sum_N w(N) Binomial(count | N, psi), and its slope."""
    return np.array([_tabulate(each.fish, each.with_count(y), y) for each, y in zip(supports, counts, strict=True)])


@kernel
def _tabulate(fish: Floats, log_weights: Floats, count: float) -> Floats:
    table = np.empty((_NODES, 2))
    for node in range(_NODES):
        logit = node / _PER_LOGIT - _EDGE
        chance, _, log_miss = logistic(logit)
        top = -np.inf
        for at in range(len(fish)):
            top = max(top, log_weights[at] + fish[at] * log_miss)
        total = 0.0
        mean = 0.0
        for at in range(len(fish)):
            log_term = log_weights[at] + fish[at] * log_miss - top
            if log_term > -20:
                term = math.exp(log_term)
                total = total + term
                mean = mean + term * fish[at]
        table[node, 0] = top + math.log(total) + count * logit
        table[node, 1] = count - chance * mean / total
    return table


@inlined
def look_up(table: Floats, unit: int, logit: float) -> tuple[float, float, float]:
    """The value, slope and second derivative, by cubic Hermite interpolation. Beyond the table it is a line."""
    held = min(max(logit, -_EDGE), _EDGE - 1e-9)
    place = (held + _EDGE) * _PER_LOGIT
    node = int(place)
    t = place - node
    rise = table[unit, node + 1, 0] - table[unit, node, 0]
    start = table[unit, node, 1] / _PER_LOGIT
    end = table[unit, node + 1, 1] / _PER_LOGIT
    square = 3 * rise - 2 * start - end
    cube = start + end - 2 * rise
    slope = (start + t * (2 * square + 3 * t * cube)) * _PER_LOGIT
    value = table[unit, node, 0] + t * (start + t * (square + t * cube)) + slope * (logit - held)
    return value, slope, (2 * square + 6 * t * cube) * _PER_LOGIT**2
